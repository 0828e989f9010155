//! Bytes as a body, and back. A tunnel is one request, whose body goes one way and whose reply's
//! goes the other, so it has the limits of any other request.

use std::io;

use bytes::Bytes;
use futures_util::TryStreamExt;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Body, Frame};
use tokio::io::{AsyncBufRead, AsyncRead};
use tokio_util::io::{ReaderStream, StreamReader};

/// How much is read at once.
pub const PIECE: usize = 64 << 10;

pub fn body_of<R: AsyncRead>(reader: R) -> impl Body<Data = Bytes, Error = io::Error> {
    StreamBody::new(ReaderStream::with_capacity(reader, PIECE).map_ok(Frame::data))
}

pub fn reader_of<B>(body: B) -> impl AsyncBufRead
where
    B: Body<Data = Bytes, Error: Into<Box<dyn std::error::Error + Send + Sync>>>,
{
    StreamReader::new(body.map_err(io::Error::other).into_data_stream())
}
