//! How the daemon comes to serve a home, under each thing that may start it, and how it ends.

mod claim;
mod launchd;
mod listener;
mod run;
mod standby;

pub use run::main;
