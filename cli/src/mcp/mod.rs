//! Serves an MCP host on stdio: as a bridge to a server behind `/v1/apis/`, or with our own tools for
//! Graph. Policy, tokens and audit are the daemon's.

mod exchange;
mod graph;
mod headers;
mod host;
mod link;
pub(crate) mod message;
mod progress;
mod relay;
mod reply;
mod serve;
mod server;
mod session;
mod tools;
mod waiting;

pub(crate) use link::Link;
pub(crate) use serve::serve;
