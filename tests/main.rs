//! End-to-end tests, through the real binaries, each in a scratch home with a sandbox of its own.
//!
//! Those that need more than Rust (root, a keyring, openssl) are ignored unless asked for:
//! `make test-system` runs them.
#![allow(clippy::unwrap_used)]

mod support;

mod basics;
mod service;
mod setup;
