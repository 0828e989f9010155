//! What rules see of a call, and what they say of it.

use entraclaw_common::errors::{Error, Hint, denied};
use entraclaw_common::text::shell_option;
use entraclaw_common::wire::agents::allow_command;
use http::HeaderMap;
use serde_json::Value;
use url::Url;

use crate::graph::{Preset, Reach};
use crate::limits::Use;
use crate::rule::Rules;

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
    /// The signed-in user's ID and name in lower case, if [`Judge::needs_user`](crate::Judge::needs_user).
    pub user: &'a [String],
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
    /// Whether the entry of `ask` for the call itself is for one action, and in one place.
    pub is_asked_narrowly: bool,
    /// If an entry of `ask` holds the call: the entry of `allow` that would let it pass.
    pub exception: Option<String>,
    /// What it does to the source of a copy or move, as methods, with the entry of `ask` for each.
    pub asked_sources: Vec<(&'static str, String)>,
    /// If only such a source holds it, so that `rule` is that source's: the rule for the call itself.
    pub own_rule: Option<String>,
    /// The agent's preset that covers the call, if one does.
    pub preset: Option<&'static Preset>,
    /// Whether it asks, under `files.read`, for a file's content, to which Graph redirects.
    pub is_file_content: bool,
    /// What it takes out of the table's limits.
    pub uses: Vec<Use>,
    /// Whom it reaches, if it is a change in Graph and its body was read.
    pub reach: Option<Reach>,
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
    /// Whom the call would have reached, if that is why.
    pub recipients: Vec<String>,
    /// Whether the call could be judged if its body were sent plain.
    pub wants_plain_body: bool,
}

pub(crate) fn deny(message: impl Into<String>, hint: impl Into<Hint>) -> Denial {
    Denial {
        error: denied(message, hint).into(),
        subject: None,
        recipients: Vec::new(),
        wants_plain_body: false,
    }
}

/// The table of config.toml that rules stand in.
#[derive(Clone, Copy)]
pub(crate) struct Table<'a> {
    pub(crate) agent: &'a str,
    pub(crate) api: &'a str,
    pub(crate) rules: &'a Rules,
}

impl Table<'_> {
    /// A denial of `what`, which `rule` would allow.
    pub(crate) fn lacks(self, what: &str, rule: &str) -> Denial {
        let Self { agent, api, .. } = self;
        let message = format!("agent `{agent}` may not {what} of API `{api}`");
        deny(message, self.command(&shell_option("allow", rule)))
    }

    /// The command that adds `options` to this table.
    pub(crate) fn command(self, options: &str) -> String {
        let api = if self.api == "graph" { String::new() } else { shell_option("api", self.api) };
        allow_command(self.agent, &(api + options))
    }
}
