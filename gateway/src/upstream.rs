//! The way to the daemon. Every request takes its path from [`Upstream::request`].

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use entraclaw_client::AsyncClient;
use entraclaw_common::errors::{Error, ErrorKind, bad_request, internal, unavailable};
use entraclaw_common::http::{self, MAX_BODY, Refusal, Reply};
use entraclaw_common::pipe;
use entraclaw_common::report::{AgentReport, STATUS};
use entraclaw_common::wire::Route;
use entraclaw_common::wire::calls::{DOWNLOAD, UPLOAD};
use entraclaw_common::wire::gateway::{
    AGENTS_PREFIX, CALLER_HEADER, DenialReason, GATEWAY_DENIAL, GatewayDenial,
};
use entraclaw_common::wire::network::{CALL_AT_ADDRESS, PLACE_HEADER, TUNNEL};
use entraclaw_rules::Effects;
use entraclaw_rules::hosts::Destination;
use hyper::body::{Body, Incoming};
use hyper::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, Response};
use percent_encoding::{CONTROLS, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};

const REPORT_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Upstream {
    client: AsyncClient,
    prefix: String,
    command: OnceLock<HeaderValue>,
    revive: Arc<dyn Fn() -> bool + Send + Sync>,
    reviving: tokio::sync::Mutex<()>,
    reporting: tokio::sync::Mutex<()>,
}

impl Upstream {
    /// `agents` are names as config.toml allows them. `revive` starts the daemon if that is allowed,
    /// and says whether it is running.
    pub fn new(
        client: AsyncClient,
        agents: &[String],
        revive: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Self {
        let prefix = format!("{AGENTS_PREFIX}{}", agents.join(","));
        Self {
            client,
            prefix,
            command: OnceLock::new(),
            revive: Arc::new(revive),
            reviving: ().into(),
            reporting: ().into(),
        }
    }

    /// Names the command to which the audit trail puts down all that follows.
    pub fn attribute_to(&self, pid: u32, program: &str) {
        if let Ok(value) = format!("{pid} {}", utf8_percent_encode(program, CONTROLS)).try_into() {
            let _ = self.command.set(value);
        }
    }

    pub(crate) fn request<B>(
        &self,
        method: Method,
        target: &str,
        mut headers: HeaderMap,
        body: B,
    ) -> Result<Request<B>, Refusal> {
        // Without its slash, a target would run on into the last agent's name.
        let uri = target
            .starts_with('/')
            .then(|| format!("{}{target}", self.prefix).parse().ok())
            .flatten();
        let mut request = Request::new(body);
        *request.uri_mut() =
            uri.ok_or_else(|| bad_request("the path is not valid", "percent-encode it"))?;
        http::strip_hop_by_hop(&mut headers);
        headers.remove(AUTHORIZATION);
        headers.remove(CALLER_HEADER);
        headers.extend(self.command.get().map(|command| (CALLER_HEADER, command.clone())));
        *request.method_mut() = method;
        *request.headers_mut() = headers;
        Ok(request)
    }

    /// Passes on a request in our own protocol.
    pub(crate) async fn pass(&self, head: Parts, body: Incoming) -> Result<Reply, Refusal> {
        let target = head.uri.path_and_query().map_or("", |target| target.as_str());
        if !is_streamed(head.uri.path()) {
            let request =
                self.request(head.method, target, HeaderMap::new(), http::read_body(body).await?)?;
            return Ok(self.send(&request).await?.map(http::full));
        }
        if body.size_hint().exact().is_some_and(|length| length <= MAX_BODY as u64) {
            let request =
                self.request(head.method, target, head.headers, http::read_body(body).await?)?;
            return Ok(self.stream(&request).await?.map(http::streamed));
        }
        // A stream can be sent only once, so first make sure that the daemon is there.
        self.agents().await?;
        let request = self.request(head.method.clone(), target, head.headers, body)?;
        let reply = self.client.stream(request).await;
        Ok(reply.map_err(|error| unanswered(&head.method, error))?.map(http::streamed))
    }

    /// A connection to `to`, whose bytes the daemon carries.
    pub(crate) async fn tunnel(
        &self,
        to: &Destination,
    ) -> Result<impl AsyncRead + AsyncWrite + Send + Unpin + use<>, Refusal> {
        let (ours, theirs) = tokio::io::duplex(pipe::PIECE);
        let place = HeaderValue::try_from(to.to_string()).into_iter();
        let headers = place.map(|place| (PLACE_HEADER, place)).collect();
        let request = self.request(Method::POST, &TUNNEL.path(), headers, pipe::body_of(theirs))?;
        let (head, body) = self.client.stream(request).await.map_err(away)?.into_parts();
        if !head.status.is_success() {
            let error = http::read_error(&http::read_body(body).await?).into();
            return Err(Refusal { status: head.status, error });
        }
        Ok(tokio::io::join(pipe::reader_of(body), ours))
    }

    /// Sends an API call, and streams its reply.
    pub(crate) async fn stream(
        &self,
        request: &Request<Bytes>,
    ) -> Result<Response<Incoming>, Refusal> {
        let reply = self.reviving(|| self.client.send_once(request)).await;
        reply.map_err(|error| unanswered(request.method(), error))
    }

    async fn send(&self, request: &Request<Bytes>) -> Result<Response<Bytes>, Refusal> {
        self.reviving(|| self.client.send(request)).await.map_err(away)
    }

    async fn reviving<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, entraclaw_client::Error>
    where
        F: Future<Output = Result<T, entraclaw_client::Error>>,
    {
        match attempt().await {
            Err(error) if error.is_not_running() => {
                let one_at_a_time = self.reviving.lock().await;
                let revive = self.revive.clone();
                let revived =
                    tokio::task::spawn_blocking(move || revive()).await.unwrap_or_default();
                drop(one_at_a_time);
                if revived { attempt().await } else { Err(error) }
            }
            reply => reply,
        }
    }

    pub(crate) async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T, Refusal> {
        let body = serde_json::to_vec(body).map_err(|error| internal(error.to_string()))?;
        decode(&self.send(&self.request(Method::POST, path, HeaderMap::new(), body.into())?).await?)
    }

    /// Gets a denial of our own into the audit trail.
    pub(crate) async fn audited<T>(&self, decision: Result<T, Error>) -> Result<T, Refusal> {
        if decision.as_ref().is_err_and(|error| error.kind == ErrorKind::Denied) {
            self.report(DenialReason::NotOffered).await;
        }
        Ok(decision?)
    }

    /// Anyone on the machine can bring this about, so it starts no daemon and takes one connection.
    pub(crate) async fn report(&self, reason: DenialReason) {
        let body = serde_json::to_vec(&GatewayDenial { reason }).unwrap_or_default().into();
        if let Ok(request) =
            self.request(Method::POST, &GATEWAY_DENIAL.path(), HeaderMap::new(), body)
        {
            let send = async {
                let _one_at_a_time = self.reporting.lock().await;
                self.client.send(&request).await
            };
            let _ = tokio::time::timeout(REPORT_TIMEOUT, send).await;
        }
    }

    pub async fn get<R: DeserializeOwned>(&self, route: Route<(), R>) -> Result<R, Refusal> {
        let request = self.request(Method::GET, &route.path(), HeaderMap::new(), Bytes::new())?;
        decode(&self.send(&request).await?)
    }

    pub(crate) async fn ask<Q: Serialize, R: DeserializeOwned>(
        &self,
        route: Route<Q, R>,
        request: &Q,
    ) -> Result<R, Refusal> {
        self.post(&route.path(), request).await
    }

    /// The agents as they are configured now, the default first.
    pub async fn agents(&self) -> Result<Vec<AgentReport>, Refusal> {
        Ok(self.get(STATUS).await?.agents)
    }
}

/// Whether a route's bodies may be of any length, and its headers matter.
fn is_streamed(path: &str) -> bool {
    path.contains("/v1/apis/")
        || [CALL_AT_ADDRESS, UPLOAD, &TUNNEL.path(), &DOWNLOAD.path()]
            .iter()
            .any(|it| path.ends_with(it))
}

pub(crate) fn decode<T: DeserializeOwned>(reply: &Response<Bytes>) -> Result<T, Refusal> {
    if !reply.status().is_success() {
        return Err(Refusal {
            status: reply.status(),
            error: http::read_error(reply.body()).into(),
        });
    }
    Ok(http::read_reply(reply.body())?)
}

fn away(error: entraclaw_client::Error) -> Refusal {
    unavailable(error.message(), error.hint()).into()
}

/// A daemon that was there may have passed a change on before it went away.
fn unanswered(method: &Method, error: entraclaw_client::Error) -> Refusal {
    let may_have_run = Effects::is_change(method.as_str()) && !error.is_not_running();
    let mut refusal = away(error);
    if may_have_run {
        refusal.may_have_run();
    }
    refusal
}
