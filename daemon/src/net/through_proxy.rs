//! Asks an HTTP or SOCKS proxy for a connection. The HTTP client does that only for its own requests.

use std::future::{Ready, ready};
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};

use entraclaw_common::jwt::to_base64;
use hyper::Uri;
use hyper_util::client::legacy::connect::proxy::{SocksV4, SocksV5, Tunnel};
use hyper_util::rt::TokioIo;
use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tower_service::Service;
use url::Url;

use super::lookups::BoxError;

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Sync + Unpin> Duplex for S {}

pub(crate) type Stream = Box<dyn Duplex>;

/// `stream` leads to `proxy`. `target` is `host:port`.
pub(super) async fn open(
    stream: TcpStream,
    proxy: &Url,
    tls: Option<ClientConfig>,
    target: &str,
) -> Result<Stream, BoxError> {
    let host = proxy.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned();
    let stream = Connected(Some(match tls {
        Some(tls) => {
            Box::new(TlsConnector::from(Arc::new(tls)).connect(host.try_into()?, stream).await?)
        }
        None => Box::new(stream),
    }));
    let [user, password] = [proxy.username(), proxy.password().unwrap_or_default()]
        .map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned());
    let has_login = !user.is_empty();
    let target: Uri = format!("https://{target}").parse()?;
    let unused = Uri::default();
    let opened = match proxy.scheme() {
        "socks4" | "socks4a" => SocksV4::new(unused, stream).call(target).await?,
        "socks5" | "socks5h" if has_login => {
            SocksV5::new(unused, stream).with_auth(user, password).call(target).await?
        }
        "socks5" | "socks5h" => SocksV5::new(unused, stream).call(target).await?,
        _ if has_login => {
            let login = format!("Basic {}", to_base64(format!("{user}:{password}"))).try_into()?;
            Tunnel::new(unused, stream).with_auth(login).call(target).await?
        }
        _ => Tunnel::new(unused, stream).call(target).await?,
    };
    Ok(opened.into_inner())
}

/// Stands where hyper-util's handshakes want something that connects.
struct Connected(Option<Stream>);

impl Service<Uri> for Connected {
    type Response = TokioIo<Stream>;
    type Error = io::Error;
    type Future = Ready<io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Uri) -> Self::Future {
        ready(self.0.take().map(TokioIo::new).ok_or(io::ErrorKind::NotConnected.into()))
    }
}
