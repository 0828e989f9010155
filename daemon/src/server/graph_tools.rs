//! Tells `mcp graph` whether `graph` is Graph, and which of its tools' calls could pass.

use entraclaw_common::errors::Result;
use entraclaw_common::wire::graph_tools::{Access, AccessQuery, path_below};
use entraclaw_rules::{Dialect, Entries};
use url::Url;

use crate::state::Context;

const GRAPH: &str = "graph";
/// Far more than the tools make. It bounds the work that a gateway's caller can ask for.
const MAX_CALLS: usize = 32;
const MAX_CALL_LENGTH: usize = 200;

impl Context<'_> {
    /// A suspended agent is told too, or its host would keep an empty list once it is resumed.
    pub(super) fn graph_access(&self, query: AccessQuery) -> Result<Option<Access>> {
        let api = self.config.api(GRAPH)?;
        let agent = self.allowed.agent(&self.config, query.agent.as_deref())?;
        let tables = agent.and_then(|agent| agent.rules.as_ref());
        let entries = tables.and_then(|tables| tables.get(GRAPH)).map(|rules| &rules.entries);
        if !is_graph(self.config.dialect(api), &api.url, entries) {
            return Ok(None);
        }
        let could_pass = |call: &String| {
            let Some((method, path)) = call.split_once(' ') else { return false };
            let call = format!("{method} {}", path_below(api.url.as_str(), path));
            tables.is_none() || entries.is_some_and(|entries| entries.could_pass(&api.url, &call))
        };
        let asked = query.calls.into_iter().take(MAX_CALLS);
        let calls = asked.filter(|call| call.len() <= MAX_CALL_LENGTH).filter(could_pass).collect();
        Ok(Some(Access { url: api.url.to_string(), calls }))
    }
}

/// Another address that takes Graph's tokens may be a proxy in front of Graph, or an MCP server.
fn is_graph(dialect: Dialect, url: &Url, entries: Option<&Entries>) -> bool {
    let last_folder = url.path().trim_end_matches('/').rsplit('/').next().unwrap_or_default();
    match (dialect, entries) {
        (Dialect::Graph, _) => true,
        (Dialect::Unknown, _) | (_, Some(Entries::Tools { .. })) => false,
        (_, Some(entries)) if entries.presets().next().is_some() => true,
        _ => ["", "v1.0", "beta"].contains(&last_folder),
    }
}
