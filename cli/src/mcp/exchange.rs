//! Follows a reply to its answer, across broken streams, and tells the host all that comes first.

use std::time::Duration;

use entraclaw_common::errors::Result;
use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use serde_json::Value;

use super::host::Host;
use super::link::{Link, Verb};
use super::message::Message;
use super::reply::{ServerReply, unanswered};

const LAST_EVENT_ID: HeaderName = HeaderName::from_static("last-event-id");
/// Failures in a row after which a request's stream is given up.
const MAX_FAILURES: u32 = 4;

/// Both ends of the bridge.
pub(super) struct Ends {
    pub(super) link: Link,
    pub(super) host: Host,
}

impl Ends {
    /// The answer to request `id`. With `session`, the headers of the protocol that can resume a
    /// stream, it asks for the rest of a broken one. It never sends the request again.
    pub(super) async fn answer(
        &self,
        id: &Value,
        mut reply: ServerReply,
        session: Option<&HeaderMap>,
    ) -> Result<Message> {
        if !reply.status.is_success() {
            return reply.error_for(id).ok_or_else(|| reply.failure());
        }
        let mut cursor = Cursor::default();
        loop {
            while let Some(message) = reply.next().await? {
                if message.answers(id) {
                    reply.finish();
                    return Ok(message);
                }
                // An error that names no request can only be about this one.
                if let (None, Some(error)) = (&message.id, message.raw(&["error"])) {
                    return Ok(Message::error(id, &error));
                }
                self.host.tell(message).await;
            }
            cursor.note(&reply);
            let session = session.filter(|_| cursor.event.is_some()).ok_or_else(unanswered)?;
            reply = self.resume(session, &mut cursor).await?;
        }
    }

    async fn resume(&self, session: &HeaderMap, cursor: &mut Cursor) -> Result<ServerReply> {
        while cursor.failures < MAX_FAILURES {
            cursor.pause().await;
            match self.link.send(Verb::Get, &cursor.headers(session)).await {
                Ok(reply) if reply.is_stream() => return Ok(reply),
                Ok(reply) if !reply.status.is_server_error() => break,
                _ => cursor.failures += 1,
            }
        }
        Err(unanswered())
    }
}

/// How far a stream has come, and when to go back to it.
#[derive(Default)]
pub(super) struct Cursor {
    event: Option<HeaderValue>,
    retry: Option<Duration>,
    pub(super) failures: u32,
}

impl Cursor {
    /// Takes note of a stream that has ended.
    pub(super) fn note(&mut self, reply: &ServerReply) {
        self.event = reply.last_event_id().or(self.event.take());
        self.retry = reply.retry.or(self.retry);
        self.failures = 0;
    }

    pub(super) fn headers(&self, session: &HeaderMap) -> HeaderMap {
        let mut headers = session.clone();
        headers.extend(self.event.clone().map(|event| (LAST_EVENT_ID, event)));
        headers
    }

    pub(super) async fn pause(&self) {
        let asked = self.retry.unwrap_or(Duration::from_secs(1));
        let least = Duration::from_millis(250) * 2u32.pow(self.failures.min(7));
        tokio::time::sleep(asked.max(least)).await;
    }
}
