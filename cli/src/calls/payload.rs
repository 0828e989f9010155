//! A request's body, of a known length and in constant memory. A redirect can send it again.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use entraclaw_common::errors::{Error, Result, bad_request, misconfigured};
use entraclaw_common::http::{self, MAX_BODY};
use hyper::body::{Body, Bytes, Frame, SizeHint};

use crate::terminal::input::unreadable;

const PIECE: usize = 128 << 10;

#[derive(Clone)]
pub(crate) enum Payload {
    Held(Bytes),
    OnDisk(Span),
}

/// The part of a file that is still to be sent.
#[derive(Clone)]
pub(crate) struct Span {
    file: Arc<File>,
    at: u64,
    end: u64,
}

impl Default for Payload {
    fn default() -> Self {
        Self::Held(Bytes::new())
    }
}

impl Payload {
    /// The text itself, `@FILE`, or `@-` for stdin.
    pub(crate) fn read(data: String) -> Result<Self> {
        match data.strip_prefix('@') {
            None => Ok(Self::Held(data.into())),
            Some("-") => Self::drain(io::stdin().lock(), Path::new("stdin")),
            Some(path) => Self::open(Path::new(path)),
        }
    }

    fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|error| unreadable(path, &error))?;
        // Pipes, and the files of /proc, do not know their length.
        match file.metadata().ok().filter(|about| about.is_file()).map(|about| about.len()) {
            Some(end) if end > MAX_BODY as u64 => {
                Ok(Self::OnDisk(Span { file: file.into(), at: 0, end }))
            }
            _ => Self::drain(file, path),
        }
    }

    /// Blob Storage and others take no body without a length, which only a pipe's end tells.
    fn drain(mut source: impl Read, name: &Path) -> Result<Self> {
        let mut piece = || {
            let mut bytes = Vec::new();
            let read = source.by_ref().take(MAX_BODY as u64).read_to_end(&mut bytes);
            read.map(|_| bytes).map_err(|error| unreadable(name, &error))
        };
        let mut bytes = piece()?;
        if bytes.len() < MAX_BODY {
            return Ok(Self::Held(bytes.into()));
        }
        let mut file = tempfile::tempfile().map_err(no_room)?;
        let mut end = 0;
        while !bytes.is_empty() {
            file.write_all(&bytes).map_err(no_room)?;
            end += bytes.len() as u64;
            bytes = piece()?;
        }
        Ok(Self::OnDisk(Span { file: file.into(), at: 0, end }))
    }

    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Held(bytes) => bytes.len() as u64,
            Self::OnDisk(span) => span.end,
        }
    }

    pub(super) fn held(&self) -> Option<&[u8]> {
        match self {
            Self::Held(bytes) => Some(bytes),
            Self::OnDisk(_) => None,
        }
    }

    pub(super) fn body(&self) -> http::Body {
        match self {
            Self::Held(bytes) => http::full(bytes.clone()),
            Self::OnDisk(span) => http::streamed(span.clone()),
        }
    }

    /// A file that shrinks breaks its request off, which would look like the daemon's fault.
    pub(super) fn check_whole(&self) -> Result<()> {
        match self {
            Self::OnDisk(Span { file, end, .. })
                if file.metadata().is_ok_and(|about| about.len() < *end) =>
            {
                Err(bad_request("the file shrank while it was sent", "send it again once it rests"))
            }
            _ => Ok(()),
        }
    }
}

fn no_room(error: io::Error) -> Error {
    misconfigured(
        format!("cannot keep the body in {}: {error}", std::env::temp_dir().display()),
        "point TMPDIR (TMP on Windows) at a folder with room, or use --data @FILE",
    )
}

impl Span {
    /// It seeks each time, since the request before a redirect may still be reading the same file.
    fn piece(&mut self) -> io::Result<Bytes> {
        let mut bytes = vec![0; (self.end - self.at).min(PIECE as u64) as usize];
        self.file.seek(SeekFrom::Start(self.at))?;
        self.file.read_exact(&mut bytes)?;
        self.at += bytes.len() as u64;
        Ok(bytes.into())
    }
}

impl Body for Span {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        Poll::Ready((self.at < self.end).then(|| self.piece().map(Frame::data)))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.end - self.at)
    }
}
