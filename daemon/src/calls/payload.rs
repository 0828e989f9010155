//! A call's body.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use entraclaw_common::http::{self, MAX_BODY, Refusal};
use hyper::StatusCode;
use hyper::body::{Body, Frame, Incoming, SizeHint};

use crate::state::open_calls::Lease;

/// A body small enough to keep can be judged, shown, and sent again after a 401.
pub(crate) enum Payload {
    Kept(Bytes),
    Stream(Option<Unread>),
}

/// A body, of which `start` has been taken off `rest` already.
pub(crate) struct Unread {
    start: Bytes,
    rest: Incoming,
}

impl From<Incoming> for Payload {
    fn from(rest: Incoming) -> Self {
        Self::Stream(Some(Unread { start: Bytes::new(), rest }))
    }
}

impl Payload {
    /// Keeps a short body, and with `must_keep` also one of unknown length. If that proves too long,
    /// it is gone.
    pub(crate) async fn read(&mut self, must_keep: bool) -> Result<(), Refusal> {
        let Self::Stream(stream) = self else { return Ok(()) };
        let is_short = |body: &Unread| {
            body.size_hint().exact().is_some_and(|length| length <= MAX_BODY as u64)
        };
        let Some(body) = stream.take_if(|body| must_keep || is_short(body)) else { return Ok(()) };
        match http::read_body(body).await {
            Err(refusal) if refusal.status == StatusCode::PAYLOAD_TOO_LARGE => {}
            read => *self = Self::Kept(read?),
        }
        Ok(())
    }

    /// Keeps a body of unknown length if it proves short. A longer one can still be streamed.
    pub(super) async fn read_if_short(&mut self) -> Result<(), Refusal> {
        let Self::Stream(Some(body)) = self else { return Ok(()) };
        let start = http::read_past(&mut body.rest, MAX_BODY).await?;
        match start.len() <= MAX_BODY {
            true => *self = Self::Kept(start),
            false => body.start = start,
        }
        Ok(())
    }

    /// The body of a route that takes no long one.
    pub(crate) async fn whole(&mut self) -> Result<Bytes, Refusal> {
        self.read(true).await?;
        self.kept().cloned().ok_or_else(http::too_large)
    }

    pub(crate) fn kept(&self) -> Option<&Bytes> {
        match self {
            Self::Kept(bytes) => Some(bytes),
            Self::Stream(_) => None,
        }
    }

    /// A stream can be taken once, and breaks off when `lease` ends.
    pub(super) fn take(&mut self, lease: &Lease) -> Option<reqwest::Body> {
        match self {
            Self::Kept(bytes) => Some(bytes.clone().into()),
            Self::Stream(body) => body.take().map(|body| reqwest::Body::wrap(lease.body(body))),
        }
    }
}

impl Body for Unread {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        match std::mem::take(&mut self.start) {
            start if start.is_empty() => Pin::new(&mut self.rest).poll_frame(cx),
            start => Poll::Ready(Some(Ok(Frame::data(start)))),
        }
    }

    fn size_hint(&self) -> SizeHint {
        if self.start.is_empty() { self.rest.size_hint() } else { SizeHint::new() }
    }
}
