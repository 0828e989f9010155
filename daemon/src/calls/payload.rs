//! A call's body.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use entraclaw_common::http::{self, MAX_BODY, Refusal};
use entraclaw_rules::{BodyScan, Denial};
use hyper::StatusCode;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::time::timeout;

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
    scan: Option<Box<BodyScan>>,
    /// What a denial by `scan` ends.
    lease: Option<Lease>,
}

impl From<Incoming> for Payload {
    fn from(rest: Incoming) -> Self {
        Self::Stream(Some(Unread { start: Bytes::new(), rest, scan: None, lease: None }))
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

    /// Keeps a body of unknown length if it proves short within `wait`. Another can still be streamed.
    pub(super) async fn read_if_short(&mut self, wait: Duration) -> Result<(), Refusal> {
        let Self::Stream(Some(body)) = self else { return Ok(()) };
        let mut start = Vec::new();
        let is_whole =
            match timeout(wait, http::read_past(&mut body.rest, MAX_BODY, &mut start)).await {
                Ok(read) => read.map(|()| start.len() <= MAX_BODY)?,
                Err(_) => false,
            };
        match is_whole {
            true => *self = Self::Kept(start.into()),
            false => body.start = start.into(),
        }
        Ok(())
    }

    /// Has a stream pass through `scan`: now as far as it has come, and the rest as it is sent.
    pub(super) fn scan_with(&mut self, mut scan: BodyScan) -> Result<(), Denial> {
        if let Self::Stream(Some(body)) = self {
            scan.feed(&body.start)?;
            body.scan = Some(scan.into());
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
    pub(crate) fn take(&mut self, lease: &Lease) -> Option<reqwest::Body> {
        match self {
            Self::Kept(bytes) => Some(bytes.clone().into()),
            Self::Stream(body) => {
                let body = Unread { lease: Some(lease.clone()), ..body.take()? };
                Some(reqwest::Body::wrap(lease.body(body)))
            }
        }
    }
}

impl Body for Unread {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if !self.start.is_empty() {
            return Poll::Ready(Some(Ok(Frame::data(std::mem::take(&mut self.start)))));
        }
        let Self { rest, scan, lease, .. } = &mut *self;
        let frame = ready!(Pin::new(rest).poll_frame(cx)).transpose().map_err(io::Error::other)?;
        let data = frame.as_ref().and_then(Frame::data_ref);
        if let Some(Err(denial)) = scan.as_mut().zip(data).map(|(scan, data)| scan.feed(data)) {
            lease.iter().for_each(|lease| lease.end((*denial.error).clone()));
            return Poll::Ready(Some(Err(io::Error::other(denial.error))));
        }
        Poll::Ready(frame.map(Ok))
    }

    fn size_hint(&self) -> SizeHint {
        let rest = self.rest.size_hint();
        let mut hint = SizeHint::new();
        hint.set_lower(rest.lower() + self.start.len() as u64);
        if rest.exact().is_some() {
            hint.set_exact(hint.lower());
        }
        hint
    }
}
