//! What entraclaw's daemon, gateway and command share.
//!
//! Internal: any release may change this crate. Programs use `entraclaw-client`.

mod home;
#[cfg(feature = "serving")]
mod serving;
mod values;
pub mod wire;

pub use home::{files, running, suspended, trail};
#[cfg(all(unix, feature = "serving"))]
pub use serving::socket;
#[cfg(feature = "serving")]
pub use serving::{connections, http, pipe, request_line, serve, work};
pub use values::mutex::lock;
pub use values::{errors, jwt, resource, secret, tenant, text, time, well_known, www_authenticate};
pub use wire::{audit, check, report};

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
