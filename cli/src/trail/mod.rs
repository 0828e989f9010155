//! Reads the audit trail, in memory that grows only with the lines that are asked for.

mod follow;
mod search;

pub(crate) use follow::Follower;
pub(crate) use search::{Query, search};
