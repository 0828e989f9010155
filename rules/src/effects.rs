//! What a call would change, for the audit trail. It holds for callers with no rules too, so it
//! reads what it can and refuses nothing.

use entraclaw_common::text::excerpt;
use http::header::CONTENT_TYPE;
use serde_json::Value;
use url::Url;

use crate::verdict::{Dialect, Outline};
use crate::{batch, json, mcp, redirects, sources};

#[derive(Debug, Default, PartialEq)]
pub struct Effects {
    pub is_change: bool,
    /// The changes that it carries: those of a batch, the source that it moves away, or the tools that
    /// it calls.
    pub parts: Vec<Part>,
    /// Whether it is a batch of which some requests could not be read.
    pub is_opaque: bool,
    /// Whether it is a batch that holds only reads.
    pub only_reads: bool,
}

#[derive(Debug, PartialEq)]
pub enum Part {
    Request { method: String, path: String },
    Tool(String),
}

/// Whether the API is taken for an MCP server, on which a POST may be a read.
#[derive(Clone, Copy)]
pub enum Mcp {
    Yes,
    /// A caller could dress any POST up as such a read, so this is only for one that has tokens, and
    /// so other ways round the trail.
    IfItLooksSo,
    No,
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

    /// Whether its body may name a tool, going by where MCP servers take their JSON.
    pub fn may_call_tool(call: &Outline<'_>) -> bool {
        let kind = call.headers.get(CONTENT_TYPE).map(|kind| kind.to_str().unwrap_or_default());
        let path = call.path.trim_end_matches('/');
        call.method == "POST"
            && (path.is_empty() || path.ends_with("/mcp"))
            && kind.is_none_or(|kind| kind.to_ascii_lowercase().contains("json"))
    }

    pub fn of(call: &Outline<'_>, body: Option<&[u8]>, mcp: Mcp) -> Self {
        let mut effects = Self { is_change: Self::is_change(call.method), ..Self::default() };
        if batch::may_be_one(call) && !body.is_some_and(|body| batch::is_ordinary(call, body)) {
            effects.add_requests(call, body.and_then(|body| json::read(call.headers, body).ok()));
        } else {
            effects.add_messages(call, body.unwrap_or_default(), mcp);
        }
        let moves = call
            .headers
            .iter()
            .filter(|(name, _)| sources::methods(name.as_str()).contains(&"DELETE"));
        for source in moves.map(|(_, value)| String::from_utf8_lossy(value.as_bytes())) {
            let path = sources::below(call, &source)
                .map_or_else(|| path_of(&source), |(path, _)| path.into());
            effects.parts.push(Part::Request { method: "DELETE".into(), path });
        }
        effects.is_opaque =
            effects.is_change && (effects.is_opaque || effects.parts.len() > batch::MAX_REQUESTS);
        effects.only_reads &= effects.parts.is_empty() && !effects.is_opaque;
        effects.parts.truncate(batch::MAX_REQUESTS);
        effects
    }

    fn add_requests(&mut self, call: &Outline<'_>, body: Option<Value>) {
        let requests = body.as_ref().and_then(|body| json::member(body, &["requests"])?.as_array());
        let root = call.path.trim_end_matches('/').rsplit_once('/').unwrap_or_default().0;
        let root = excerpt(root, batch::MAX_ROOT);
        self.is_opaque = requests.is_none();
        self.only_reads = batch::is_batch(call.base, call.path);
        for request in requests.into_iter().flatten() {
            let text = |names| json::member(request, names).and_then(Value::as_str);
            let Some((method, url)) =
                text(&["method", "httpMethod"]).zip(text(&["url", "relativeUrl"]))
            else {
                self.is_opaque = true;
                continue;
            };
            let headers = json::member(request, &["headers"]).and_then(Value::as_object);
            self.is_opaque |=
                headers.is_some_and(|headers| headers.keys().any(|name| redirects(name)));
            let is_from_host = Url::parse(url).is_ok_and(|url| url.has_host())
                || url.starts_with('/') && call.dialect == Dialect::Unknown;
            let path = match path_of(url) {
                path if is_from_host => path,
                path => format!("{root}/{}", path.trim_start_matches('/')),
            };
            if Self::is_change(method) {
                self.parts.push(Part::Request { method: excerpt(method, 16).to_uppercase(), path });
            }
        }
    }

    fn add_messages(&mut self, call: &Outline<'_>, body: &[u8], mcp: Mcp) {
        let is_at_root = matches!((call.path, call.query), ("" | "/", ""));
        let names_it = || body.windows(10).any(|text| text == b"tools/call");
        let body = (call.method == "POST" && (is_at_root || names_it()))
            .then(|| json::read(call.headers, body).ok())
            .flatten();
        let messages = body.as_ref().map(mcp::messages).unwrap_or_default();
        let calls = messages.iter().filter(|message| mcp::calls_tool(message));
        let name = |call: &Value| excerpt(call["params"]["name"].as_str().unwrap_or("?"), 256);
        self.parts.extend(calls.map(|call| Part::Tool(name(call))));
        let only_reads = match mcp {
            Mcp::Yes => self.parts.is_empty(),
            Mcp::IfItLooksSo => {
                is_at_root && !messages.is_empty() && messages.iter().all(mcp::only_reads)
            }
            Mcp::No => false,
        };
        self.is_change &= !only_reads;
    }
}

/// Without the query, or a whole URL's user and password, which may be secrets.
fn path_of(target: &str) -> String {
    match Url::parse(target) {
        Ok(url) if url.has_host() => url.path().into(),
        _ => target.split(['?', '#']).next().unwrap_or_default().into(),
    }
}
