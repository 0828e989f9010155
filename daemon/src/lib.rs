//! `entraclawd`: all of entraclaw that touches a secret.
//!
//! Internal: any release may change this crate. Programs use `entraclaw-client`.
//!
//! A request travels one way: `server` → `policy` → `broker` → `entra` and `store`.

mod audit;
mod broker;
mod calls;
mod check;
mod config;
mod credentials;
mod entra;
mod health;
mod import;
mod lifecycle;
mod logging;
mod login;
mod net;
mod notify;
mod oauth;
#[cfg_attr(unix, path = "platform/unix.rs")]
#[cfg_attr(windows, path = "platform/windows.rs")]
mod platform;
mod policy;
mod probe;
mod proxy;
mod runtime;
mod server;
mod state;
mod store;
mod subprocess;
#[cfg(test)]
mod testing;

pub use lifecycle::main;

/// What reads the words of a caller, a server or a file. The fuzz targets try each.
pub mod parsers {
    pub use crate::config::settings::Realm;
    pub use crate::entra::reply::{TokenReply, read as read_entra_reply};
    pub use crate::entra::request::{ClientAuth, Grant, GrantRequest};
    pub use crate::import::cache::Cache;
    pub use crate::net::failure::Cause;
    pub use crate::net::reply::Fetched;
    pub use crate::oauth::{claims::Challenge, cloud::Cloud, scopes::ScopeSet};
    pub use crate::policy::allowed_agents::{AllowedAgents, gateway_agent};
    pub use crate::store::contents::Contents;
    pub use crate::store::format::{Fault, Header, Key, KeyLocation, sealed_len};
}
