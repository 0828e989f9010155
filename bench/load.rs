//! The baseline server, and the one client that loads every server alike.

use std::convert::Infallible;
use std::io::{Read, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::{Request, Response};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, UnixListener, UnixStream};
use tokio::task::JoinSet;

pub(crate) fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// hyper, reading each request and answering with `body`: the least that an HTTP daemon can do.
pub(crate) fn bare_server(socket: &str, body: &str) {
    let body = Bytes::from_static(body.to_owned().leak().as_bytes());
    runtime().block_on(async {
        let listener = UnixListener::bind(socket).unwrap();
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(answer(stream, body.clone()));
        }
    });
}

/// The same as an API on loopback, which takes any request. Returns its address.
pub(crate) fn sink() -> SocketAddr {
    let runtime = runtime();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        runtime.block_on(async {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(answer(stream, Bytes::from_static(b"{}")));
            }
        });
    });
    address
}

async fn answer(stream: impl AsyncRead + AsyncWrite + Unpin, body: Bytes) -> hyper::Result<()> {
    let service = hyper::service::service_fn(move |request: Request<Incoming>| {
        let reply = Response::builder()
            .header("content-type", "application/json")
            .body(Full::new(body.clone()));
        async { Ok::<_, Infallible>((request.collect().await, reply.unwrap()).1) }
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    http.auto_date_header(false)
        .serve_connection(hyper_util::rt::TokioIo::new(stream), service)
        .await
}

pub(crate) fn request(agent: &str, scope: &str, secret: Option<&str>) -> Vec<u8> {
    let body = format!(r#"{{"scopes":["{scope}"],"agent":"{agent}"}}"#);
    let secret =
        secret.map(|secret| format!("authorization: Bearer {secret}\r\n")).unwrap_or_default();
    format!(
        "POST /v1/token HTTP/1.1\r\nhost: localhost\r\n{secret}content-length: {}\r\n\r\n{body}",
        body.len()
    )
    .into()
}

/// Every good reply is a short JSON object, or a stream of events in chunks.
fn is_whole(reply: &[u8]) -> bool {
    assert!(reply.starts_with(b"HTTP/1.1 200"), "{}", String::from_utf8_lossy(reply));
    reply.ends_with(b"}") || reply.ends_with(b"\r\n0\r\n\r\n")
}

/// Seconds for each round trip on one connection.
pub(crate) fn round_trips<'a>(
    mut stream: impl Read + Write,
    requests: impl Iterator<Item = &'a [u8]>,
) -> Vec<f64> {
    let mut reply = [0; 8192];
    let trip = |request| {
        let began = Instant::now();
        let mut filled = 0;
        stream.write_all(request).unwrap();
        while filled == 0 || !is_whole(&reply[..filled]) {
            filled +=
                Some(stream.read(&mut reply[filled..]).unwrap()).filter(|read| *read > 0).unwrap();
        }
        began.elapsed().as_secs_f64()
    };
    requests.map(trip).collect()
}

/// Replies on `connections` connections at once: each asks once, and then again until `length` is up.
pub(crate) async fn crowd(
    socket: &Path,
    request: &[u8],
    connections: usize,
    length: Duration,
) -> u64 {
    let mut streams = Vec::new();
    for _ in 0..connections {
        let stream = std::os::unix::net::UnixStream::connect(socket).unwrap();
        stream.set_nonblocking(true).unwrap();
        streams.push(UnixStream::from_std(stream).unwrap());
    }
    let end = Instant::now() + length;
    let mut callers = JoinSet::new();
    for mut stream in streams {
        let request = request.to_vec();
        callers.spawn(async move {
            let mut reply = Vec::with_capacity(8192);
            let mut replies = 0;
            while replies == 0 || Instant::now() < end {
                stream.write_all(&request).await.unwrap();
                reply.clear();
                while reply.is_empty() || !is_whole(&reply) {
                    assert_ne!(stream.read_buf(&mut reply).await.unwrap(), 0);
                }
                replies += 1;
            }
            replies
        });
    }
    callers.join_all().await.into_iter().sum()
}
