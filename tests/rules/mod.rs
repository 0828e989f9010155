//! Rules for an agent's calls, and the person's approval.

mod approval;
mod config;
mod costs;
mod paths;
mod readings;
mod replies;
pub(crate) mod rig;
mod spellings;
mod tools;
mod warnings;
