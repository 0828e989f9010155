//! Requests to one entry of `[apis]`, through the daemon or a gateway.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use entraclaw_client::{AsyncClient, Error as ClientError};
use entraclaw_common::errors::{Error, Result, internal, unavailable};
use entraclaw_common::http::{self, AGENT_HEADER, ERROR_HEADER, MAX_BODY};
use hyper::body::{Bytes, Incoming};
use hyper::header::{ACCEPT, CONTENT_TYPE, HeaderMap, LOCATION};
use hyper::{Request, Response, StatusCode};
use tokio::sync::Mutex;

use super::message::Message;
use super::reply::ServerReply;
use crate::daemon::session::Session;
use crate::terminal::failure::Failure;

/// The three requests of the transport.
#[derive(Clone, Copy)]
pub(super) enum Verb<'a> {
    Post(&'a Message),
    Get,
    Delete,
}

pub(crate) struct Link {
    client: AsyncClient,
    /// Locked, so that many requests start one daemon.
    daemon: Mutex<Arc<Session>>,
    route: String,
    /// Whether the server has asked for a slash at the end of its URL.
    slash: AtomicBool,
    agent: Option<String>,
}

impl Link {
    /// `api` and `agent` are names, so they fit in a path and a header.
    pub(crate) fn new(api: &str, agent: Option<String>) -> Result<Self, Failure> {
        Ok(Self {
            client: AsyncClient::new()?,
            daemon: Arc::new(Session::new()?).into(),
            route: format!("/v1/apis/{api}"),
            slash: AtomicBool::new(false),
            agent,
        })
    }

    pub(super) async fn post(&self, message: &Message, headers: &HeaderMap) -> Result<ServerReply> {
        let reply = self.send(Verb::Post(message), headers).await?;
        // The daemon has renewed the token, but keeps no body of this size to send again.
        if reply.status == StatusCode::UNAUTHORIZED && message.text.len() > MAX_BODY {
            return self.send(Verb::Post(message), headers).await;
        }
        Ok(reply)
    }

    /// Starts the daemon if need be. There is no time limit: a call may wait for a person.
    pub(super) async fn send(&self, verb: Verb<'_>, headers: &HeaderMap) -> Result<ServerReply> {
        match self.send_if_running(verb, headers).await {
            // Nothing was sent, so nothing can run twice.
            Err(error) if error.is_not_running() => {
                self.start_daemon().await?;
                self.send_if_running(verb, headers).await
            }
            reply => reply,
        }
        .map_err(|error| match error {
            ClientError::Daemon(error) => *error,
            other => unavailable(other.message(), other.hint()),
        })
    }

    pub(super) async fn send_if_running(
        &self,
        verb: Verb<'_>,
        headers: &HeaderMap,
    ) -> Result<ServerReply, ClientError> {
        let mut response = self.send_once(verb, headers).await?;
        if self.asks_for_slash(&response) {
            self.slash.store(true, Ordering::Relaxed);
            response = self.send_once(verb, headers).await?;
        }
        let ours = response.headers().contains_key(ERROR_HEADER);
        let reply = ServerReply::new(response).await;
        if ours {
            return Err(ClientError::Daemon(http::read_error(reply.refusal.as_bytes()).into()));
        }
        Ok(reply)
    }

    async fn send_once(
        &self,
        verb: Verb<'_>,
        headers: &HeaderMap,
    ) -> Result<Response<Incoming>, ClientError> {
        let slash = if self.slash.load(Ordering::Relaxed) { "/" } else { "" };
        let uri = format!("{}{slash}", self.route);
        let either = "application/json, text/event-stream";
        let mut body = Bytes::new();
        let mut request = match verb {
            Verb::Get => Request::get(uri).header(ACCEPT, "text/event-stream"),
            Verb::Delete => Request::delete(uri).header(ACCEPT, either),
            Verb::Post(message) => {
                body = message.text.clone().into();
                Request::post(uri).header(ACCEPT, either).header(CONTENT_TYPE, "application/json")
            }
        };
        if let Some(agent) = &self.agent {
            request = request.header(AGENT_HEADER, agent);
        }
        let request = request.body(body);
        let mut request = request.map_err(|error| ClientError::Environment(error.to_string()))?;
        request.headers_mut().extend(headers.clone());
        self.client.send_once(&request).await
    }

    /// Servers that are mounted at `/mcp/` answer `/mcp` so, without running anything.
    fn asks_for_slash(&self, response: &Response<Incoming>) -> bool {
        let location = response.headers().get(LOCATION).and_then(|value| value.to_str().ok());
        let path = location.and_then(|location| location.split('?').next()?.strip_suffix('/'));
        matches!(response.status().as_u16(), 307 | 308)
            && path.is_some_and(|path| path.ends_with(&self.route))
    }

    async fn start_daemon(&self) -> Result<(), Error> {
        let daemon = self.daemon.lock().await;
        let session = daemon.clone();
        let started = tokio::task::spawn_blocking(move || session.ensure_running()).await;
        match started.map_err(|error| internal(error.to_string()))? {
            Err(Failure { error: Some(error), .. }) => Err(*error),
            _ => Ok(()),
        }
    }
}
