//! A call's body.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use entraclaw_common::http::{self, MAX_BODY, Refusal};
use entraclaw_rules::{BodyScan, Denial};
use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::time::timeout;

use crate::state::memory::Share;
use crate::state::open_calls::Lease;

const LONG_READ: Duration = Duration::from_secs(30);
const DISCARD: Duration = Duration::from_secs(2);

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

struct Held {
    bytes: Vec<u8>,
    _share: Share,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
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

    /// Keeps a body of up to `limit` bytes, for which `share` answers until its last copy is dropped.
    pub(super) async fn read_long(
        &mut self,
        limit: usize,
        mut share: Share,
    ) -> Result<(), Refusal> {
        let Self::Stream(Some(body)) = self else { return Ok(()) };
        let length = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        if length > limit {
            return Ok(());
        }
        let mut bytes = Vec::new();
        let read = async {
            // A short one is bounded by the number of connections, as it is for any call.
            if length <= MAX_BODY {
                http::read_past(&mut body.rest, MAX_BODY, &mut bytes).await?;
            }
            if length.max(bytes.len()) > MAX_BODY {
                share.resize(if length > 0 { length } else { limit })?;
                bytes.reserve_exact(length.saturating_sub(bytes.len()));
                http::read_past(&mut body.rest, limit, &mut bytes).await?;
            }
            Ok(())
        };
        timeout(LONG_READ, read).await.unwrap_or_else(|_| Err(http::not_whole()))?;
        bytes.shrink_to_fit();
        let is_whole = bytes.len() <= limit;
        self.keep(Bytes::from_owner(Held { bytes, _share: share }), is_whole);
        Ok(())
    }

    /// Reads the rest of a refused call, since a caller who is still writing would meet a broken
    /// pipe and never see why. A long one is read while the refusal goes out.
    pub(crate) async fn discard(&mut self) {
        let _ = self.read(false).await;
        let Self::Stream(stream) = self else { return };
        if let Some(Unread { mut rest, .. }) = stream.take() {
            tokio::spawn(timeout(
                DISCARD,
                async move { while let Some(Ok(_)) = rest.frame().await {} },
            ));
        }
    }

    /// Keeps a body of unknown length if it proves short within `wait`. Another can still be streamed.
    pub(super) async fn read_if_short(&mut self, wait: Duration) -> Result<(), Refusal> {
        let Self::Stream(Some(body)) = self else { return Ok(()) };
        if body.size_hint().lower() > MAX_BODY as u64 {
            return Ok(());
        }
        let (start, is_whole) = body.read_start(MAX_BODY, wait).await?;
        self.keep(start.into(), is_whole);
        Ok(())
    }

    /// The same for one whose declared length is up to `limit`, if `share` has room for it.
    pub(super) async fn read_if_room(
        &mut self,
        limit: usize,
        mut share: Share,
        wait: Duration,
    ) -> Result<(), Refusal> {
        let Self::Stream(Some(body)) = self else { return Ok(()) };
        let length = body.size_hint().exact().and_then(|length| usize::try_from(length).ok());
        if length.is_some_and(|length| length <= limit && share.resize(length).is_ok()) {
            let (mut bytes, is_whole) = body.read_start(limit, wait).await?;
            bytes.shrink_to_fit();
            self.keep(Bytes::from_owner(Held { bytes, _share: share }), is_whole);
        }
        Ok(())
    }

    /// `start` is what has been taken off the stream.
    fn keep(&mut self, start: Bytes, is_whole: bool) {
        match self {
            Self::Stream(Some(body)) if !is_whole => body.start = start,
            _ => *self = Self::Kept(start),
        }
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

impl Unread {
    /// What comes within `wait`, and whether that is all of it and within `limit`.
    async fn read_start(
        &mut self,
        limit: usize,
        wait: Duration,
    ) -> Result<(Vec<u8>, bool), Refusal> {
        let mut start = Vec::new();
        let is_whole = match timeout(wait, http::read_past(&mut self.rest, limit, &mut start)).await
        {
            Ok(read) => read.map(|()| start.len() <= limit)?,
            Err(_) => false,
        };
        Ok((start, is_whole))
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
