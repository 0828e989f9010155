//! An API's reply, whose body is read a piece at a time.

use std::rc::Rc;
use std::time::{Duration, SystemTime};

use entraclaw_common::errors::{Error, Result, unavailable};
use entraclaw_common::http;
use entraclaw_common::text::printable;
use entraclaw_common::wire::calls::HINT_HEADER;
use http_body_util::BodyExt;
use hyper::Response;
use hyper::body::{Bytes, Incoming};
use hyper::header::{
    AsHeaderName, CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, DATE, RETRY_AFTER, TRANSFER_ENCODING,
};
use hyper::http::response::Parts;
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::terminal::failure::Failure;
use crate::terminal::output;

/// curl's status for a reply that is not a success, and none of ours.
pub(super) const NOT_A_SUCCESS: u8 = 22;
const MAX_PEEK: usize = 4 << 20;

pub(crate) struct ApiReply {
    pub(crate) head: Parts,
    /// Where it redirects to, and why we did not go.
    pub(super) unfollowed: Option<String>,
    /// Whether a redirect led out of the API to get it.
    pub(super) is_outside: bool,
    /// Whether it answers a change, which must not be sent again blindly.
    pub(super) is_of_change: bool,
    /// What has been looked at, and is still to be read.
    peeked: Vec<u8>,
    body: Incoming,
    runtime: Rc<Runtime>,
}

impl ApiReply {
    pub(super) fn new(reply: Response<Incoming>, runtime: Rc<Runtime>) -> Self {
        let (head, body) = reply.into_parts();
        Self {
            head,
            unfollowed: None,
            is_outside: false,
            is_of_change: false,
            peeked: Vec::new(),
            body,
            runtime,
        }
    }

    pub(super) fn piece(&mut self) -> Result<Option<Bytes>> {
        match self.peeked.is_empty() {
            true => self.receive(),
            false => Ok(Some(std::mem::take(&mut self.peeked).into())),
        }
    }

    /// The body, which can still be read after this. It is null if it is not JSON, and `None` if it
    /// is too long to hold.
    pub(super) fn peek_json(&mut self) -> Result<Option<Value>> {
        while self.peeked.len() <= MAX_PEEK {
            match self.receive()? {
                Some(piece) => self.peeked.extend_from_slice(&piece),
                None => return Ok(Some(http::parse_json(&self.peeked).unwrap_or_default())),
            }
        }
        Ok(None)
    }

    pub(super) fn peeked(&self) -> &[u8] {
        &self.peeked
    }

    fn receive(&mut self) -> Result<Option<Bytes>> {
        while let Some(frame) = self.runtime.block_on(self.body.frame()) {
            let frame = frame.map_err(|_| self.cut_short())?;
            if let Ok(data) = frame.into_data() {
                return Ok(Some(data));
            }
        }
        Ok(None)
    }

    fn cut_short(&self) -> Error {
        match self.is_of_change {
            true => unavailable(
                format!("the reply, {}, was cut short{}", self.status_text(), http::MAY_HAVE_RUN),
                "check what it did before you send it again",
            ),
            false => unavailable("the reply was cut short", "ask again"),
        }
    }

    /// As much of the body as an error needs.
    pub(super) fn beginning(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        while bytes.len() < 256 << 10
            && let Ok(Some(piece)) = self.piece()
        {
            bytes.extend_from_slice(&piece);
        }
        bytes
    }

    pub(super) fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        str::from_utf8(self.head.headers.get(name)?.as_bytes()).ok().map(str::trim)
    }

    pub(super) fn length(&self) -> Option<u64> {
        self.header(CONTENT_LENGTH)?.parse().ok()
    }

    pub(super) fn is_json(&self) -> bool {
        let kind = self.header(CONTENT_TYPE).and_then(|kind| kind.split(';').next());
        let kind = kind.unwrap_or_default().trim().to_ascii_lowercase();
        kind.ends_with("/json") || kind.ends_with("+json")
    }

    /// Graph's seconds may have a fraction. A date is counted from the server's own, since our
    /// clock may differ.
    pub(super) fn retry_after(&self) -> Option<Duration> {
        if let Ok(seconds) = self.header(RETRY_AFTER)?.parse::<f64>() {
            return (seconds >= 0.0).then(|| Duration::from_secs_f64(seconds.min(u32::MAX.into())));
        }
        let date = |name| httpdate::parse_http_date(self.header(name)?).ok();
        let wait = date(RETRY_AFTER)?.duration_since(date(DATE).unwrap_or_else(SystemTime::now));
        Some(wait.unwrap_or_default())
    }

    /// The status and headers as curl prints them, less those of our own connection to the daemon.
    pub(super) fn head_text(&self) -> String {
        let mut text = format!("HTTP/1.1 {}\r\n", self.status_text());
        for (name, value) in &self.head.headers {
            if ![CONNECTION, TRANSFER_ENCODING].contains(name) {
                let value = String::from_utf8_lossy(value.as_bytes());
                text += &format!("{name}: {}\r\n", printable(&value));
            }
        }
        text + "\r\n"
    }

    fn status_text(&self) -> String {
        let status = self.head.status;
        let reason = status.canonical_reason().unwrap_or_default();
        format!("{} {reason}", status.as_u16()).trim_end().into()
    }

    /// Says that this is not a success.
    pub(super) fn refusal(&self) -> Failure {
        output::warn(&format!("the API answered {}", self.status_text()));
        self.header(HINT_HEADER).inspect(|hint| output::note(&printable(hint)));
        self.unfollowed.as_deref().inspect(|why| output::note(why));
        Failure::silent(NOT_A_SUCCESS)
    }
}
