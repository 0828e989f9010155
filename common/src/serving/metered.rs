//! A stream that tells its [`Connection`] how much memory its traffic takes.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::connections::Connection;

/// Every connection has buffers of this size anyway.
const FREE: usize = 8 << 10;
/// A longer request is passed on as it comes, and a longer reply waits for its reader.
const MOST_READ: usize = 256 << 10;
const MOST_WRITTEN: usize = 128 << 10;
/// Each byte also lies in a parsed copy, and in the buffers of the connection onward.
const COPIES: usize = 4;

pub(crate) struct Metered<'a, S> {
    stream: S,
    connection: &'a Connection,
    read_since_reply: usize,
    /// Buffers do not shrink, so it is the most that was ever held that counts.
    most: usize,
}

impl<'a, S> Metered<'a, S> {
    pub(crate) fn new(stream: S, connection: &'a Connection) -> Self {
        Self { stream, connection, read_since_reply: 0, most: FREE }
    }

    pub(super) fn hold(&mut self, bytes: usize) {
        if bytes > self.most {
            self.most = bytes;
            self.connection.grow(COPIES * bytes);
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Metered<'_, S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        let polled = Pin::new(&mut self.stream).poll_read(cx, buf);
        let read = (self.read_since_reply + buf.filled().len() - before).min(MOST_READ);
        self.read_since_reply = read;
        self.hold(read);
        polled
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Metered<'_, S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.read_since_reply = 0;
        self.hold(buf.len().min(MOST_WRITTEN));
        // Only a refusal may still go out.
        if buf.len() > FREE && self.connection.is_evicted() {
            return Poll::Ready(Err(io::ErrorKind::OutOfMemory.into()));
        }
        Pin::new(&mut self.stream).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
