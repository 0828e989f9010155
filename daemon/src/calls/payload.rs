//! A call's body.

use bytes::Bytes;
use entraclaw_common::http::{self, MAX_BODY, Refusal};
use hyper::StatusCode;
use hyper::body::{Body, Incoming};

/// A body small enough to keep can be judged, shown, and sent again after a 401.
pub(crate) enum Payload {
    Kept(Bytes),
    Stream(Option<Incoming>),
}

impl Payload {
    /// Keeps a short body, and with `must_keep` also one of unknown length. If that proves too long,
    /// it is gone.
    pub(crate) async fn read(&mut self, must_keep: bool) -> Result<(), Refusal> {
        let Self::Stream(stream) = self else { return Ok(()) };
        let is_short = |body: &Incoming| {
            body.size_hint().exact().is_some_and(|length| length <= MAX_BODY as u64)
        };
        let Some(body) = stream.take_if(|body| must_keep || is_short(body)) else { return Ok(()) };
        match http::read_body(body).await {
            Err(refusal) if refusal.status == StatusCode::PAYLOAD_TOO_LARGE => {}
            read => *self = Self::Kept(read?),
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

    pub(super) fn take(&mut self) -> Option<reqwest::Body> {
        match self {
            Self::Kept(bytes) => Some(bytes.clone().into()),
            Self::Stream(body) => body.take().map(reqwest::Body::wrap),
        }
    }
}
