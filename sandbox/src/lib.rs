//! An offline Microsoft Entra and Graph tenant, served over real TLS on loopback.
//!
//! It follows Microsoft's documentation and has not been compared with a live tenant. It shares
//! no protocol code with the daemon, so that one mistake cannot hide in both. This library serves
//! entraclaw's own tests and has no stable API.
//!
//! ```
//! use entraclaw_sandbox::{Fault, Sandbox, fixtures};
//!
//! let sandbox = Sandbox::start()?;
//! let scratch = tempfile::tempdir()?;
//! sandbox.write_home(scratch.path())?; // Run the daemon with this as ENTRACLAW_HOME.
//! sandbox.fault(Fault::Outage.for_resource(fixtures::TICKETS).times(2));
//! assert_eq!(sandbox.counters().token, 0);
//! # Ok::<(), std::io::Error>(())
//! ```

#![warn(missing_docs)]

mod cli;
mod control;
mod demo;
mod endpoints;
pub mod fixtures;
mod sandbox;
mod server;
mod tenant;
mod wire;

pub use cli::main;
pub use control::browser::Page;
pub use control::command::{Awaited, Command, Consent};
pub use control::mint::TokenSpec;
pub use sandbox::{Options, Sandbox};
pub use tenant::directory::Platform;
pub use tenant::faults::{Endpoint, Fault, HostReply, OauthError, Rule};
pub use tenant::journal::{Counters, Delivery, GraphRequest, GraphWrite, Outcome, Record};
pub use tenant::mailbox::{Mailbox, Message};
pub use tenant::state::Approval;
pub use wire::callback::Callback;
pub use wire::jwt::claims_of;
pub use wire::pki::Certificate;

/// Compiles the README's Rust snippet. It is here because the root package has no library.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
