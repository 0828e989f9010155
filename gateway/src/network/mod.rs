//! The network of an agent that is `closed` or `proxied`.
//!
//! A connection comes in by `closed` or by `proxy`, and the daemon says which way it goes. To an
//! API, `api` ends its TLS and makes a call of each request. To an allowed host, the daemon carries
//! its bytes. Nothing here opens a connection to the outside.

mod api;
mod certificates;
mod closed;
mod dns;
mod front;
mod proxy;
mod relay;
mod troubles;

pub use closed::serve as serve_closed;
pub use dns::ADDRESS as DNS_ADDRESS;
pub use front::Network;
pub use proxy::serve as serve_proxy;
pub use troubles::Troubles;
