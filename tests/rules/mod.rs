//! Rules for an agent's calls, and the person's approval.

mod approval;
mod config;
mod costs;
mod paths;
pub(crate) mod rig;
mod spellings;
mod tools;
