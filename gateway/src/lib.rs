//! One agent's way to the daemon. It speaks other products' protocols, so the daemon need not.
//!
//! Internal: any release may change this crate. Programs use `entraclaw-client`.
//!
//! A gateway decides nothing about what its agents may have. It puts their names in front of every
//! path, and the daemon holds the request to them.

mod admission;
mod managed_identity;
pub mod network;
mod routes;
mod sidecar;
mod upstream;

pub use routes::{Gateway, Secrets};
pub use sidecar::options::Options as SidecarOptions;
pub use upstream::Upstream;
