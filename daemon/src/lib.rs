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
mod oauth;
mod paths;
#[cfg_attr(unix, path = "platform/unix.rs")]
#[cfg_attr(windows, path = "platform/windows.rs")]
mod platform;
mod policy;
mod probe;
mod proxy;
mod rules;
mod runtime;
mod server;
mod state;
mod store;
mod subprocess;
#[cfg(test)]
mod testing;

pub use lifecycle::main;
