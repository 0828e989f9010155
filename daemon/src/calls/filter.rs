//! What is changed in an API's reply before its caller sees it.

use entraclaw_common::errors::Result;
use entraclaw_common::http::{self, Reply};
use entraclaw_common::secret::Secret;
use entraclaw_rules::{EventFilter, Glob, Lists, MAX_MESSAGE, Verdict, hide_tools};
use hyper::header::{ACCEPT_ENCODING, CONTENT_TYPE, HeaderValue, SET_COOKIE};
use hyper::{HeaderMap, Method, StatusCode};
use memchr::memmem;

use super::resolve::Resolved;
use super::{headers, rewrite};
use crate::state::Context;
use crate::state::reply_memory::ReplyMemory;

/// A longer error is replaced by a note, since it cannot be passed on unread.
const MAX_ERROR: usize = 1 << 20;
/// Ordinary text could match a shorter part of a secret, or a whole one of under half that.
const MIN_SECRET: usize = 16;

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

    /// `secrets` are the token or key and the cookies that the call was sent with.
    pub(super) async fn apply(&self, reply: &mut Reply, secrets: &[Secret]) -> Result<()> {
        let Resolved { api, base, url, method, token, .. } = self.call;
        headers::incoming(reply.headers_mut());
        headers::rewrite_location(reply, api, base, url);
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
                let change = |body| masked(without_tools(body), secrets);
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

fn hide_in_head(reply: &mut Reply, secrets: &[Secret]) {
    // The words after the status are among these.
    reply.extensions_mut().clear();
    let headers = reply.headers_mut();
    headers.remove(SET_COOKIE);
    headers.remove("set-cookie2");
    for value in headers.values_mut().filter(|value| value.len() >= MIN_SECRET / 2) {
        let bytes = masked(value.as_bytes().into(), secrets);
        *value = HeaderValue::try_from(bytes).unwrap_or(HeaderValue::from_static("*"));
    }
}

/// Each run of letters and digits in a secret is masked apart. No escaping for URLs, JSON or HTML
/// changes those, and a server may quote only some of them.
fn masked(mut text: Vec<u8>, secrets: &[Secret]) -> Vec<u8> {
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "-_".contains(character);
    let parts =
        secrets.iter().flat_map(|secret| secret.expose().split(|character| !is_plain(character)));
    let wholes = secrets.iter().map(Secret::expose).filter(|whole| whole.len() >= MIN_SECRET / 2);
    for part in wholes.chain(parts.filter(|part| part.len() >= MIN_SECRET)) {
        if part.len() <= text.len() {
            let found: Vec<_> = memmem::find_iter(&text, part).collect();
            found.into_iter().for_each(|at| text[at..][..part.len()].fill(b'*'));
        }
    }
    text
}
