//! The way in for a proxied agent: an HTTP proxy on loopback, which anyone on the machine can reach.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::connections::{Connection, Holder};
use entraclaw_common::errors::{bad_request, invalid_token, unavailable};
use entraclaw_common::http::{self, Refusal, Reply};
use entraclaw_common::wire::gateway::DenialReason;
use entraclaw_common::{jwt, lock};
use entraclaw_rules::hosts::Destination;
use hyper::body::Incoming;
use hyper::header::{HOST, HeaderMap, HeaderValue, PROXY_AUTHENTICATE, PROXY_AUTHORIZATION};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::upgrade::{self, OnUpgrade};
use hyper::{Method, Request, StatusCode, Uri};
use hyper_util::rt::{TokioIo, TokioTimer};
use subtle::ConstantTimeEq;
use tokio::net::{TcpListener, TcpStream};

use super::api;
use super::front::{Duplex, Network, Onward};

const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEAD: usize = 64 << 10;

/// `gateway` is the gateway's own address. Clients differ too much in how they read `NO_PROXY`, so
/// their requests for tokens come here too.
pub async fn serve(network: Arc<Network>, listener: TcpListener, gateway: SocketAddr) {
    loop {
        let (stream, slot) = network.accept(&listener, Holder::Stranger).await;
        let caller =
            Caller { network: network.clone(), gateway, slot, connected: Mutex::new(None) };
        tokio::spawn(async move {
            tokio::select! {
                _ = caller.converse(stream) => {}
                () = caller.slot.must_close() => {}
            }
        });
    }
}

struct Caller {
    network: Arc<Network>,
    gateway: SocketAddr,
    slot: Connection,
    /// Set by a CONNECT that has succeeded.
    connected: Mutex<Option<(OnUpgrade, Onward)>>,
}

impl Caller {
    async fn converse(&self, stream: TcpStream) -> hyper::Result<()> {
        let service = service_fn(|request| async {
            Ok::<_, Infallible>(self.answer(request).await.unwrap_or_else(|it| it.reply()))
        });
        let mut server = http1::Builder::new();
        server.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD);
        server.serve_connection(TokioIo::new(stream), service).with_upgrades().await?;
        let connected = lock(&self.connected).take();
        if let Some((upgrade, onward)) = connected {
            self.network.carry(TokioIo::new(upgrade.await?), onward, &self.slot).await;
        }
        Ok(())
    }

    async fn answer(&self, mut request: Request<Incoming>) -> Result<Reply, Refusal> {
        let upstream = &self.network.gateway.upstream;
        if !self.has_secret(request.headers()) {
            // Clients first ask with none, to learn the scheme.
            if request.headers().contains_key(PROXY_AUTHORIZATION) {
                upstream.report(DenialReason::WrongSecret).await;
            }
            return Ok(challenge());
        }
        self.slot.claim(None)?;
        let to = destination(request.uri()).ok_or_else(|| {
            bad_request("the request names no host and port", "use this port as an HTTP proxy")
        })?;
        let onward = match to
            == (Destination { host: self.gateway.ip().into(), port: self.gateway.port() })
        {
            true => {
                Onward::Bytes(Box::new(TcpStream::connect(self.gateway).await.map_err(broken)?))
            }
            false => self.network.connect(to).await?,
        };
        if request.method() == Method::CONNECT {
            *lock(&self.connected) = Some((upgrade::on(&mut request), onward));
            return Ok(Reply::new(http::full("")));
        }
        match onward {
            Onward::Api { to, is_tls } => {
                api::call(upstream, request, &to, if is_tls { "https" } else { "http" }).await
            }
            Onward::Bytes(stream) => forward(request, stream).await,
        }
    }

    /// As the password of any user.
    fn has_secret(&self, headers: &HeaderMap) -> bool {
        let matches = || {
            let (scheme, login) =
                headers.get(PROXY_AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
            let login =
                jwt::from_base64(login.trim()).filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
            let password = login.splitn(2, |byte| *byte == b':').nth(1)?;
            let secret = &self.network.gateway.secrets.as_ref()?.main;
            Some(password.ct_eq(secret.expose().as_bytes()).into())
        };
        matches().unwrap_or(false)
    }
}

fn challenge() -> Reply {
    let error = invalid_token(
        "the proxy's secret is missing or wrong",
        "use the whole of HTTPS_PROXY, with its user and password",
    );
    let mut reply =
        Refusal { status: StatusCode::PROXY_AUTHENTICATION_REQUIRED, error: error.into() }.reply();
    reply
        .headers_mut()
        .insert(PROXY_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"entraclaw\""));
    reply
}

fn destination(uri: &Uri) -> Option<Destination> {
    let usual = uri.scheme_str().map(|scheme| if scheme == "https" { 443 } else { 80 });
    Destination::parse(&format!("{}:{}", uri.host()?, uri.port_u16().or(usual)?))
}

/// Passes on a request in plain HTTP, for which clients send no CONNECT.
async fn forward(
    mut request: Request<Incoming>,
    stream: Box<dyn Duplex>,
) -> Result<Reply, Refusal> {
    let uri = request.uri().clone();
    let host = uri.authority().and_then(|host| HeaderValue::try_from(host.as_str()).ok());
    let host = host.filter(|_| uri.scheme_str() == Some("http")).ok_or_else(|| {
        bad_request("only plain HTTP is passed on without CONNECT", "have the client use CONNECT")
    })?;
    http::strip_hop_by_hop(request.headers_mut());
    request.headers_mut().insert(HOST, host);
    *request.uri_mut() = uri.path_and_query().cloned().map(Uri::from).unwrap_or_default();
    let handshake = hyper::client::conn::http1::handshake(TokioIo::new(stream));
    let (mut sender, driver) = handshake.await.map_err(broken)?;
    tokio::spawn(driver);
    let mut reply = sender.send_request(request).await.map_err(broken)?;
    http::strip_hop_by_hop(reply.headers_mut());
    Ok(reply.map(http::streamed))
}

fn broken(error: impl std::fmt::Display) -> Refusal {
    unavailable(format!("the host did not answer: {error}"), "try again").into()
}
