//! Stands in for an API at its real address, and makes a call of each request.

use std::io;
use std::time::Duration;

use entraclaw_common::connections::Connection;
use entraclaw_common::errors::{Error, bad_request, misconfigured};
use entraclaw_common::http::{self, AGENT_HEADER, Refusal, Reply};
use entraclaw_common::jwt::Claims;
use entraclaw_common::serve::serve_connection;
use entraclaw_common::wire::calls::URL_HEADER;
use entraclaw_common::wire::network::{AGENT_CLAIM, CALL_AT_ADDRESS, PLACE_HEADER};
use entraclaw_rules::hosts::Destination;
use hyper::body::Incoming;
use hyper::header::{HOST, HeaderMap, HeaderValue, UPGRADE};
use hyper::http::uri::Authority;
use hyper::{Request, StatusCode, Uri};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::admission;
use crate::upstream::Upstream;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// The error is what the person should hear, if anything: clients open connections that they never use.
pub(super) async fn shake_hands<S: AsyncRead + AsyncWrite + Unpin>(
    tls: &TlsAcceptor,
    stream: S,
    to: &Destination,
) -> Result<TlsStream<S>, Option<Error>> {
    let shaken = timeout(HANDSHAKE_TIMEOUT, tls.accept(stream)).await.map_err(|_| None)?;
    shaken.map_err(|error| explain(&error, to))
}

fn explain(error: &io::Error, to: &Destination) -> Option<Error> {
    let (what, hint) = match error.get_ref()?.downcast_ref()? {
        rustls::Error::NoApplicationProtocol => ("insists on HTTP/2", "let it use HTTP/1.1"),
        // Some clients send their alert in the wrong keys.
        rustls::Error::AlertReceived(_) | rustls::Error::DecryptError => (
            "did not trust the certificate of this run",
            "have it trust the file in SSL_CERT_FILE, and pin no certificate. If the API is new in config.toml, run the command again",
        ),
        _ => ("did not speak TLS 1.2 or 1.3", "use an https:// address"),
    };
    Some(misconfigured(format!("a client of {to} {what}"), hint))
}

pub(super) async fn serve(
    upstream: &Upstream,
    stream: impl AsyncRead + AsyncWrite + Unpin,
    to: &Destination,
    scheme: &str,
    slot: &Connection,
) {
    let answer = |request| async move {
        call(upstream, request, to, scheme).await.unwrap_or_else(|refusal| refusal.reply())
    };
    serve_connection(stream, slot, answer).await;
}

/// `request` came on a connection to `to`. The daemon checks that it is for that host too.
pub(super) async fn call(
    upstream: &Upstream,
    request: Request<Incoming>,
    to: &Destination,
    scheme: &str,
) -> Result<Reply, Refusal> {
    let (mut head, body) = request.into_parts();
    if is_websocket(&head.headers) {
        // No rule could judge its messages. Clients take this status as the sign to use plain requests.
        let error = bad_request("a WebSocket to an API is not passed on", "use plain requests");
        return Err(Refusal { status: StatusCode::UPGRADE_REQUIRED, error: error.into() });
    }
    let named = || Authority::try_from(head.headers.get(HOST)?.as_bytes()).ok();
    let host = head.uri.authority().cloned().or_else(named);
    // The daemon then denies it as another host's, and records that.
    let host = host.unwrap_or(Authority::from_static("none.invalid"));
    let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
    let url = format!("{scheme}://{host}{}", http::escape_target(target));
    let stand_in = admission::bearer(&head.headers).and_then(Claims::of).unwrap_or_default();

    http::strip_hop_by_hop(&mut head.headers);
    head.headers.remove(AGENT_HEADER);
    let agent = stand_in.text(AGENT_CLAIM).map(|agent| (AGENT_HEADER, agent.to_owned()));
    for (name, value) in
        [(URL_HEADER, url), (PLACE_HEADER, to.to_string())].into_iter().chain(agent)
    {
        let value = HeaderValue::try_from(value);
        head.headers
            .insert(name, value.map_err(|_| bad_request("the request is not valid", "mend it"))?);
    }
    head.uri = Uri::from_static(CALL_AT_ADDRESS);
    upstream.pass(head, body).await
}

fn is_websocket(headers: &HeaderMap) -> bool {
    let mut offers = headers.get_all(UPGRADE).iter().filter_map(|value| value.to_str().ok());
    offers.any(|offer| offer.to_ascii_lowercase().contains("websocket"))
}
