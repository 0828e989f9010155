//! The messages in a server's reply, be that JSON or an event stream.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::time::Duration;

use entraclaw_common::errors::{
    Error, Result, denied, invalid_token, misconfigured, throttled, unavailable,
};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::calls::HINT_HEADER;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{AsHeaderName, CONTENT_TYPE, HeaderMap, HeaderValue, LOCATION, RETRY_AFTER};
use hyper::{Response, StatusCode};
use serde_json::Value;
use sse_core::{SseDecoder, SseEvent};

use super::message::{MAX_MESSAGE, METHOD_NOT_FOUND, Message, find};
use crate::terminal::output;

const LIMIT: NonZeroUsize = NonZeroUsize::new(MAX_MESSAGE).expect("it is not zero");
const CHECK_URL: &str = "check that the API's `url` in config.toml is the server's MCP endpoint";

pub(super) struct ServerReply {
    pub(super) status: StatusCode,
    pub(super) headers: HeaderMap,
    /// The body, if the status is not a success.
    pub(super) refusal: String,
    /// How long the server wants us to wait before we come back for more.
    pub(super) retry: Option<Duration>,
    body: Option<Incoming>,
    events: Option<SseDecoder>,
    unread: Bytes,
    ready: VecDeque<Message>,
}

impl ServerReply {
    pub(super) async fn new(response: Response<Incoming>) -> Self {
        let (head, body) = response.into_parts();
        let (body, refusal) = match head.status.is_success() {
            true => (Some(body), Bytes::new()),
            false => (None, whole(body).await.unwrap_or_default()),
        };
        let kind = head.headers.get(CONTENT_TYPE).map(|kind| kind.as_bytes().to_ascii_lowercase());
        let streams = body.is_some() && kind.is_some_and(|it| it.starts_with(b"text/event-stream"));
        Self {
            status: head.status,
            headers: head.headers,
            refusal: String::from_utf8_lossy(&refusal).into(),
            retry: None,
            body,
            events: streams.then(|| SseDecoder::with_limit(LIMIT)),
            unread: Bytes::new(),
            ready: VecDeque::new(),
        }
    }

    pub(super) fn is_stream(&self) -> bool {
        self.events.is_some()
    }

    /// The next message. A stream that breaks has simply ended, since it may be resumed.
    pub(super) async fn next(&mut self) -> Result<Option<Message>> {
        loop {
            if let Some(message) = self.ready.pop_front() {
                return Ok(Some(message));
            }
            if self.is_stream() {
                let Some(data) = self.next_event().await? else { return Ok(None) };
                match Message::parse(data.as_bytes()) {
                    Ok(messages) => self.ready.extend(messages),
                    Err(event) => output::warn(&format!("skipped an event that {}", event.why)),
                }
                continue;
            }
            let Some(body) = self.body.take() else { return Ok(None) };
            let body = whole(body).await?;
            if !body.trim_ascii().is_empty() {
                self.ready.extend(Message::parse(&body).map_err(|reply| {
                    misconfigured(format!("the server's reply {}", reply.why), CHECK_URL)
                })?);
            }
        }
    }

    async fn next_event(&mut self) -> Result<Option<String>> {
        let (Some(events), Some(body)) = (&mut self.events, &mut self.body) else {
            return Ok(None);
        };
        loop {
            match events.next(&mut self.unread).transpose().map_err(|_| too_long())? {
                // An event with no data only gives an ID to resume from.
                Some(SseEvent::Message(event)) => {
                    if event.event == "message" && !event.data.trim().is_empty() {
                        return Ok(Some(event.data));
                    }
                }
                Some(SseEvent::Retry(ms)) => self.retry = Some(Duration::from_millis(ms.into())),
                None => match body.frame().await {
                    Some(Ok(frame)) => self.unread = frame.into_data().unwrap_or_default(),
                    _ => return Ok(None),
                },
            }
        }
    }

    /// Gives a stream that has answered a moment to end. Hanging up first would close the daemon's
    /// connection to the server too, and the next call would have to open another.
    pub(super) fn finish(self) {
        let Some(mut body) = self.body else { return };
        let to_the_end = async move { while let Some(Ok(_)) = body.frame().await {} };
        tokio::spawn(tokio::time::timeout(Duration::from_secs(1), to_the_end));
    }

    pub(super) fn last_event_id(&self) -> Option<HeaderValue> {
        let id = self.events.as_ref()?.last_event_id().filter(|id| !id.is_empty())?;
        HeaderValue::from_str(id).ok()
    }

    /// The code of the JSON-RPC error in a refusal.
    pub(super) fn error_code(&self) -> Option<i64> {
        find(&self.refusal, &["error", "code"])?.get().parse().ok()
    }

    /// Whether the server turned the request away, unread, because its session is over.
    pub(super) fn ends_session(&self) -> bool {
        let has_id = find(&self.refusal, &["id"]).is_some_and(|id| id.get() != "null");
        match self.status {
            StatusCode::NOT_FOUND => self.error_code() != Some(METHOD_NOT_FOUND),
            // Not the specification's answer, but that of many servers.
            StatusCode::BAD_REQUEST => !has_id && self.refusal.to_lowercase().contains("session"),
            _ => false,
        }
    }

    /// A refusal's JSON-RPC error, under `id`: a server that did not read the request has none.
    pub(super) fn error_for(&self, id: &Value) -> Option<Message> {
        // The server's own words would leave out the daemon's hint.
        self.error_code().filter(|_| self.header(HINT_HEADER).is_none())?;
        let refusal = Message::parse(self.refusal.as_bytes()).ok()?.pop()?;
        if refusal.answers(id) {
            return Some(refusal);
        }
        Some(Message::error(id, &refusal.raw(&["error"])?))
    }

    /// A status that is not a success, in our words.
    pub(super) fn failure(&self) -> Error {
        let mut message = format!("the server answered {}", self.status);
        let said = self.header(LOCATION).unwrap_or(&self.refusal).trim();
        if !said.is_empty() && !said.starts_with('<') {
            message += &format!(": {}", excerpt(said.trim_end_matches('.'), 300));
        }
        let hint = |usual| self.header(HINT_HEADER).unwrap_or(usual).to_owned();
        match self.status.as_u16() {
            401 => invalid_token(message, hint("check the API's `scopes` in config.toml")),
            403 => denied(
                message,
                hint("check the API's `scopes`, and what this account may do there"),
            ),
            429 => {
                let asked = self.header(RETRY_AFTER).and_then(|seconds| seconds.parse().ok());
                let seconds = asked.unwrap_or(60);
                throttled(message, format!("try again in {seconds} s"), seconds)
            }
            500.. => unavailable(message, "try again shortly"),
            _ => misconfigured(message, CHECK_URL),
        }
    }

    fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

async fn whole(body: Incoming) -> Result<Bytes> {
    match Limited::new(body, MAX_MESSAGE).collect().await {
        Ok(body) => Ok(body.to_bytes()),
        Err(error) if error.is::<LengthLimitError>() => Err(too_long()),
        Err(_) => Err(unanswered()),
    }
}

fn too_long() -> Error {
    let message = format!("a message from the server is over {} MiB", MAX_MESSAGE >> 20);
    unavailable(message, "ask for less at a time")
}

pub(super) fn unanswered() -> Error {
    unavailable("the server's reply ended without an answer", "try again")
}
