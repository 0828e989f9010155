//! The bridge between an MCP host on stdio and a server behind `/v1/apis/`.
//!
//! It knows the two transports and no more: policy, tokens and audit are the daemon's.

mod bridge;
mod exchange;
mod headers;
mod host;
mod link;
pub(crate) mod message;
mod relay;
mod reply;
mod session;
mod tools;

pub(crate) use bridge::serve;
pub(crate) use link::Link;
