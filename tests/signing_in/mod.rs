//! Signing in and out, and what keeps or ends a sign-in.

mod browser;
#[cfg(target_os = "linux")]
mod keyring;
mod methods;
mod names;
mod own_client;
mod refusals;
