//! Serving HTTP, for the daemon and for a gateway.

pub mod connections;
mod hang_up;
pub mod http;
mod metered;
pub mod pipe;
pub mod request_line;
pub mod serve;
#[cfg(unix)]
pub mod socket;
pub mod work;
