//! Companies' proxies and certificates, Azure's hosts, and Microsoft's other clouds.
//! Real proxies are in `make interop`.

mod clouds;
mod discovery;
mod host_identity;
mod kept;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod lookups;
mod lost_replies;
mod proxies;
mod self_signed;
