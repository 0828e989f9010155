//! From a call to a verdict: whether an agent's rules let the call pass. No I/O, and no runtime.
//!
//! Internal: any release may change this crate. Programs use `entraclaw-client`.
//!
//! A call is judged as its server will read it, and is denied if servers could read it in two ways.

pub mod address;
mod always;
mod batch;
mod effects;
pub mod graph;
mod headers;
pub mod hosts;
mod json;
mod judge;
pub mod limits;
mod lint;
mod mcp;
mod overrides;
pub mod own_credentials;
mod path_rule;
mod paths;
mod pattern;
pub mod recipients;
mod rule;
mod sources;
mod suggest;
mod target;
mod tool_list;
pub mod tunnel;
mod verdict;

pub use effects::{Effects, Mcp, Part};
pub use headers::{is_same_header, redirects};
pub use json::member;
pub use judge::{Judge, MAX_MAIL};
pub use mcp::is_mcp_method;
pub use overrides::BodyScan;
pub use path_rule::METHODS;
pub use pattern::{Glob, Rule};
pub use rule::{CallRule, Entries, Lists, Rules};
pub use tool_list::{EventFilter, MAX_MESSAGE, hide_tools};
pub use verdict::{Denial, Dialect, Outline, Verdict};
