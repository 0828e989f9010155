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

mod apis;
mod bearer;
mod browser;
mod cli;
mod command;
mod control;
mod demo;
mod directory;
mod entra;
mod faults;
pub mod fixtures;
mod graph;
mod home;
mod http;
mod ids;
mod journal;
mod jwt;
mod managed_identity;
mod mint;
mod pki;
mod replication;
mod sandbox;
mod seed;
mod server;
mod world;

pub use browser::{Callback, Page};
pub use cli::main;
pub use command::{Awaited, Command, Consent};
pub use faults::{Endpoint, Fault, OauthError, Rule};
pub use journal::{Counters, GraphWrite, Outcome, Record};
pub use jwt::claims_of;
pub use mint::TokenSpec;
pub use pki::Certificate;
pub use sandbox::{Options, Sandbox};
pub use world::Approval;

/// Compiles the README's Rust snippet. It is here because the root package has no library.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
