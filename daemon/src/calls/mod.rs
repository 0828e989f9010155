//! Calls to `[apis]`, with a token that the caller never sees. `pipeline.rs` has the steps in order.

mod ask;
mod authorise;
mod content;
mod count;
mod filter;
mod headers;
mod judge;
mod payload;
mod pipeline;
mod record;
mod resolve;
mod rewrite;
mod secrets;
mod send;
mod stored;
mod watch;

pub(crate) use payload::Payload;
pub(crate) use pipeline::run;
pub(crate) use resolve::{Call, Target};
