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
//!
//! [`fixtures`] describes the tenant. Faults that are limited by `times` take their turns in the
//! order in which they were given.
//!
//! # Where it guesses
//!
//! Where the documentation is silent, it is strict, so that a client that passes here relies on less:
//!
//! - A device-code request may name only one resource.
//! - A certificate assertion works only once. MSAL reuses them, and so needs `allow-assertion-reuse`.
//! - No clock skew is allowed after a token or an assertion expires.
//! - A directory request with `@odata.type` in its body needs `OData-Version: 4.0`.
//! - Signing in never grants a scope that needs an admin, even to an admin.
//! - A `$batch` is answered in reverse, because Graph promises no order.
//!
//! So that its list of deliveries misses nothing, it also assumes the worst:
//!
//! - JSON names are read in any case, and two spellings of one list both count.
//! - Every copy of a MIME address header counts, including `Resent-To` and the like.
//! - A reply's recipients are added to the stored ones, and a sent message's `replyTo` is reached.
//! - A link with no `scope` is for anyone, and an inbox rule delivers as soon as it is turned on.
//!
//! Where no source pairs a refusal with an AADSTS number or a Graph code, the pairing is a guess.
//!
//! # What it leaves out
//!
//! It has no v1 token endpoint, security groups, owners, licences, soft deletion, consent for each
//! tenant, recurrence patterns, time zones or `/search/query`. Its own keys sign for every federated
//! issuer. A delivery is recorded, but arrives in no one's inbox, and subscriptions never notify.
//! `$filter` knows `eq`, `startswith`, `any` and `and` in the directory, and elsewhere only
//! comparisons joined by `and`. Only the first MiB of a body is read.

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
