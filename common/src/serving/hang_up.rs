//! Notices a caller's hang-up that hyper would miss.
//!
//! While a request is under way, hyper looks for the end of the stream only if it holds no unparsed
//! bytes. One stray CRLF would hide a hang-up, and the call would go on for no one.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

use super::http::MAX_BODY;
use super::metered::Metered;
use super::request_line::RequestLines;

/// A script that sends a request with a line end after it, and closes its half, gets a quick answer.
const GRACE: Duration = Duration::from_millis(250);
/// How far to read ahead of what may be an upload, which must still wait for its API.
const AHEAD_OF_UPLOAD: usize = 16 << 10;

/// A stream that reads on when hyper has stopped, and keeps what it reads for hyper.
pub(super) struct Watched<'a, S> {
    stream: Metered<'a, S>,
    /// Whether the request under way has a body that may be longer than [`MAX_BODY`].
    may_upload: &'a AtomicBool,
    /// Every byte passes through these on its way to hyper.
    lines: RequestLines,
    ahead: VecDeque<u8>,
    /// Whether hyper waits for bytes, and so will see the end itself.
    is_awaited: bool,
    grace: Option<Pin<Box<Sleep>>>,
}

impl<'a, S: AsyncRead + Unpin> Watched<'a, S> {
    pub(super) fn new(stream: Metered<'a, S>, may_upload: &'a AtomicBool) -> Self {
        Self {
            stream,
            may_upload,
            lines: RequestLines::default(),
            ahead: VecDeque::new(),
            is_awaited: false,
            grace: None,
        }
    }

    /// Ready once the connection should end.
    fn poll_gone(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.is_awaited {
            return Poll::Pending;
        }
        ready!(self.grace.get_or_insert_with(|| Box::pin(sleep(GRACE))).as_mut().poll(cx));
        let mut chunk = [0; 4096];
        loop {
            match self.may_upload.load(Ordering::Relaxed) {
                true if self.ahead.len() >= AHEAD_OF_UPLOAD => return Poll::Pending,
                // So much is not this request's body, and a hang-up behind it would never reach us.
                false if self.ahead.len() > MAX_BODY => return Poll::Ready(()),
                _ => {}
            }
            let mut chunk = ReadBuf::new(&mut chunk);
            let read = ready!(Pin::new(&mut self.stream).poll_read(cx, &mut chunk));
            if read.is_err() || chunk.filled().is_empty() {
                return Poll::Ready(());
            }
            let escaped = self.lines.escape(chunk.filled());
            self.ahead.extend(escaped.as_deref().unwrap_or(chunk.filled()));
            self.stream.hold(self.ahead.len());
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<'_, S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut polled = Poll::Ready(Ok(()));
        if self.ahead.is_empty() {
            let before = buf.filled().len();
            polled = Pin::new(&mut self.stream).poll_read(cx, buf);
            if let Some(escaped) = self.lines.escape(&buf.filled()[before..]) {
                buf.set_filled(before);
                self.ahead = escaped.into();
            }
        }
        let kept = self.ahead.as_slices().0;
        let length = kept.len().min(buf.remaining());
        buf.put_slice(&kept[..length]);
        self.ahead.drain(..length);
        self.is_awaited = polled.is_pending();
        self.grace = None;
        polled
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Watched<'_, S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, buf)
    }

    /// hyper flushes each time that it is woken, after any reading, and an error ends the connection.
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
        match self.poll_gone(cx) {
            Poll::Ready(()) => Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into())),
            Poll::Pending => Poll::Ready(Ok(())),
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
