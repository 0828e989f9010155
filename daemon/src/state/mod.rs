//! The state of the daemon, and of one request to it.

mod daemon;

pub(crate) use daemon::Daemon;
