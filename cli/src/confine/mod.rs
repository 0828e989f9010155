//! The wall of `exec --confine`.
//!
//! ```text
//! exec, with the gateway ── bubblewrap ┃ init ── the command
//! ```
//!
//! `survey` looks at the machine. From that alone, `guards` refuses what no wall could make safe and
//! `plan` decides the mounts. `bubblewrap` builds them, and waits at the `gate` until `inspection`
//! has found each to be what was planned. `init` is the first process inside: it takes away what
//! mounts cannot, and only then starts the command. For a closed network, `closed` has the sockets.

mod bubblewrap;
mod checkout;
mod closed;
mod facts;
mod gate;
mod guarded;
mod guards;
mod hints;
mod history;
mod init;
mod inside;
mod inspection;
mod other_homes;
mod plan;
mod resolved;
mod run_later;
mod spot;
mod survey;
#[cfg(test)]
mod tests;
mod wall;
mod warnings;

pub(crate) use init::run as init;
pub(crate) use inside::Inside;
pub(crate) use wall::{Wall, check, is_inside};
