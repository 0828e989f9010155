//! The accept loop of the daemon and of a gateway, with the limits that both keep.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::{Body, Incoming};
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::connections::{Connection, Connections, Holder, gave_way};
use super::hang_up::Watched;
use super::http::{MAX_BODY, READ_TIMEOUT, Refusal, Reply};
use super::metered::Metered;
use super::work::catch_panic;
use crate::values::errors::Error;

/// How long a caller has to take a refusal before we hang up.
const LINGER: Duration = Duration::from_secs(1);
/// How long requests under way may take to finish once we are told to stop.
const DRAIN: Duration = Duration::from_secs(3);
/// A connection accepted just before the stop gets this long to send its request.
const LAST_CALL: Duration = Duration::from_millis(50);
/// For a listener that expects a caller or two, as a sign-in's does.
const FEW_CONNECTIONS: usize = 256;
const CLOSE: HeaderValue = HeaderValue::from_static("close");

/// The process at the other end of a connection, as the system reports it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peer {
    pub pid: Option<u32>,
    /// Whether it is known to run as our own user.
    pub same_user: bool,
}

impl Peer {
    fn holder(self) -> Holder {
        match self {
            Self { pid: None, same_user: false } => Holder::Stranger,
            Self { pid, .. } => Holder::Process(pid),
        }
    }
}

pub trait Listener: Send + 'static {
    type Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static;

    /// Must lose no connection if it is cancelled.
    fn accept(&mut self) -> impl Future<Output = io::Result<(Self::Stream, Peer)>> + Send;
}

impl Listener for TcpListener {
    type Stream = TcpStream;

    async fn accept(&mut self) -> io::Result<(TcpStream, Peer)> {
        let (stream, _) = TcpListener::accept(self).await?;
        stream.set_nodelay(true)?;
        Ok((stream, Peer::default()))
    }
}

pub trait Handler: Send + Sync + 'static {
    /// What is known about one connection.
    type Caller: Send + Sync + 'static;

    fn admit(&self, peer: Peer) -> Result<Self::Caller, Error>;

    fn connections(&self) -> Arc<Connections> {
        Connections::new(FEW_CONNECTIONS, |_| ())
    }

    /// Whether this request shows that its sender belongs here. It is asked where the system does
    /// not name the peer, whose connection is a stranger's until then.
    fn vouches_for(&self, _: &Request<Incoming>) -> bool {
        false
    }

    /// The agent that a connection with this first request counts against, in place of its process.
    fn agent_of(&self, _: &Request<Incoming>) -> Option<Arc<str>> {
        None
    }

    fn handle(
        &self,
        caller: &Self::Caller,
        request: Request<Incoming>,
    ) -> impl Future<Output = Reply> + Send;
}

/// Serves until `stop` completes, then lets the requests under way finish.
pub async fn serve<H: Handler>(
    mut listener: impl Listener,
    handler: Arc<H>,
    stop: impl Future<Output = ()>,
) {
    let connections = handler.connections();
    // They count against no holder, and must not use up the descriptors.
    let refusals = Arc::new(Semaphore::new(connections.spare()));
    let mut stop = pin!(stop);
    loop {
        let accepted = tokio::select! {
            biased;
            () = &mut stop => break,
            accepted = listener.accept() => accepted,
        };
        let (stream, peer) = match accepted {
            Ok(connection) => connection,
            Err(error) => {
                // Most likely we are out of descriptors, which passes as connections close.
                tracing::warn!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let admitted = handler.admit(peer);
        match admitted.and_then(|caller| Ok((caller, connections.admit(peer.holder())?))) {
            Ok((caller, slot)) => {
                let handler = handler.clone();
                let is_known = peer.holder() != Holder::Stranger;
                tokio::spawn(async move {
                    let claim = |request: &_| {
                        (is_known || handler.vouches_for(request))
                            .then(|| slot.claim(handler.agent_of(request)))
                    };
                    let answer = |request| handler.handle(&caller, request);
                    converse(stream, &slot, ADMITTED, claim, answer).await;
                });
            }
            // So that the caller learns why.
            Err(error) => {
                let Ok(place) = refusals.clone().try_acquire_owned() else { continue };
                tokio::spawn(async move {
                    answer_once(stream, |_| Refusal::from(error.clone()).reply()).await;
                    drop(place);
                });
            }
        }
    }
    drop(listener);
    let _ = timeout(DRAIN, connections.close_all()).await;
}

/// Serves one connection that its caller has accepted, and that `slot` counts already.
pub async fn serve_connection<F: Future<Output = Reply>>(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    slot: &Connection,
    answer: impl Fn(Request<Incoming>) -> F,
) {
    converse(stream, slot, ADMITTED, |_| Some(Ok(())), answer).await;
}

struct Terms {
    /// The most that a connection buffers each way, which limits a request's head.
    buffer: usize,
    keep_alive: bool,
}

const ADMITTED: Terms = Terms { buffer: 128 << 10, keep_alive: true };
/// For a connection that counts against no limit.
const BRIEF: Terms = Terms { buffer: 16 << 10, keep_alive: false };

/// `claim` gives the connection to its holder, or is `None` if the request does not show one.
async fn converse<F: Future<Output = Reply>>(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    slot: &Connection,
    terms: Terms,
    claim: impl Fn(&Request<Incoming>) -> Option<Result<(), Error>>,
    answer: impl Fn(Request<Incoming>) -> F,
) {
    let claimed = AtomicBool::new(false);
    let may_upload = AtomicBool::new(false);
    let service = service_fn(|mut request: Request<Incoming>| {
        copy_head(&mut request);
        // So long a body may be left unread, and then hyper hangs up. The caller must know beforehand,
        // or its next request is lost.
        let length = request.body().size_hint();
        let is_last = length.lower() > MAX_BODY as u64;
        may_upload.store(is_last || length.exact().is_none(), Ordering::Relaxed);
        let room = if claimed.load(Ordering::Relaxed) { Some(Ok(())) } else { claim(&request) };
        claimed.store(matches!(room, Some(Ok(()))), Ordering::Relaxed);
        let room = room.unwrap_or(Ok(()));
        let answer = &answer;
        async move {
            let mut answer = pin!(catch_panic(async {
                match room {
                    // Or each wrapper round it would keep room for a copy, in every open call.
                    Ok(()) => Box::pin(answer(request)).await,
                    Err(error) => last_reply(request, Refusal::from(error).reply()).await,
                }
            }));
            let reply = poll_fn(|cx| match slot.is_evicted() {
                true => Poll::Ready(Err(gave_way())),
                false => answer.as_mut().poll(cx),
            });
            let mut reply = reply.await.unwrap_or_else(|error| Refusal::from(error).reply());
            if is_last {
                reply.headers_mut().insert(CONNECTION, CLOSE);
            }
            Ok::<_, Infallible>(reply)
        }
    });
    let stream = Watched::new(Metered::new(stream, slot), &may_upload);
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(READ_TIMEOUT)
            .max_buf_size(terms.buffer)
            .keep_alive(terms.keep_alive)
            .auto_date_header(false)
            // Replies then pass through the one buffer, which `Metered` counts.
            .writev(false)
            .serve_connection(TokioIo::new(stream), service)
    );
    let last_call = async {
        slot.must_close().await;
        if slot.is_open() {
            sleep(LAST_CALL).await;
        }
    };
    // A connection that fails is its caller's affair, so its error is dropped.
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = last_call => connection.as_mut().graceful_shutdown(),
    }
    // With no request of a holder's to refuse, lingering would only let a flood keep its descriptors.
    if slot.is_evicted() && !claimed.load(Ordering::Relaxed) {
        return;
    }
    let _ = timeout(if slot.is_open() { DRAIN } else { LINGER }, connection).await;
}

/// A head points into the connection's buffer. For as long as it does, hyper needs a second buffer
/// to notice a hang-up, which is an eighth of all that an open call takes.
fn copy_head(request: &mut Request<Incoming>) {
    if let Ok(uri) = request.uri().to_string().try_into() {
        *request.uri_mut() = uri;
    }
    for value in request.headers_mut().values_mut() {
        if let Ok(copy) = HeaderValue::from_bytes(value.as_bytes()) {
            *value = copy;
        }
    }
}

/// Answers one request by its path alone, and hangs up.
pub async fn answer_once(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    reply: impl Fn(&str) -> Reply,
) {
    let answer = |request: Request<Incoming>| {
        let reply = reply(request.uri().path());
        last_reply(request, reply)
    };
    if let Ok(slot) = Connections::new(1, |_| ()).admit(Holder::Process(None)) {
        let _ = timeout(LINGER, converse(stream, &slot, BRIEF, |_| None, answer)).await;
    }
}

/// Reads `request` first: a caller that is still writing would meet a broken pipe, and see no reply.
async fn last_reply(request: Request<Incoming>, mut reply: Reply) -> Reply {
    let mut body = request.into_body();
    while let Some(Ok(_)) = body.frame().await {}
    reply.headers_mut().insert(CONNECTION, CLOSE);
    reply
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
    use tokio::sync::mpsc;
    use tokio::time::Instant;

    use super::*;
    use crate::serving::http::read_body;

    impl Listener for mpsc::UnboundedReceiver<DuplexStream> {
        type Stream = DuplexStream;

        async fn accept(&mut self) -> io::Result<(DuplexStream, Peer)> {
            Ok((
                self.recv().await.ok_or(io::ErrorKind::BrokenPipe)?,
                Peer { pid: Some(1), same_user: true },
            ))
        }
    }

    const SLOW: Duration = Duration::from_secs(5);

    struct Fragile;

    impl Handler for Fragile {
        type Caller = ();

        fn admit(&self, _: Peer) -> Result<(), Error> {
            Ok(())
        }

        async fn handle(&self, (): &(), request: Request<Incoming>) -> Reply {
            assert_ne!(request.uri().path(), "/panic");
            if request.uri().path() == "/slow" {
                sleep(SLOW).await;
            }
            match read_body(request.into_body()).await {
                Ok(_) => crate::serving::http::ok(&true),
                Err(refusal) => refusal.reply(),
            }
        }
    }

    fn start() -> impl Fn() -> DuplexStream {
        let (connections, listener) = mpsc::unbounded_channel();
        tokio::spawn(serve(listener, Arc::new(Fragile), std::future::pending()));
        move || {
            let (ours, theirs) = duplex(4096);
            connections.send(theirs).unwrap();
            ours
        }
    }

    async fn exchange(mut stream: DuplexStream, request: &str) -> String {
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).await.unwrap();
        reply
    }

    #[tokio::test(start_paused = true)]
    async fn a_brief_answer_is_the_only_one_and_waits_for_no_long_head_or_slow_caller() {
        let brief = |request: String| async move {
            let (ours, theirs) = duplex(64 << 10);
            tokio::spawn(answer_once(theirs, |path| crate::serving::http::ok(&path)));
            let began = Instant::now();
            (exchange(ours, &request).await, began.elapsed())
        };
        let (reply, waited) = brief("GET /a HTTP/1.1\r\n\r\nGET /b HTTP/1.1\r\n\r\n".into()).await;
        assert!(reply.contains("connection: close") && reply.ends_with(r#""/a""#), "{reply}");
        assert_eq!(waited, Duration::ZERO);
        let (reply, _) = brief("GET / HTTP/1.0\r\nconnection: keep-alive\r\n\r\n".into()).await;
        assert!(reply.contains("connection: close\r\n"), "{reply}");
        let (reply, _) = brief(format!("GET / HTTP/1.1\r\nx: {}", "x".repeat(40 << 10))).await;
        assert!(reply.starts_with("HTTP/1.1 431"), "{reply}");
        let unfinished = "POST / HTTP/1.1\r\ncontent-length: 9\r\n\r\n{";
        assert_eq!(brief(unfinished.into()).await, (String::new(), LINGER));
    }

    #[tokio::test(start_paused = true)]
    async fn a_panic_fails_its_own_request_and_no_other() {
        let both = "GET /panic HTTP/1.1\r\n\r\nGET / HTTP/1.1\r\nconnection: close\r\n\r\n";
        let replies = exchange(start()(), both).await;
        assert!(replies.starts_with("HTTP/1.1 500") && replies.contains(r#""kind":"internal""#));
        assert!(replies.ends_with("true"), "{replies}");
    }

    #[tokio::test(start_paused = true)]
    async fn a_caller_whose_body_is_left_unread_is_told_not_to_send_another() {
        let reply =
            exchange(start()(), "POST / HTTP/1.1\r\ncontent-length: 9999999\r\n\r\n{").await;
        assert!(
            reply.starts_with("HTTP/1.1 413") && reply.contains("connection: close"),
            "{reply}"
        );
    }

    #[tokio::test(start_paused = true)]
    async fn a_half_sent_request_is_dropped_after_ten_seconds() {
        let connect = start();
        for half in ["", "POST / HTT", "POST / HTTP/1.1\r\ncontent-length: 9\r\n\r\n{"] {
            let began = Instant::now();
            let reply = exchange(connect(), half).await;
            assert!(!reply.contains("200 OK"), "{reply}");
            assert_eq!(began.elapsed().as_secs(), 10, "{half:?}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn one_connection_too_many_is_told_so_and_a_freed_place_is_used_again() {
        let connect = start();
        let mut open: Vec<_> = (0..FEW_CONNECTIONS).map(|_| connect()).collect();
        let request = "GET / HTTP/1.1\r\nconnection: close\r\n\r\n";
        let reply = exchange(connect(), request).await;
        assert!(reply.starts_with("HTTP/1.1 429") && reply.contains("256 connections"), "{reply}");
        assert!(exchange(open.remove(0), request).await.ends_with("true"));
        sleep(Duration::from_millis(1)).await;
        assert!(exchange(connect(), request).await.ends_with("true"));
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_past_the_limit_is_hung_up_on_and_keeps_few_descriptors() {
        let connect = start();
        let _open: Vec<_> = (0..FEW_CONNECTIONS + FEW_CONNECTIONS / 8).map(|_| connect()).collect();
        let began = Instant::now();
        assert_eq!(exchange(connect(), "").await, "");
        assert_eq!(began.elapsed(), Duration::ZERO);
    }

    #[tokio::test(start_paused = true)]
    async fn what_is_read_ahead_of_a_slow_answer_is_served_after_it() {
        let mut stream = start()();
        stream.write_all(b"GET /slow HTTP/1.1\r\n\r\n\r\n").await.unwrap();
        let next = "POST / HTTP/1.1\r\ncontent-length: 2\r\n\r\n{}".repeat(500);
        let last = "GET / HTTP/1.1\r\nconnection: close\r\n\r\n";
        let began = Instant::now();
        stream.write_all(next.as_bytes()).await.unwrap();
        assert!(began.elapsed() < SLOW);
        assert_eq!(exchange(stream, last).await.matches("200 OK").count(), 502);
    }

    #[tokio::test(start_paused = true)]
    async fn a_caller_who_closes_its_half_after_stray_bytes_gets_only_a_quick_answer() {
        for (path, is_answered) in [("/", true), ("/slow", false)] {
            let mut stream = start()();
            let request = format!("GET {path} HTTP/1.1\r\n\r\n\r\n");
            stream.write_all(request.as_bytes()).await.unwrap();
            stream.shutdown().await.unwrap();
            let mut reply = String::new();
            stream.read_to_string(&mut reply).await.unwrap();
            assert_eq!(reply.contains("200 OK"), is_answered, "{reply}");
        }
    }
}
