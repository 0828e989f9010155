//! Takes one message from the host to the server, in the protocol that it is written in.

use std::sync::{Arc, Mutex};

use entraclaw_common::errors::{ErrorKind, Result};
use entraclaw_common::http::MAY_HAVE_RUN;
use entraclaw_common::lock;
use hyper::StatusCode;
use hyper::header::HeaderMap;
use serde_json::{Value, json};

use super::exchange::{Cursor, Ends};
use super::headers;
use super::link::Verb;
use super::message::{HEADER_MISMATCH, Message, OUR_FAILURE};
use super::reply::ServerReply;
use super::server::Server;
use super::session::{INITIALIZE, Sessions};
use super::tools::Tools;
use crate::terminal::output;

pub(super) const CANCELLED: &str = "notifications/cancelled";
pub(super) const LISTEN: &str = "subscriptions/listen";
pub(super) const ACKNOWLEDGED: &str = "notifications/subscriptions/acknowledged";
pub(super) const CALL: &str = "tools/call";
pub(super) const LIST: &str = "tools/list";
/// A server's cursors could go round for ever.
const MAX_PAGES: usize = 100;

pub(super) struct Relay {
    ends: Arc<Ends>,
    sessions: Sessions,
    tools: Mutex<Tools>,
    /// The last that a request stated, for notifications, which state none.
    version: Mutex<Option<String>>,
}

impl Server for Relay {
    async fn request(&self, id: &Value, request: &Message) -> Message {
        let answer = match request.own_version().filter(|_| request.method != INITIALIZE) {
            Some(version) => self.stateless(id, request, &version).await,
            None => self.sessions.request(&self.ends, id, request).await,
        };
        answer.unwrap_or_else(|mut error| {
            if request.method == CALL && error.kind == ErrorKind::Unavailable {
                let cause = error.message.trim_end_matches(MAY_HAVE_RUN);
                error.message =
                    format!("{cause}; a call that got through may have run, so none is sent again");
            }
            // Some hosts show a server's log, and not its errors.
            output::warn(&format!("{}: {error}", request.method));
            Message::failure(id, OUR_FAILURE, &error)
        })
    }

    /// It cannot be answered, so a failure is only logged.
    async fn deliver(&self, message: &Message) {
        let last = lock(&self.version).clone().filter(|_| !self.sessions.is_open());
        let sent = match message.own_version().or(last) {
            // In this protocol, closing the request's stream has said it all.
            Some(_) if message.method == CANCELLED => Ok(()),
            Some(version) => self.post(message, &version).await.and_then(|reply| {
                if reply.status.is_success() { Ok(()) } else { Err(reply.failure()) }
            }),
            None => self.sessions.deliver(&self.ends, message).await,
        };
        if let Err(error) = sent {
            let what = if message.method.is_empty() { "a response" } else { &message.method };
            output::warn(&format!("{what} was not delivered: {error}"));
        }
    }

    async fn listen(&self) {
        self.sessions.listen(&self.ends).await;
    }

    async fn end(&self) {
        self.sessions.end(&self.ends).await;
    }
}

impl Relay {
    pub(super) fn new(ends: Arc<Ends>) -> Self {
        let (sessions, tools, version) = Default::default();
        Self { ends, sessions, tools, version }
    }

    async fn stateless(&self, id: &Value, request: &Message, version: &str) -> Result<Message> {
        *lock(&self.version) = Some(version.into());
        let mut reply = self.post(request, version).await?;
        // The host may have its list from an earlier run. A call that is refused so has not run.
        if request.method == CALL
            && reply.status == StatusCode::BAD_REQUEST
            && reply.error_code() == Some(HEADER_MISMATCH)
        {
            self.list_tools(request, version).await?;
            reply = self.post(request, version).await?;
        }
        if request.method == LISTEN && reply.is_stream() {
            return self.subscription(id, request, version, reply).await;
        }
        let mut answer = self.ends.answer(id, reply, None).await?;
        if request.method == LIST {
            let dropped = lock(&self.tools).learn(&mut answer);
            dropped.iter().for_each(|why| output::warn(why));
        }
        Ok(answer)
    }

    async fn post(&self, message: &Message, version: &str) -> Result<ServerReply> {
        self.ends.link.post(message, &self.headers(message, version)).await
    }

    fn headers(&self, message: &Message, version: &str) -> HeaderMap {
        let mut headers = headers::standard(message, version);
        if message.method == CALL {
            headers.extend(lock(&self.tools).headers(message));
        }
        headers
    }

    /// Lists the tools for the bridge's own use, as the host that made `call`.
    async fn list_tools(&self, call: &Message, version: &str) -> Result<()> {
        let mut meta: serde_json::Map<_, _> = call.get(&["params", "_meta"]).unwrap_or_default();
        meta.remove("progressToken");
        let mut params = json!({ "_meta": meta });
        for _ in 0..MAX_PAGES {
            let list = Message::own_request(LIST, &params);
            let reply = self.post(&list, version).await?;
            let mut page = self.ends.answer(&list.id.unwrap_or_default(), reply, None).await?;
            lock(&self.tools).learn(&mut page);
            let Some(cursor) = page.get::<String>(&["result", "nextCursor"]) else { break };
            params["cursor"] = cursor.into();
        }
        Ok(())
    }

    /// A host on stdio expects a subscription to last as long as this process, so one whose stream
    /// breaks is asked for again. That changes nothing on the server.
    async fn subscription(
        &self,
        id: &Value,
        request: &Message,
        version: &str,
        mut reply: ServerReply,
    ) -> Result<Message> {
        let headers = self.headers(request, version);
        let mut cursor = Cursor::default();
        let mut acknowledged = false;
        loop {
            while let Some(message) = reply.next().await? {
                if message.answers(id) {
                    return Ok(message);
                }
                if message.method != ACKNOWLEDGED || !std::mem::replace(&mut acknowledged, true) {
                    self.ends.host.tell(message).await;
                }
            }
            cursor.note(&reply);
            reply = loop {
                cursor.pause().await;
                match self.ends.link.send_if_running(Verb::Post(request), &headers).await {
                    Ok(reply) if reply.is_stream() => break reply,
                    Ok(reply) if !reply.status.is_server_error() => {
                        return self.ends.answer(id, reply, None).await;
                    }
                    Err(entraclaw_client::Error::Daemon(error))
                        if error.kind == ErrorKind::Denied =>
                    {
                        return Err(*error);
                    }
                    Err(error) if error.is_not_running() => {}
                    _ => cursor.failures += 1,
                }
            };
        }
    }
}
