//! HTTPS for Entra and for APIs alike: clients, roots, proxies, and what a failure means.

mod clients;
pub(crate) mod failure;
mod lookups;
#[cfg_attr(target_os = "macos", path = "platform/macos.rs")]
#[cfg_attr(windows, path = "platform/windows.rs")]
#[cfg_attr(not(any(target_os = "macos", windows)), path = "platform/other.rs")]
mod platform;
mod pool;
pub(crate) mod reply;
mod route;
mod system;
mod through_proxy;
mod trust;
mod tunnels;

pub(crate) use clients::Net;
pub(crate) use failure::{Cause, Failure, host, is_unsent, unanswered, unreachable};
pub(crate) use reply::{Fetched, date, retry_after, send};
pub(crate) use route::Route;
pub(crate) use trust::read_roots;
pub(crate) use tunnels::Tunnels;
