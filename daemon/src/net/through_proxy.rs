//! Asks an HTTP or SOCKS proxy for a connection. The HTTP client does that only for its own requests.

use std::future::{Ready, ready};
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Context, Poll};

use entraclaw_common::jwt::to_base64;
use hyper::Uri;
use hyper_util::client::legacy::connect::proxy::{SocksV4, SocksV5, Tunnel};
use hyper_util::rt::TokioIo;
use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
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
    let stream = Connected(Some(ByteByByte(match tls {
        Some(tls) => {
            Box::new(TlsConnector::from(Arc::new(tls)).connect(host.try_into()?, stream).await?)
        }
        None => Box::new(stream),
    })));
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
    Ok(opened.into_inner().0)
}

/// Stands where hyper-util's handshakes want something that connects.
struct Connected(Option<ByteByByte>);

impl Service<Uri> for Connected {
    type Response = TokioIo<ByteByByte>;
    type Error = io::Error;
    type Future = Ready<io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Uri) -> Self::Future {
        ready(self.0.take().map(TokioIo::new).ok_or(io::ErrorKind::NotConnected.into()))
    }
}

/// The handshakes drop what they have read beyond the proxy's reply, and an SSH server speaks first.
struct ByteByByte(Stream);

impl AsyncRead for ByteByByte {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut byte = [0];
        let mut one = ReadBuf::new(&mut byte[..buf.remaining().min(1)]);
        task::ready!(Pin::new(&mut self.0).poll_read(cx, &mut one))?;
        buf.put_slice(one.filled());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for ByteByByte {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    #[tokio::test]
    async fn what_comes_with_the_proxys_reply_is_the_hosts() {
        let granted: [(_, &[u8]); 4] = [
            ("http://ana:a%40b@proxy", b"HTTP/1.1 200 OK\r\nvia: a\r\n\r\n"),
            ("socks4a://proxy", b"\0\x5a\0\0\0\0\0\0"),
            ("socks5h://proxy", b"\x05\0\x05\0\0\x01\0\0\0\0\0\0"),
            ("socks5h://ana:b@proxy", b"\x05\x02\x01\0\x05\0\0\x01\0\0\0\0\0\0"),
        ];
        for (proxy, reply) in granted {
            let listener = TcpListener::bind("127.0.0.1:0").await.expect("a port");
            let stream = TcpStream::connect(listener.local_addr().expect("its address")).await;
            let (mut theirs, _) = listener.accept().await.expect("a caller");
            theirs.write_all(&[reply, b"SSH"].concat()).await.expect(proxy);
            theirs.shutdown().await.expect(proxy);
            let url = proxy.parse().expect(proxy);
            let opened = open(stream.expect(proxy), &url, None, "git.example:22").await;
            let mut banner = String::new();
            opened.expect(proxy).read_to_string(&mut banner).await.expect(proxy);
            assert_eq!(banner, "SSH", "{proxy}");
        }
    }
}
