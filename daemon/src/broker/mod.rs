//! Serves tokens from the cache, shares each request to Entra, and renews ahead.
//!
//! The cache's lock is never held across an `await`, so a hit waits for nothing.

mod accounts;
mod backoff;
mod cache;
mod concurrency;
mod flows;
mod key;
mod options;
mod service;
mod slot;
#[cfg(test)]
mod tests;
mod token;

pub(crate) use key::{Flow, Key};
pub(crate) use options::TokenOptions;
pub(crate) use service::{Broker, LIMITS, Listed, too_late};
pub(crate) use token::{Served, Token};
