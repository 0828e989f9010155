use std::io::Write;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use std::{fmt, io, thread};

use entraclaw_proto::{Account, Login, LoginRequest, Status, Token, TokenRequest, ValidateRequest};
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::endpoint::Endpoint;
use crate::error::Error;
use crate::sync::lock;
use crate::transport::Stream;
use crate::wire::{Accounts, Claims, Outgoing, Validated};
use crate::{transport, wire};

/// A blocking client. It connects at first need, keeps its connection, and reconnects after the
/// daemon restarts. Threads may share it, and clones share its connections.
#[derive(Clone)]
pub struct Client {
    endpoint: Arc<Endpoint>,
    idle: Arc<Mutex<Vec<Box<dyn Stream>>>>,
}

impl Client {
    /// A client of `ENTRACLAW_URL` if that is set, else of `ENTRACLAW_SOCKET`, else of the
    /// user's own daemon. It never falls back from one to the next.
    pub fn new() -> Result<Self, Error> {
        Endpoint::from_env().map(Self::of)
    }

    /// A client of the socket at `path`. On Windows, `path` is a pipe or a file that names one.
    pub fn with_socket(path: impl Into<PathBuf>) -> Self {
        Self::of(Endpoint::Local(path.into()))
    }

    /// A client of the gateway at `url`, which is on loopback.
    pub fn with_gateway(url: &str, secret: &str) -> Result<Self, Error> {
        Endpoint::gateway(url, secret).map(Self::of)
    }

    fn of(endpoint: Endpoint) -> Self {
        Self { endpoint: endpoint.into(), idle: Arc::default() }
    }

    /// Gets a token. This never waits for a person.
    pub fn token(&self, request: impl Into<TokenRequest>) -> Result<Token, Error> {
        self.call(&Outgoing::token(&request.into()))
    }

    /// Exchanges `assertion`, a user's token that this program received, on that user's behalf.
    ///
    /// ```no_run
    /// # use entraclaw_client::{Client, TokenRequest};
    /// # let received = "";
    /// let request = TokenRequest::new("Mail.Read").agent("middle-tier");
    /// let token = Client::new()?.obo(request, received)?;
    /// # Ok::<(), entraclaw_client::Error>(())
    /// ```
    pub fn obo(&self, request: impl Into<TokenRequest>, assertion: &str) -> Result<Token, Error> {
        self.call(&Outgoing::obo(request.into(), assertion))
    }

    /// Checks a token that this program received, and returns what it says.
    pub fn validate(&self, request: &ValidateRequest) -> Result<Claims, Error> {
        Ok(self.call::<Validated>(&Outgoing::json("POST", "/v1/validate", request))?.claims)
    }

    /// Asks how the daemon is.
    pub fn status(&self) -> Result<Status, Error> {
        self.call(&Outgoing::bare("GET", "/v1/status"))
    }

    /// Lists everyone who has signed in.
    pub fn accounts(&self) -> Result<Vec<Account>, Error> {
        Ok(self.call::<Accounts>(&Outgoing::bare("GET", "/v1/accounts"))?.accounts)
    }

    /// Signs out the account with this ID or user name, and lists those that remain.
    pub fn logout(&self, account: &str) -> Result<Vec<Account>, Error> {
        Ok(self.call::<Accounts>(&Outgoing::on("DELETE", "/v1/accounts", account))?.accounts)
    }

    /// Begins a sign-in. Show the person its `url` and `user_code`, then call
    /// [`poll_login`](Self::poll_login) until it is done.
    pub fn start_login(&self, request: &LoginRequest) -> Result<Login, Error> {
        self.call(&Outgoing::json("POST", "/v1/logins", request))
    }

    /// Waits up to 10 seconds for a sign-in to end.
    pub fn poll_login(&self, id: &str) -> Result<Login, Error> {
        self.call(&Outgoing::on("GET", "/v1/logins", id))
    }

    /// Gives up on a sign-in.
    pub fn cancel_login(&self, id: &str) -> Result<(), Error> {
        self.call::<IgnoredAny>(&Outgoing::on("DELETE", "/v1/logins", id)).map(drop)
    }

    /// For `entraclawctl` alone. Any release may change it.
    #[doc(hidden)]
    pub fn request<T: DeserializeOwned>(
        &self,
        method: &'static str,
        path: &str,
        body: Option<&impl Serialize>,
    ) -> Result<T, Error> {
        self.call(&body.map_or_else(
            || Outgoing::bare(method, path),
            |body| Outgoing::json(method, path, body),
        ))
    }

    fn call<T: DeserializeOwned>(&self, call: &Outgoing) -> Result<T, Error> {
        let request = call.encode(&self.endpoint);
        let kept = lock(&self.idle).pop();
        let mut reply = self.exchange(kept, &request);
        if reply.as_ref().is_err_and(Error::is_hang_up) {
            reply = self.exchange(None, &request);
            let deadline = Instant::now() + wire::RECONNECT_FOR;
            while reply.as_ref().is_err_and(Error::is_not_running) && Instant::now() < deadline {
                thread::sleep(wire::RECONNECT_PAUSE);
                reply = self.exchange(None, &request);
            }
        }
        let (status, body) = reply?;
        wire::decode(status, &body)
    }

    fn exchange(
        &self,
        kept: Option<Box<dyn Stream>>,
        request: &[u8],
    ) -> Result<(u16, Vec<u8>), Error> {
        let attempt = || {
            let mut stream = kept.map_or_else(|| transport::connect(&self.endpoint), Ok)?;
            // A refusal can arrive, and the connection close, before a large request is all sent.
            let reply = match stream.write_all(request) {
                Err(error) if error.kind() != io::ErrorKind::BrokenPipe => return Err(error),
                _ => wire::read_reply(&mut stream)?,
            };
            let mut idle = lock(&self.idle);
            if idle.len() < wire::MAX_IDLE {
                idle.push(stream);
            }
            Ok(reply)
        };
        attempt().map_err(|error| match error.kind() {
            io::ErrorKind::InvalidData => Error::Protocol(error.to_string()),
            _ => self.endpoint.unreachable(error),
        })
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Client").field(&self.endpoint).finish()
    }
}
