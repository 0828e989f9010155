//! The wall of `exec --confine`.
//!
//! ```text
//! exec, with the gateway ── bubblewrap ┃ init ── the command
//! ```
//!
//! `survey` looks at the machine. From that alone, `guards` refuses what no wall could make safe and
//! `plan` decides the mounts. `bubblewrap` builds them. `init` is the first process inside: it takes
//! away what mounts cannot, and only then starts the command.

mod bubblewrap;
mod facts;
mod guards;
mod hints;
mod init;
mod plan;
mod resolved;
mod survey;
#[cfg(test)]
mod tests;
mod wall;

pub(crate) use init::run as init;
pub(crate) use wall::{Wall, check};
