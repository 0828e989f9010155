//! The state of the daemon, and of one request to it.

pub(crate) mod approvals;
mod context;
pub(crate) mod cookies;
mod daemon;
pub(crate) mod given_addresses;
pub(crate) mod item_locks;
pub(crate) mod memory;
pub(crate) mod open_calls;
pub(crate) mod standing;
mod suspensions;
mod tokens;

pub(crate) use context::{Answer, Caller, Context};
pub(crate) use daemon::Daemon;
pub(crate) use tokens::DEADLINE;
