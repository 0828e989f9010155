//! Passes a reply's body through a change, unpacked, and within its agent's share of memory.

use std::io::{self, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use entraclaw_common::errors::{Error, Result, unavailable};
use entraclaw_common::http::{self, Reply};
use entraclaw_rules::EventFilter;
use flate2::write::{MultiGzDecoder, ZlibDecoder};
use http_body_util::BodyExt;
use hyper::HeaderMap;
use hyper::body::{Body, Frame, SizeHint};
use hyper::header::{CONTENT_ENCODING, CONTENT_LENGTH};

use crate::state::memory::Share;

/// Our HTTP server copies all that it is handed into a buffer that no agent answers for.
const PIECE: usize = 64 << 10;

/// Takes no more than `limit`, so that a small reply cannot unpack into a huge one.
struct Bounded {
    bytes: Vec<u8>,
    limit: usize,
}

impl Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.bytes.len() + bytes.len() > self.limit {
            return Err(io::Error::other(format!("it is over {} MiB", self.limit >> 20)));
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

enum Unpacker {
    Plain(Bounded),
    Gzip(Box<MultiGzDecoder<Bounded>>),
    Deflate(Box<ZlibDecoder<Bounded>>),
}

impl Unpacker {
    /// Takes out of `headers` those that will no longer be true.
    fn new(headers: &mut HeaderMap, limit: usize) -> io::Result<Self> {
        let encodings = headers.get_all(CONTENT_ENCODING).iter();
        let encodings: Vec<_> =
            encodings.map(|value| value.as_bytes().to_ascii_lowercase()).collect();
        headers.remove(CONTENT_ENCODING);
        headers.remove(CONTENT_LENGTH);
        let out = Bounded { bytes: Vec::new(), limit };
        match &encodings.concat()[..] {
            b"" | b"identity" => Ok(Self::Plain(out)),
            b"gzip" | b"x-gzip" => Ok(Self::Gzip(MultiGzDecoder::new(out).into())),
            b"deflate" => Ok(Self::Deflate(ZlibDecoder::new(out).into())),
            _ => Err(io::Error::other("it is compressed in a way that was not asked for")),
        }
    }

    /// Fails if the stream has ended before its checksum.
    fn finish(&mut self) -> io::Result<&mut Vec<u8>> {
        match self {
            Self::Plain(_) => {}
            Self::Gzip(decoder) => decoder.try_finish()?,
            // This decoder shows that it has met the end only by taking no more.
            Self::Deflate(decoder) => {
                if decoder.write(&[0])? > 0 {
                    return Err(io::Error::other("it broke off"));
                }
            }
        }
        Ok(match self {
            Self::Plain(out) => &mut out.bytes,
            Self::Gzip(decoder) => &mut decoder.get_mut().bytes,
            Self::Deflate(decoder) => &mut decoder.get_mut().bytes,
        })
    }

    /// Returns all that has been unpacked, and not yet taken.
    fn feed(&mut self, bytes: &[u8]) -> io::Result<&mut Vec<u8>> {
        let write = |to: &mut dyn Write| to.write_all(bytes).and_then(|()| to.flush());
        Ok(match self {
            Self::Plain(out) => write(out).map(|()| &mut out.bytes)?,
            Self::Gzip(decoder) => write(decoder).map(|()| &mut decoder.get_mut().bytes)?,
            Self::Deflate(decoder) => write(decoder).map(|()| &mut decoder.get_mut().bytes)?,
        })
    }
}

fn unreadable(error: impl std::fmt::Display) -> Error {
    unavailable(
        format!("the API answered, but its reply must be read here, and cannot be: {error}"),
        "ask again, or for less",
    )
}

/// Reads all of `reply`'s body, of up to `limit` bytes, and gives it the one that `change` makes.
pub(super) async fn whole(
    reply: &mut Reply,
    limit: usize,
    mut share: Share,
    change: impl FnOnce(Vec<u8>) -> Vec<u8>,
) -> Result<()> {
    let mut body = std::mem::replace(reply.body_mut(), http::full(""));
    let mut unpacker = Unpacker::new(reply.headers_mut(), limit).map_err(unreadable)?;
    let mut is_empty = true;
    while let Some(frame) = body.frame().await {
        let bytes = frame.map_err(|_| unreadable("it broke off"))?.into_data().unwrap_or_default();
        is_empty &= bytes.is_empty();
        let unpacked = unpacker.feed(&bytes).map_err(unreadable)?;
        share.resize(unpacked.len())?;
    }
    // Some servers label even a 202 with no body as gzip.
    if is_empty {
        return Ok(());
    }
    let mut text = change(unpacker.finish().map(std::mem::take).map_err(unreadable)?);
    text.shrink_to_fit();
    share.resize(text.len())?;
    *reply.body_mut() = http::streamed(Rewritten { ready: text.into(), share, rest: None });
    Ok(())
}

/// Passes each of `reply`'s events on as soon as any `filter` has had all of it.
pub(super) fn events(
    reply: &mut Reply,
    limit: usize,
    share: Share,
    filter: Option<EventFilter>,
) -> Result<()> {
    let unpacker = Unpacker::new(reply.headers_mut(), limit).map_err(unreadable)?;
    let body = std::mem::replace(reply.body_mut(), http::full(""));
    let rest = Some((body, unpacker, filter));
    *reply.body_mut() = http::streamed(Rewritten { ready: Bytes::new(), share, rest });
    Ok(())
}

struct Rewritten {
    ready: Bytes,
    share: Share,
    rest: Option<(http::Body, Unpacker, Option<EventFilter>)>,
}

impl Body for Rewritten {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let Self { ready, share, rest } = &mut *self;
        while ready.is_empty() {
            let Some((body, unpacker, filter)) = rest else { return Poll::Ready(None) };
            *ready = Bytes::new();
            let held = |filter: &Option<EventFilter>| filter.as_ref().map_or(0, EventFilter::held);
            share.resize(held(filter)).map_err(io::Error::other)?;
            let Some(frame) = ready!(Pin::new(body).poll_frame(cx)) else {
                return Poll::Ready(None);
            };
            let bytes = frame.map_err(io::Error::other)?.into_data().unwrap_or_default();
            let unpacked = std::mem::take(unpacker.feed(&bytes)?);
            *ready = match filter {
                Some(filter) => filter.feed(&unpacked)?.into(),
                None => unpacked.into(),
            };
            share.resize(held(filter) + ready.len()).map_err(io::Error::other)?;
        }
        Poll::Ready(Some(Ok(Frame::data(ready.split_to(ready.len().min(PIECE))))))
    }

    fn size_hint(&self) -> SizeHint {
        self.rest
            .as_ref()
            .map_or(SizeHint::with_exact(self.ready.len() as u64), |_| SizeHint::new())
    }
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::write::ZlibEncoder;

    use super::*;

    #[test]
    fn deflate_that_is_cut_anywhere_is_never_taken_for_whole() {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(b"all of the reply").unwrap();
        let packed = encoder.finish().unwrap();
        for end in 1..=packed.len() {
            let mut headers =
                HeaderMap::from_iter([(CONTENT_ENCODING, "deflate".parse().unwrap())]);
            let mut unpacker = Unpacker::new(&mut headers, 100).unwrap();
            unpacker.feed(&packed[..end]).unwrap();
            let whole = (end == packed.len()).then(|| b"all of the reply".to_vec());
            assert_eq!(unpacker.finish().ok().cloned(), whole, "{end}");
        }
    }
}
