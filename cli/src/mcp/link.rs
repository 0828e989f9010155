//! Requests to one entry of `[apis]`, through the daemon or a gateway.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use entraclaw_client::{AsyncClient, Error as ClientError};
use entraclaw_common::errors::{Error, Result, internal, unavailable};
use entraclaw_common::http::{self, AGENT_HEADER, ERROR_HEADER, MAX_BODY};
use entraclaw_common::wire::Route;
use entraclaw_common::wire::approvals::WAIT_HEADER;
use hyper::body::{Bytes, Incoming};
use hyper::header::{ACCEPT, CONTENT_TYPE, HeaderMap, LOCATION};
use hyper::{Request, Response, StatusCode};
use serde::Serialize;
use serde::de::DeserializeOwned;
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
    pub(super) route: String,
    /// Whether the server has asked for a slash at the end of its URL.
    slash: AtomicBool,
    pub(super) agent: Option<String>,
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

    pub(super) async fn send(&self, verb: Verb<'_>, headers: &HeaderMap) -> Result<ServerReply> {
        self.starting(|| self.send_if_running(verb, headers)).await
    }

    /// Starts the daemon if need be. There is no time limit: a call may wait for a person.
    pub(super) async fn starting<T, F>(&self, attempt: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = Result<T, ClientError>>,
    {
        match attempt().await {
            // Nothing was sent, so nothing can run twice.
            Err(error) if error.is_not_running() => {
                self.start_daemon().await?;
                attempt().await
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
        let request = match verb {
            Verb::Get => Request::get(uri).header(ACCEPT, "text/event-stream"),
            Verb::Delete => Request::delete(uri).header(ACCEPT, either),
            Verb::Post(message) => {
                body = message.text.clone().into();
                let post = Request::post(uri).header(ACCEPT, either);
                let post = post.header(CONTENT_TYPE, "application/json");
                message.wait_name.iter().fold(post, |post, name| post.header(WAIT_HEADER, name))
            }
        };
        let mut request = request.body(body).map_err(invalid)?;
        request.headers_mut().extend(headers.clone());
        self.exchange(request).await
    }

    /// Sends any request as the agent, and never twice.
    pub(super) async fn exchange(
        &self,
        mut request: Request<Bytes>,
    ) -> Result<Response<Incoming>, ClientError> {
        if let Some(agent) = &self.agent {
            request.headers_mut().insert(AGENT_HEADER, agent.try_into().map_err(invalid)?);
        }
        self.client.send_once(&request).await
    }

    /// Asks the daemon something that changes nothing. This starts no daemon.
    pub(super) async fn ask<Q: Serialize, R: DeserializeOwned>(
        &self,
        route: Route<Q, R>,
        query: &Q,
    ) -> Result<R, ClientError> {
        let body = match route.method {
            "GET" => Vec::new(),
            _ => serde_json::to_vec(query).map_err(invalid)?,
        };
        let request = Request::builder().method(route.method).uri(route.path()).body(body.into());
        let reply = self.client.send(&request.map_err(invalid)?).await?;
        let answer = match reply.status().is_success() {
            true => http::read_reply(reply.body()),
            false => Err(http::read_error(reply.body())),
        };
        answer.map_err(|error| ClientError::Daemon(error.into()))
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

fn invalid(error: impl ToString) -> ClientError {
    ClientError::Environment(error.to_string())
}
