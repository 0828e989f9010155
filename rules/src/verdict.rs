//! What rules see of a call, and what they say of it.

use entraclaw_common::errors::{Error, Hint, denied};
use http::HeaderMap;
use serde_json::Value;
use url::Url;

/// A call, apart from its body.
pub struct Outline<'a> {
    pub method: &'a str,
    /// The API's URL.
    pub base: &'a Url,
    pub dialect: Dialect,
    /// Below the API's URL, as it will be sent.
    pub path: &'a str,
    pub query: &'a str,
    pub headers: &'a HeaderMap,
}

/// What is known of how an API reads a call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Graph,
    /// Another address that is sent Graph's tokens, such as a proxy in front of it.
    LikeGraph,
    Unknown,
}

/// A call that may be made, now or once the person agrees.
#[derive(Debug, Default, PartialEq)]
pub struct Verdict {
    pub needs_approval: bool,
    /// The rule that matched. What an MCP session needs passes without one.
    pub rule: Option<String>,
    pub tools: Vec<String>,
    /// The IDs of the JSON-RPC requests that it holds, and of those that it cancels.
    pub requests: Vec<Value>,
    pub cancels: Vec<Value>,
    /// Whether its reply may hold a list of tools.
    pub lists_tools: bool,
}

#[derive(Debug)]
pub struct Denial {
    pub error: Box<Error>,
    /// For the audit trail: the tool or method, where the path does not tell.
    pub subject: Option<String>,
}

pub(crate) fn deny(message: impl Into<String>, hint: impl Into<Hint>) -> Denial {
    Denial { error: denied(message, hint).into(), subject: None }
}

/// The table of config.toml that rules stand in.
#[derive(Clone, Copy)]
pub(crate) struct Table<'a> {
    pub(crate) agent: &'a str,
    pub(crate) api: &'a str,
}

impl Table<'_> {
    /// A denial of `what`, which `rule` in one of the lists `keys` would allow.
    pub(crate) fn lacks(self, what: &str, rule: &str, keys: &str) -> Denial {
        let Self { agent, api } = self;
        deny(
            format!("agent `{agent}` may not {what} of API `{api}`"),
            format!(
                "to let it, add {} to {keys} under [agents.{agent}.apis.{api}], then run `entraclawctl reload`",
                Value::from(rule)
            ),
        )
    }
}
