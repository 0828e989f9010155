//! What is changed in an API's reply before its caller sees it.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use entraclaw_common::errors::{Result, unavailable};
use entraclaw_common::http::{self, Reply};
use entraclaw_rules::{EventFilter, Glob, Lists, MAX_MESSAGE, Verdict, hide_tools};
use http_body_util::{BodyExt, Limited};
use hyper::HeaderMap;
use hyper::body::{Body, Frame};
use hyper::header::{ACCEPT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE};

use super::headers;
use super::resolve::Resolved;
use crate::config::Config;

pub(super) struct Filter<'a> {
    call: &'a Resolved,
    /// The tools that the caller may see, if the reply may list any.
    tools: Option<&'a Lists<Glob>>,
}

impl<'a> Filter<'a> {
    pub(super) fn new(config: &'a Config, call: &'a Resolved, verdict: &Verdict) -> Self {
        let tools = call.judge(config).and_then(|judge| judge.tools());
        Self { call, tools: tools.filter(|_| verdict.lists_tools) }
    }

    /// The call's headers, asking for a reply that [`Filter::apply`] can read.
    pub(super) fn request_headers(&self) -> HeaderMap {
        let mut headers = self.call.headers.clone();
        if self.tools.is_some() {
            headers.remove(ACCEPT_ENCODING);
        }
        headers
    }

    pub(super) async fn apply(&self, mut reply: Reply) -> Result<Reply> {
        let Resolved { api, base, url, .. } = self.call;
        headers::incoming(reply.headers_mut());
        headers::rewrite_location(&mut reply, api, base, url);
        match self.tools {
            Some(tools) => without_tools(reply, tools).await,
            None => Ok(reply),
        }
    }
}

async fn without_tools(reply: Reply, tools: &Lists<Glob>) -> Result<Reply> {
    let (mut head, body) = reply.into_parts();
    head.headers.remove(CONTENT_LENGTH);
    let kind = head.headers.get(CONTENT_TYPE).map(|kind| kind.as_bytes().to_ascii_lowercase());
    if kind.is_some_and(|kind| kind.starts_with(b"text/event-stream")) {
        let events = Events { body, filter: EventFilter::new(tools.clone()) };
        return Ok(Reply::from_parts(head, http::streamed(events)));
    }
    let body = Limited::new(body, MAX_MESSAGE).collect().await.map_err(|_| {
        unavailable("the server's list of tools broke off, or is over 8 MiB", "ask again")
    })?;
    let body = body.to_bytes();
    Ok(Reply::from_parts(head, http::full(hide_tools(&body, tools).map_or(body, Bytes::from))))
}

struct Events {
    body: http::Body,
    filter: EventFilter,
}

impl Body for Events {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        Poll::Ready(frame.map(|frame| {
            let bytes = frame.map_err(io::Error::other)?.into_data().unwrap_or_default();
            Ok(Frame::data(self.filter.feed(&bytes)?.into()))
        }))
    }
}
