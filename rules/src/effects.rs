//! What a call would change, for the audit trail. It holds for callers with no rules too, so it
//! reads what it can and refuses nothing.

use entraclaw_common::text::excerpt;
use serde_json::Value;

use crate::verdict::{Dialect, Outline};
use crate::{batch, json, mcp};

#[derive(Debug, Default, PartialEq)]
pub struct Effects {
    pub is_change: bool,
    /// The changes that it carries: those of a batch, or the tools that it calls.
    pub parts: Vec<Part>,
    /// Whether it is a batch whose requests could not be read.
    pub is_opaque: bool,
}

#[derive(Debug, PartialEq)]
pub enum Part {
    Request { method: String, path: String },
    Tool(String),
}

impl Effects {
    /// Going by its method alone.
    pub fn is_change(method: &str) -> bool {
        !["GET", "HEAD", "OPTIONS"].iter().any(|read| read.eq_ignore_ascii_case(method))
    }

    /// Whether [`Effects::of`] would learn more from the body than from the outline.
    pub fn need_body(call: &Outline<'_>) -> bool {
        call.method == "POST" && batch::may_be_one(call)
    }

    /// `has_tool_rules` is the config's word that the API is an MCP server.
    pub fn of(call: &Outline<'_>, body: Option<&[u8]>, has_tool_rules: bool) -> Self {
        let is_batch =
            batch::may_be_one(call) && !body.is_some_and(|body| batch::is_ordinary(call, body));
        let may_be_mcp = call.method == "POST" && matches!(call.path, "" | "/");
        let body = body.filter(|_| is_batch || may_be_mcp);
        let body = body.and_then(|body| json::read(call.headers, body).ok());
        let by_method = Self::is_change(call.method);
        if is_batch {
            let parts = body.and_then(|body| requests(call, &body));
            let is_opaque = by_method && parts.is_none();
            return Self { is_change: by_method, parts: parts.unwrap_or_default(), is_opaque };
        }
        let messages = body.as_ref().map(mcp::messages).unwrap_or_default();
        let calls = messages.iter().filter(|message| mcp::calls_tool(message));
        let name = |call: &Value| excerpt(call["params"]["name"].as_str().unwrap_or("?"), 256);
        let parts: Vec<_> = calls.map(|call| Part::Tool(name(call))).collect();
        // Or any POST could pass for a read, by a `method` in its body.
        let is_mcp = has_tool_rules || !messages.is_empty() && messages.iter().all(mcp::only_reads);
        Self { is_change: !parts.is_empty() || by_method && !is_mcp, parts, is_opaque: false }
    }
}

fn requests(call: &Outline<'_>, body: &Value) -> Option<Vec<Part>> {
    let (root, _) = call.path.trim_end_matches('/').rsplit_once('/')?;
    let mut parts = Vec::new();
    for request in json::member(body, &["requests"])?.as_array()? {
        let method = json::member(request, &["method", "httpMethod"])?.as_str()?;
        let url = json::member(request, &["url", "relativeUrl"])?.as_str()?;
        let path = url.split(['?', '#']).next()?;
        let path = match url::Url::parse(path) {
            Ok(whole) if whole.has_host() => whole.path().into(),
            _ if path.starts_with('/') && call.dialect == Dialect::Unknown => path.into(),
            _ => format!("{}/{}", excerpt(root, batch::MAX_ROOT), path.trim_start_matches('/')),
        };
        if Effects::is_change(method) {
            parts.push(Part::Request { method: excerpt(method, 16).to_uppercase(), path });
        }
    }
    Some(parts).filter(|parts| parts.len() <= batch::MAX_REQUESTS)
}
