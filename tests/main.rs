//! End-to-end tests, through the real binaries, each in a scratch home with a sandbox of its own.
//!
//! Those that need more than Rust (root, a keyring, openssl) are ignored unless asked for:
//! `make test-system` runs them.
#![allow(clippy::unwrap_used)]

mod support;

mod calls;
mod gateways;
mod keys;
mod manual;
mod mcp;
mod network;
mod rules;
mod service;
mod setup;
mod signing_in;
#[cfg(target_os = "linux")]
mod soak;
mod store;
mod tokens;
mod trail;
mod unchanged;
mod wall;
