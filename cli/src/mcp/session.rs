//! The session of the protocols up to 2025-11-25: its opening, its standing stream, its renewal
//! when the server ends it, and its end.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use entraclaw_common::errors::{ErrorKind, Result, unavailable};
use entraclaw_common::lock;
use entraclaw_common::text::excerpt;
use hyper::StatusCode;
use hyper::header::{HeaderMap, HeaderName};
use serde_json::Value;
use serde_json::value::RawValue;
use tokio::sync::watch;

use super::exchange::{Cursor, Ends};
use super::headers::{self, VERSION};
use super::link::Verb;
use super::message::Message;
use crate::terminal::output;

const SESSION_ID: HeaderName = HeaderName::from_static("mcp-session-id");
pub(super) const INITIALIZE: &str = "initialize";
pub(super) const INITIALIZED: &str = "notifications/initialized";

pub(super) struct Session {
    headers: HeaderMap,
    /// The host's `initialize`, with which the next session is opened.
    opening: Message,
}

#[derive(Default)]
pub(super) struct Sessions {
    current: Mutex<Option<Arc<Session>>>,
    /// The session whose handshake is over, and whose standing stream may be opened.
    ready: watch::Sender<Option<Arc<Session>>>,
    renewing: tokio::sync::Mutex<()>,
    /// What the host has set in the session, and takes to hold still: by method and resource.
    settings: Mutex<BTreeMap<(&'static str, String), Box<RawValue>>>,
}

impl Sessions {
    fn current(&self) -> Option<Arc<Session>> {
        lock(&self.current).clone()
    }

    pub(super) fn is_open(&self) -> bool {
        self.current().is_some()
    }

    pub(super) async fn request(&self, ends: &Ends, id: &Value, sent: &Message) -> Result<Message> {
        if sent.method == INITIALIZE {
            let (answer, session) = open(ends, sent).await?;
            if session.is_some() {
                lock(&self.settings).clear();
                *lock(&self.current) = session;
            }
            return Ok(answer);
        }
        let Some(mut session) = self.current() else {
            return ends.answer(id, ends.link.post(sent, &HeaderMap::new()).await?, None).await;
        };
        let mut reply = ends.link.post(sent, &session.headers).await?;
        if session.has_id() && reply.ends_session() {
            session = self.renew(ends, &session).await?;
            reply = ends.link.post(sent, &session.headers).await?;
        }
        let answer = ends.answer(id, reply, Some(&session.headers)).await?;
        self.remember(sent, &answer);
        Ok(answer)
    }

    /// Sends a notification or a response. Neither means anything to a later session.
    pub(super) async fn deliver(&self, ends: &Ends, message: &Message) -> Result<()> {
        let session = self.current();
        let headers = session.as_ref().map(|session| session.headers.clone()).unwrap_or_default();
        let reply = ends.link.post(message, &headers).await;
        if message.method == INITIALIZED {
            self.ready.send_replace(session);
        }
        let reply = reply?;
        if reply.status.is_success() { Ok(()) } else { Err(reply.failure()) }
    }

    fn remember(&self, request: &Message, answer: &Message) {
        let method = match request.method.as_str() {
            "logging/setLevel" => "logging/setLevel",
            "resources/subscribe" | "resources/unsubscribe" => "resources/subscribe",
            _ => return,
        };
        let (Some(params), Some(_)) = (request.raw(&["params"]), answer.raw(&["result"])) else {
            return;
        };
        let key = (method, request.get(&["params", "uri"]).unwrap_or_default());
        match method == request.method {
            true => lock(&self.settings).insert(key, params.to_owned()),
            false => lock(&self.settings).remove(&key),
        };
    }

    /// The session that follows `ended`. All who find that one over share it.
    async fn renew(&self, ends: &Ends, ended: &Arc<Session>) -> Result<Arc<Session>> {
        let _one_at_a_time = self.renewing.lock().await;
        if let Some(newer) = self.current().filter(|current| !Arc::ptr_eq(current, ended)) {
            return Ok(newer);
        }
        let params = ended.opening.raw(&["params"]).unwrap_or(RawValue::NULL);
        let (answer, session) = open(ends, &Message::own_request(INITIALIZE, &params)).await?;
        let same_version = |new: &Arc<Session>| new.headers[VERSION] == ended.headers[VERSION];
        let session = session.filter(same_version).ok_or_else(|| {
            let said = excerpt(&answer.text, 300);
            let message =
                format!("the server ended the session, and opens no other like it: {said}");
            unavailable(message, "restart this server in the host")
        })?;
        ends.link.post(&Message::notification(INITIALIZED), &session.headers).await?;
        let settings = lock(&self.settings).clone();
        for ((method, _), params) in settings {
            let request = Message::own_request(method, &params);
            let reply = ends.link.post(&request, &session.headers).await?;
            if let Err(error) = ends.answer(&request.id.unwrap_or_default(), reply, None).await {
                output::warn(&format!("the new session refused {method}: {error}"));
            }
        }
        *lock(&self.current) = Some(session.clone());
        self.ready.send_replace(Some(session.clone()));
        Ok(session)
    }

    /// Passes on what the server says unasked, in each session in turn. It never returns.
    pub(super) async fn listen(&self, ends: &Ends) {
        let mut ready = self.ready.subscribe();
        loop {
            let session = ready.borrow_and_update().clone();
            let follow = async {
                if let Some(session) = &session {
                    self.follow(ends, session).await;
                }
                std::future::pending().await
            };
            tokio::select! {
                _ = ready.changed() => {}
                () = follow => {}
            }
        }
    }

    async fn follow(&self, ends: &Ends, session: &Arc<Session>) {
        let mut cursor = Cursor::default();
        let mut offered = false;
        loop {
            // This starts no daemon, or `entraclawctl stop` would be undone at once.
            match ends.link.send_if_running(Verb::Get, &cursor.headers(&session.headers)).await {
                Ok(mut reply) if reply.is_stream() => {
                    offered = true;
                    while let Some(message) = reply.next().await.transpose() {
                        match message {
                            Ok(message) => ends.host.tell(message).await,
                            Err(error) => output::warn(&error.message),
                        }
                    }
                    cursor.note(&reply);
                }
                // At the first try, a 404 may only mean that the server has no route for a GET.
                Ok(reply) if offered && session.has_id() && reply.ends_session() => {
                    if self.renew(ends, session).await.is_ok() {
                        return;
                    }
                    cursor.failures += 1;
                }
                Ok(reply) if !may_pass(reply.status) => return,
                Err(error) if error.kind() == Some(ErrorKind::Denied) => return,
                Err(error) if error.is_not_running() => {}
                _ => cursor.failures += 1,
            }
            cursor.pause().await;
        }
    }

    /// Lets the server free the session now. It would do so in time anyway.
    pub(super) async fn end(&self, ends: &Ends) {
        if let Some(session) = self.current().filter(|session| session.has_id()) {
            let _ = ends.link.send_if_running(Verb::Delete, &session.headers).await;
        }
    }
}

impl Session {
    fn has_id(&self) -> bool {
        self.headers.contains_key(SESSION_ID)
    }
}

/// The answer to an `initialize`, and the session if it was a success.
async fn open(ends: &Ends, request: &Message) -> Result<(Message, Option<Arc<Session>>)> {
    let reply = ends.link.post(request, &HeaderMap::new()).await?;
    let id = reply.headers.get(SESSION_ID).map(|id| (SESSION_ID, id.clone()));
    let mut headers = HeaderMap::from_iter(id);
    let answer =
        ends.answer(&request.id.clone().unwrap_or_default(), reply, Some(&headers)).await?;
    let session = answer.get::<String>(&["result", "protocolVersion"]).map(|version| {
        headers.insert(VERSION, headers::encode(&version));
        Arc::new(Session { headers, opening: request.clone() })
    });
    Ok((answer, session))
}

/// A 409 means that the server has yet to notice the end of the last stream.
fn may_pass(status: StatusCode) -> bool {
    matches!(status.as_u16(), 401 | 408 | 409 | 429 | 500 | 502..)
}
