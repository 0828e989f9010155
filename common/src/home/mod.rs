//! The files in a home that both the daemon and the command use.

pub mod files;
pub mod running;
pub mod suspended;
pub mod trail;
