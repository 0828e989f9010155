use std::error::Error as _;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;
use entraclaw_proto::{Account, Status, Token, TokenRequest, ValidateRequest};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Body, Incoming};
use hyper::client::conn::http1;
use hyper::header::{AUTHORIZATION, HOST, HeaderValue};
use hyper::http::uri::{Authority, Scheme};
use hyper::{Method, Request, Response, Uri};
use hyper_util::client::legacy;
use hyper_util::rt::TokioExecutor;
use serde::de::DeserializeOwned;
use tokio::time::{sleep, timeout};

use crate::endpoint::Endpoint;
use crate::error::Error;
use crate::transport::connector::{self, Connector};
use crate::wire::{self, Accounts, Claims, Outgoing, Validated};

/// Half as long as the daemon keeps one, so that no call is sent as it hangs up.
const KEEP_IDLE: Duration = Duration::from_secs(5);

/// [`Client`](crate::Client) for tokio. It needs a runtime with I/O and time enabled.
///
/// ```no_run
/// # async fn run() -> Result<(), entraclaw_client::Error> {
/// let token = entraclaw_client::AsyncClient::new()?.token("User.Read").await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct AsyncClient {
    endpoint: Arc<Endpoint>,
    pool: legacy::Client<Connector, Full<Bytes>>,
    /// Whether the last request was answered. The pool drops a closed connection without a word, so
    /// only this tells a daemon that is restarting from one that was never there.
    was_answered: Arc<AtomicBool>,
}

// Only its boxed executor and timer keep these from the pool, whose state is behind a mutex.
impl UnwindSafe for AsyncClient {}
impl RefUnwindSafe for AsyncClient {}

impl AsyncClient {
    /// See [`Client::new`](crate::Client::new).
    pub fn new() -> Result<Self, Error> {
        Endpoint::from_env().map(Self::of)
    }

    /// See [`Client::with_socket`](crate::Client::with_socket).
    pub fn with_socket(path: impl Into<PathBuf>) -> Self {
        Self::of(Endpoint::Local(path.into()))
    }

    /// See [`Client::with_gateway`](crate::Client::with_gateway).
    pub fn with_gateway(url: &str, secret: &str) -> Result<Self, Error> {
        Endpoint::gateway(url, secret).map(Self::of)
    }

    fn of(endpoint: Endpoint) -> Self {
        let endpoint = Arc::new(endpoint);
        let pool = legacy::Client::builder(TokioExecutor::new())
            .pool_max_idle_per_host(wire::MAX_IDLE)
            .pool_idle_timeout(KEEP_IDLE)
            .build(Connector(endpoint.clone()));
        Self { endpoint, pool, was_answered: Arc::default() }
    }

    /// See [`Client::token`](crate::Client::token).
    pub async fn token(&self, request: impl Into<TokenRequest>) -> Result<Token, Error> {
        self.call(Outgoing::token(&request.into())).await
    }

    /// See [`Client::obo`](crate::Client::obo).
    pub async fn obo(
        &self,
        request: impl Into<TokenRequest>,
        assertion: &str,
    ) -> Result<Token, Error> {
        self.call(Outgoing::obo(request.into(), assertion)).await
    }

    /// See [`Client::validate`](crate::Client::validate).
    pub async fn validate(&self, request: &ValidateRequest) -> Result<Claims, Error> {
        Ok(self.call::<Validated>(Outgoing::json("POST", "/v1/validate", request)).await?.claims)
    }

    /// See [`Client::status`](crate::Client::status).
    pub async fn status(&self) -> Result<Status, Error> {
        self.call(Outgoing::bare("GET", "/v1/status")).await
    }

    /// See [`Client::accounts`](crate::Client::accounts).
    pub async fn accounts(&self) -> Result<Vec<Account>, Error> {
        Ok(self.call::<Accounts>(Outgoing::bare("GET", "/v1/accounts")).await?.accounts)
    }

    async fn call<T: DeserializeOwned>(&self, call: Outgoing) -> Result<T, Error> {
        let request = Request::builder().method(call.method).uri(call.path).body(call.body.into());
        let reply =
            self.send(&request.map_err(|error| Error::Protocol(error.to_string()))?).await?;
        wire::decode(reply.status().as_u16(), reply.body())
    }

    /// Sends a whole request and reads the whole reply. After a hang-up it sends it again, so a
    /// call to an API must use [`send_once`](Self::send_once). For entraclaw's gateway alone.
    #[doc(hidden)]
    pub async fn send(&self, request: &Request<Bytes>) -> Result<Response<Bytes>, Error> {
        let attempts = async {
            let was_answered = self.was_answered.load(Ordering::Relaxed);
            let may_be_restarting =
                |error: &Error| error.is_hang_up() || was_answered && error.is_not_running();
            let mut reply = self.send_pooled(request).await;
            if reply.as_ref().is_err_and(may_be_restarting) {
                reply = self.reconnect(request).await;
            }
            self.was_answered.store(reply.is_ok(), Ordering::Relaxed);
            reply
        };
        let late = |_| self.endpoint.unreachable(io::ErrorKind::TimedOut.into());
        timeout(wire::TIMEOUT, attempts).await.map_err(late)?
    }

    /// Streams a request and its reply, on a connection of their own, since a stream cannot be
    /// sent twice. For entraclaw's gateway and command alone.
    #[doc(hidden)]
    pub async fn stream<B>(&self, request: Request<B>) -> Result<Response<Incoming>, Error>
    where
        B: Body<Data = Bytes, Error: Into<Box<dyn std::error::Error + Send + Sync>>>
            + Send
            + 'static,
    {
        let stream = connector::connect(&self.endpoint).await;
        let stream = stream.map_err(|error| self.endpoint.unreachable(error))?;
        let (mut connection, driver) =
            http1::handshake(stream).await.map_err(|error| self.failed(&error))?;
        tokio::spawn(driver);
        connection.send_request(self.address(request)?).await.map_err(|error| self.failed(&error))
    }

    /// Sends a whole request on a kept connection, never twice, and streams the reply. For
    /// entraclaw's gateway and command alone.
    #[doc(hidden)]
    pub async fn send_once(&self, request: &Request<Bytes>) -> Result<Response<Incoming>, Error> {
        // The pool would drop a CONNECT's path, and with it a gateway's agents.
        if request.method() == Method::CONNECT {
            return self.stream(request.clone().map(Full::new)).await;
        }
        let mut request = self.address(request.clone().map(Full::new))?;
        // The pool files its connections under these, and does not send them.
        let mut uri = request.uri().clone().into_parts();
        uri.scheme = Some(Scheme::HTTP);
        uri.authority = Some(Authority::from_static("localhost"));
        *request.uri_mut() =
            Uri::from_parts(uri).map_err(|error| Error::Protocol(error.to_string()))?;
        self.pool.request(request).await.map_err(|error| self.pool_failed(&error))
    }

    async fn send_pooled(&self, request: &Request<Bytes>) -> Result<Response<Bytes>, Error> {
        self.read_whole(self.send_once(request).await?).await
    }

    /// On new connections, since the pool's others may be as dead as the one that has just failed.
    async fn reconnect(&self, request: &Request<Bytes>) -> Result<Response<Bytes>, Error> {
        let deadline = tokio::time::Instant::now() + wire::RECONNECT_FOR;
        while tokio::time::Instant::now() < deadline {
            match self.send_unpooled(request).await {
                Err(error) if error.is_not_running() => sleep(wire::RECONNECT_PAUSE).await,
                reply => return reply,
            }
        }
        self.send_unpooled(request).await
    }

    async fn send_unpooled(&self, request: &Request<Bytes>) -> Result<Response<Bytes>, Error> {
        self.read_whole(self.stream(request.clone().map(Full::new)).await?).await
    }

    async fn read_whole(&self, reply: Response<Incoming>) -> Result<Response<Bytes>, Error> {
        let (head, body) = reply.into_parts();
        let cut_short = |_| self.endpoint.unreachable(io::ErrorKind::UnexpectedEof.into());
        let body = Limited::new(body, wire::MAX_REPLY).collect().await.map_err(cut_short)?;
        Ok(Response::from_parts(head, body.to_bytes()))
    }

    fn address<B>(&self, mut request: Request<B>) -> Result<Request<B>, Error> {
        let value = |text: &str| {
            HeaderValue::from_str(text).map_err(|error| Error::Environment(error.to_string()))
        };
        request.headers_mut().insert(HOST, value(&self.endpoint.host())?);
        if let Some(authorization) = self.endpoint.authorization() {
            request.headers_mut().insert(AUTHORIZATION, value(authorization)?);
        }
        Ok(request)
    }

    fn pool_failed(&self, error: &legacy::Error) -> Error {
        let cause = error.source();
        let Some(refusal) = cause.and_then(|cause| cause.downcast_ref::<io::Error>()) else {
            return self.failed(cause.unwrap_or(error));
        };
        // The pool only lends its cause. The system's code tells a sandbox from a file's mode.
        self.endpoint.unreachable(match refusal.raw_os_error() {
            Some(code) => io::Error::from_raw_os_error(code),
            None => io::Error::new(refusal.kind(), refusal.to_string()),
        })
    }

    fn failed(&self, error: &(dyn std::error::Error + 'static)) -> Error {
        if error.downcast_ref().is_some_and(hyper::Error::is_parse) {
            return Error::Protocol("it is not HTTP".into());
        }
        self.endpoint.unreachable(io::Error::new(io::ErrorKind::ConnectionReset, error.to_string()))
    }
}

impl fmt::Debug for AsyncClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncClient").field(&self.endpoint).finish()
    }
}
