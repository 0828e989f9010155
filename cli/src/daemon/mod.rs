//! Reaching, starting and stopping the daemon.

pub(crate) mod check;
pub(crate) mod control;
pub(crate) mod service;
pub(crate) mod session;
pub(crate) mod spawn;
pub(crate) mod stopped;
