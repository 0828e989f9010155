//! What is changed in an API's reply before its caller sees it.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use entraclaw_common::errors::{Result, unavailable};
use entraclaw_common::http::{self, Reply};
use entraclaw_rules::{EventFilter, Glob, Lists, MAX_MESSAGE, hide_tools};
use http_body_util::{BodyExt, Limited};
use hyper::body::{Body, Frame};
use hyper::header::{ACCEPT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE};

use super::headers;
use super::resolve::Resolved;

/// The tools that the caller may see, if the reply may list any.
type Tools<'a> = Option<&'a Lists<Glob>>;

/// Asks for a reply that [`apply`] can read.
pub(super) fn prepare(call: &mut Resolved<'_>, tools: Tools<'_>) {
    if tools.is_some() {
        call.headers.remove(ACCEPT_ENCODING);
    }
}

pub(super) async fn apply(
    mut reply: Reply,
    call: &Resolved<'_>,
    tools: Tools<'_>,
) -> Result<Reply> {
    headers::incoming(reply.headers_mut());
    headers::rewrite_location(&mut reply, call.api, &call.base, &call.url);
    let Some(tools) = tools else { return Ok(reply) };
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
