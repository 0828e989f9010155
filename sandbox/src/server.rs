//! The listeners: all of the sandbox's network I/O and waiting.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::{convert::Infallible, io, sync::Arc, time::Duration};

use bytes::Bytes;
use http_body_util::{BodyExt, Either, Full};
use hyper::body::{Frame, Incoming};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::sync::{mpsc::UnboundedReceiver, oneshot};
use tokio_rustls::TlsAcceptor;

use crate::control::execute;
use crate::endpoints::entra::{self, device, pages};
use crate::endpoints::graph::m365::transfer;
use crate::endpoints::{self, faults, mcp};
use crate::tenant::faults::{Endpoint, Fault};
use crate::tenant::state::Shared;
use crate::wire::http::{Content, Reply, Request, split_path};
use crate::wire::ids;

/// How much of a request's body is kept. The rest is only counted.
const BODY_LIMIT: usize = 1 << 20;

/// Serves the tenant over TLS, or without `tls` the managed identity.
pub(crate) async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>, shared: Arc<Shared>) {
    loop {
        let Ok((mut stream, _)) = listener.accept().await else {
            // Most likely out of descriptors, which closing connections will mend.
            tokio::time::sleep(Duration::from_millis(20)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        shared.lock().journal.counters.connections += 1;
        let tls = tls.clone();
        let shared = shared.clone();
        tokio::spawn(async move {
            match tls {
                None => serve(&mut stream, &shared, false).await,
                Some(tls) => {
                    if let Ok(stream) = tls.accept(&mut stream).await {
                        serve(stream, &shared, true).await;
                    }
                }
            }
            // Closing is not enough under Wine, where a test's children inherit what it accepted.
            let _ = stream.shutdown().await;
        });
    }
}

async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin, shared: &Arc<Shared>, secure: bool) {
    let service = hyper::service::service_fn(|request| async move {
        let request = read(request).await.map_err(io::Error::other)?;
        let reply = route(shared, request, secure).await;
        let now = shared.lock().now();
        write(reply, now)
    });
    let connection = hyper::server::conn::http1::Builder::new()
        .auto_date_header(false)
        .serve_connection(TokioIo::new(stream), service);
    // A client that leaves, or a fault that drops it, is not the sandbox's failure.
    let _ = connection.await;
}

async fn route(shared: &Arc<Shared>, request: Request, secure: bool) -> Reply {
    if !secure {
        return answer(shared, Endpoint::ManagedIdentity, &request).await;
    }
    let endpoint = match split_path(&request.path) {
        ("sandbox", _) => {
            // Some commands wait, and this thread serves every connection.
            let shared = shared.clone();
            let task = tokio::task::spawn_blocking(move || execute::answer(&shared, &request));
            return task.await.unwrap_or_else(|_| Reply::empty(500));
        }
        ("devicelogin", _) => return device::page(&mut shared.lock(), &request),
        _ if request.path == mcp::METADATA => return mcp::metadata(&shared.lock()),
        ("transfer", _) => return transfer::answer(&mut shared.lock(), &request),
        ("portal", _) => return Reply::html(200, pages::portal()),
        ("", _) => return Reply::html(200, pages::front()),
        ("v1.0" | "beta", _) => Endpoint::Graph,
        ("apis", _) => Endpoint::Apis,
        (_, rest) => match entra::endpoint(rest) {
            Some(endpoint) => endpoint,
            None => return Reply::text(404, "The sandbox has no such route."),
        },
    };
    answer(shared, endpoint, &request).await
}

/// Takes a request through the journal, a hold and its faults to its handler.
async fn answer(shared: &Shared, endpoint: Endpoint, request: &Request) -> Reply {
    let form = request.form();
    // Under one lock, so that whoever sees a request counted knows that its fate is settled.
    let (record, target, released, mut faults) = {
        let mut state = shared.lock();
        let record = state.journal.arrive(endpoint, request, &form);
        let target = endpoints::target(&state, endpoint, request, &form);
        let released = state.faults.take_hold(&target).then(|| {
            let (release, released) = oneshot::channel();
            state.held.push(release);
            released
        });
        let faults = if released.is_none() { state.faults.take(&target) } else { Vec::new() };
        (record, target, released, faults)
    };
    shared.changed.notify_all();
    if let Some(released) = released {
        let _ = released.await;
        faults = shared.lock().faults.take(&target);
    }
    for fault in &faults {
        match fault {
            Fault::Latency { ms } => tokio::time::sleep(Duration::from_millis(*ms)).await,
            Fault::Hang => std::future::pending().await,
            _ => {}
        }
    }

    let mut state = shared.lock();
    let forced =
        faults.iter().find_map(|fault| faults::reply(fault, request, &state.url, state.now()));
    let faulted = forced.is_some();
    let reply =
        forced.unwrap_or_else(|| endpoints::answer(&mut state, endpoint, request, &form, &faults));
    if let Some(id) = record {
        state.journal.finish(id, &reply, faulted);
    }
    shared.changed.notify_all();
    reply
}

async fn read(request: hyper::Request<Incoming>) -> hyper::Result<Request> {
    let (head, mut incoming) = request.into_parts();
    let mut headers = BTreeMap::<String, String>::new();
    for (name, value) in &head.headers {
        let value = String::from_utf8_lossy(value.as_bytes());
        (headers.entry(name.to_string()))
            .and_modify(|first| *first = format!("{first}, {value}"))
            .or_insert_with(|| value.to_string());
    }
    let mut body = Vec::new();
    let mut body_length = 0;
    while let Some(frame) = incoming.frame().await {
        if let Some(data) = frame?.data_ref() {
            body_length += data.len();
            body.extend_from_slice(&data[..data.len().min(BODY_LIMIT - body.len())]);
        }
    }
    Ok(Request {
        method: head.method.to_string(),
        path: head.uri.path().into(),
        query: head.uri.query().unwrap_or_default().into(),
        headers,
        body,
        body_length,
    })
}

fn write(reply: Reply, now: i64) -> io::Result<hyper::Response<Either<Full<Bytes>, Stream>>> {
    let body = match reply.content {
        Content::Json(value) => Either::Left(value.to_string().into()),
        Content::Bytes(bytes) => Either::Left(bytes.into()),
        Content::Stream(chunks) => Either::Right(Stream(chunks)),
        Content::Dropped => return Err(io::ErrorKind::ConnectionAborted.into()),
    };
    let mut response = hyper::Response::builder()
        .status(reply.status)
        .header("date", ids::http_date(now))
        .header("cache-control", "no-store");
    for (name, value) in reply.headers {
        response = response.header(name, value);
    }
    response.body(body).map_err(io::Error::other)
}

/// A body that ends when its sender is dropped.
struct Stream(UnboundedReceiver<Bytes>);

impl hyper::body::Body for Stream {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.0.poll_recv(context).map(|chunk| chunk.map(|bytes| Ok(Frame::data(bytes))))
    }
}
