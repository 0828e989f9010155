//! What is changed in an API's reply before its caller sees it.

use entraclaw_common::errors::Result;
use entraclaw_common::http::{self, Reply};
use entraclaw_common::wire::calls::HINT_HEADER;
use entraclaw_rules::{EventFilter, Glob, Lists, MAX_MESSAGE, Verdict, hide_tools};
use hyper::header::{ACCEPT_ENCODING, CONTENT_TYPE, HeaderValue, SET_COOKIE, WWW_AUTHENTICATE};
use hyper::{HeaderMap, Method, StatusCode};

use serde_json::Value;

use super::authorise::Credential;
use super::resolve::Resolved;
use super::secrets::Secrets;
use super::{headers, rewrite};
use crate::policy;
use crate::state::Context;
use crate::state::memory::Memory;

/// A longer error is replaced by a note, since it cannot be passed on unread.
const MAX_ERROR: usize = 1 << 20;
/// The longest message that the MCP bridge takes.
const MAX_UNPACKED: usize = 32 << 20;
const MAX_HINTED: usize = 16 << 10;
/// How the names of the headers that hold an address end.
const ADDRESSES: [&str; 3] = ["location", "link", "asyncoperation"];

pub(super) struct Filter<'a> {
    call: &'a Resolved,
    memory: &'a Memory,
    /// Whether the caller is handed no token, and so must see nothing that is as good as one.
    is_tokenless: bool,
    /// The tools that the caller may see, if the reply may list any.
    tools: Option<&'a Lists<Glob>>,
    /// What would mend a 403, if the token lacks a scope of the call's preset.
    hint: Option<String>,
}

impl<'a> Filter<'a> {
    pub(super) fn new(
        context: &'a Context<'_>,
        call: &'a Resolved,
        verdict: &Verdict,
        credential: &Credential,
    ) -> Self {
        let lack = verdict.preset.and_then(|preset| {
            let api = context.config.apis.get(&call.api)?;
            policy::lack(call.agent(&context.config)?, api, preset.scopes, &credential.scopes())
        });
        let tools = call.judge(&context.config).and_then(|judge| judge.tools());
        Self {
            call,
            memory: &context.daemon.reply_memory,
            is_tokenless: call.agent(&context.config).is_some_and(|agent| !agent.hand_out_tokens),
            tools: tools.filter(|_| verdict.lists_tools),
            hint: lack.map(|lack| format!("{}: {}", lack.message, lack.hint)),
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
        let Resolved { api, base, url, method, .. } = self.call;
        headers::incoming(reply.headers_mut());
        if !self.call.is_at_address {
            headers::rewrite_location(reply, api, base, url);
        }
        if self.is_tokenless {
            hide_in_head(reply, secrets);
        }
        let hint = self.hint_for(reply);
        if let Some(Ok(hint)) = hint.as_deref().map(HeaderValue::try_from) {
            reply.headers_mut().insert(HINT_HEADER, hint);
        }
        if method == Method::HEAD || reply.status() == StatusCode::NOT_MODIFIED {
            return Ok(());
        }
        self.apply_to_body(reply, secrets, hint.as_deref()).await
    }

    /// It may quote `reply`'s headers, so any secret in them must be masked first.
    fn hint_for(&self, reply: &Reply) -> Option<String> {
        let challenges = reply.headers().get_all(WWW_AUTHENTICATE).iter();
        let mut advice = challenges.filter_map(|challenge| {
            policy::advise_on_challenge(
                &self.call.api,
                &String::from_utf8_lossy(challenge.as_bytes()),
            )
        });
        match reply.status() {
            StatusCode::FORBIDDEN => self.hint.clone().or_else(|| advice.next()),
            StatusCode::UNAUTHORIZED => advice.next(),
            _ => None,
        }
    }

    async fn apply_to_body(
        &self,
        reply: &mut Reply,
        secrets: &Secrets,
        hint: Option<&str>,
    ) -> Result<()> {
        let is_packed = headers::is_packed_unasked(&self.call.headers, reply.headers());
        let is_error = !reply.status().is_success();
        let tools = self.tools.filter(|_| self.is_tokenless);
        let share = self.memory.share(self.call.token.agent.as_deref().unwrap_or_default());
        let without_tools = |body: Vec<u8>| {
            tools.and_then(|tools| hide_tools(&body, tools)).map_or(body, String::into_bytes)
        };
        if is_error && (self.is_tokenless || is_packed) {
            let change = |body| match self.is_tokenless {
                true => with_hint(secrets.masked(without_tools(body), true), hint),
                false => body,
            };
            // Its status is worth more than its words, above all after a change.
            if let Err(why) = rewrite::whole(reply, MAX_ERROR, share, change).await {
                *reply.body_mut() = http::full(why.message);
                reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain"));
            }
            return Ok(());
        }
        let limit = match tools {
            Some(_) => MAX_MESSAGE,
            None if is_packed => MAX_UNPACKED,
            None => return Ok(()),
        };
        if headers::is_event_stream(reply.headers()) {
            return rewrite::events(reply, limit, share, tools.cloned().map(EventFilter::new));
        }
        rewrite::whole(reply, limit, share, without_tools).await
    }
}

/// An SDK shows its user the message of Graph's error, and none of its headers.
fn with_hint(body: Vec<u8>, hint: Option<&str>) -> Vec<u8> {
    let hinted = hint.filter(|_| body.len() < MAX_HINTED).and_then(|hint| {
        let mut reply: Value = serde_json::from_slice(&body).ok()?;
        let message = reply.pointer_mut("/error/message")?;
        *message = format!("{} (entraclaw: {hint})", message.as_str()?).into();
        Some(reply.to_string().into())
    });
    hinted.unwrap_or(body)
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
