//! What is changed in an API's reply before its caller sees it.

use entraclaw_common::errors::Result;
use entraclaw_common::http::{self, Reply};
use entraclaw_rules::{EventFilter, Glob, Lists, MAX_MESSAGE, Verdict, hide_tools};
use hyper::header::{ACCEPT_ENCODING, CONTENT_TYPE, HeaderValue, SET_COOKIE};
use hyper::{HeaderMap, Method, StatusCode};

use super::resolve::Resolved;
use super::secrets::Secrets;
use super::{headers, rewrite};
use crate::state::Context;
use crate::state::reply_memory::ReplyMemory;

/// A longer error is replaced by a note, since it cannot be passed on unread.
const MAX_ERROR: usize = 1 << 20;
/// How the names of the headers that hold an address end.
const ADDRESSES: [&str; 3] = ["location", "link", "asyncoperation"];

pub(super) struct Filter<'a> {
    call: &'a Resolved,
    memory: &'a ReplyMemory,
    /// Whether the caller is handed no token, and so must see nothing that is as good as one.
    is_tokenless: bool,
    /// The tools that the caller may see, if the reply may list any.
    tools: Option<&'a Lists<Glob>>,
}

impl<'a> Filter<'a> {
    pub(super) fn new(context: &'a Context<'_>, call: &'a Resolved, verdict: &Verdict) -> Self {
        let tools = call.judge(&context.config).and_then(|judge| judge.tools());
        Self {
            call,
            memory: &context.daemon.reply_memory,
            is_tokenless: call.agent(&context.config).is_some_and(|agent| !agent.hand_out_tokens),
            tools: tools.filter(|_| verdict.lists_tools),
        }
    }

    /// The call's headers, asking for a reply that [`Filter::apply`] can read.
    pub(super) fn request_headers(&self) -> HeaderMap {
        let mut headers = self.call.headers.clone();
        if self.is_tokenless
            && let Some(accepted) = headers.remove(ACCEPT_ENCODING)
        {
            let mut accepted = accepted.to_str().unwrap_or_default().split(',');
            if self.tools.is_none() && accepted.any(|one| one.trim().eq_ignore_ascii_case("gzip")) {
                headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
            }
        }
        headers
    }

    pub(super) async fn apply(&self, reply: &mut Reply, secrets: &Secrets) -> Result<()> {
        let Resolved { api, base, url, method, token, .. } = self.call;
        headers::incoming(reply.headers_mut());
        if !self.call.is_at_address {
            headers::rewrite_location(reply, api, base, url);
        }
        if !self.is_tokenless {
            return Ok(());
        }
        hide_in_head(reply, secrets);
        let share = self.memory.share(token.agent.as_deref().unwrap_or_default());
        if method == Method::HEAD || reply.status() == StatusCode::NOT_MODIFIED {
            return Ok(());
        }
        let without_tools = |body: Vec<u8>| {
            self.tools.and_then(|tools| hide_tools(&body, tools)).map_or(body, String::into_bytes)
        };
        let kind =
            reply.headers().get(CONTENT_TYPE).map(|kind| kind.as_bytes().to_ascii_lowercase());
        match self.tools {
            // Its status is worth more than its words, above all after a change.
            _ if !reply.status().is_success() => {
                let change = |body| secrets.masked(without_tools(body), true);
                if let Err(why) = rewrite::whole(reply, MAX_ERROR, share, change).await {
                    *reply.body_mut() = http::full(why.message);
                    reply
                        .headers_mut()
                        .insert(CONTENT_TYPE, HeaderValue::from_static("text/plain"));
                }
                Ok(())
            }
            Some(tools) if kind.is_some_and(|kind| kind.starts_with(b"text/event-stream")) => {
                rewrite::events(reply, MAX_MESSAGE, share, EventFilter::new(tools.clone()))
            }
            Some(_) => rewrite::whole(reply, MAX_MESSAGE, share, without_tools).await,
            None => Ok(()),
        }
    }
}

fn hide_in_head(reply: &mut Reply, secrets: &Secrets) {
    // The words after the status are among these.
    reply.extensions_mut().clear();
    let headers = reply.headers_mut();
    headers.remove(SET_COOKIE);
    headers.remove("set-cookie2");
    for (name, value) in headers.iter_mut() {
        // A cookie's value may be an ID that an address needs too.
        let is_address = ADDRESSES.iter().any(|ending| name.as_str().ends_with(ending));
        let bytes = secrets.masked(value.as_bytes().into(), !is_address);
        *value = HeaderValue::try_from(bytes).unwrap_or(HeaderValue::from_static("*"));
    }
}
