//! Getting, exchanging and validating tokens.

mod basics;
mod faults;
mod flows;
mod hinted_changes;
mod hints;
mod policy;
mod resources;
mod secrets;
mod validate;
