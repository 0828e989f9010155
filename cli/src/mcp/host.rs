//! The host's side: lines on stdin and stdout.
//!
//! Each has a thread, since a read cannot be called off, and a host that is slow to read must not
//! stop the bridge from hearing a cancellation.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use entraclaw_common::lock;
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::mpsc;

use super::message::{INVALID_REQUEST, MAX_MESSAGE, Malformed, Message};
use super::progress::Progress;
use crate::terminal::failure::Result;
use crate::terminal::output;

type Line = Result<Vec<Message>, Malformed>;

#[derive(Clone)]
pub(super) struct Host {
    lines: mpsc::Sender<String>,
    pub(super) progress: Arc<Mutex<Progress>>,
}

impl Host {
    /// The thread ends once every `Host` is gone and all is written, or when a write fails.
    pub(super) fn on_stdout() -> (Self, JoinHandle<Result>) {
        let (send, mut lines) = mpsc::channel::<String>(4);
        let writer = thread::spawn(move || {
            std::iter::from_fn(|| lines.blocking_recv())
                .try_for_each(|line| output::write((line + "\n").as_bytes()))
        });
        (Self { lines: send, progress: Arc::default() }, writer)
    }

    pub(super) async fn tell(&self, message: Message) {
        self.write(|progress| progress.adjust(message)).await;
    }

    /// Says that the call with this progress token still waits for approval.
    pub(super) async fn tell_waiting(&self, token: &Value) {
        self.write(|progress| progress.waiting(token)).await;
    }

    /// The message is made only once there is room for it, so progress is written as it is counted.
    async fn write(&self, message: impl FnOnce(&mut Progress) -> Message) {
        // If the host has gone, `left` says so.
        if let Ok(room) = self.lines.reserve().await {
            room.send(message(&mut lock(&self.progress)).text);
        }
    }

    pub(super) async fn left(&self) {
        self.lines.closed().await;
    }
}

/// The lines of stdin, until it ends.
pub(super) fn listen() -> mpsc::Receiver<Line> {
    let (send, lines) = mpsc::channel(1);
    thread::spawn(move || {
        let mut stdin = io::stdin().lock();
        while let Some(line) = read(&mut stdin, MAX_MESSAGE)
            && send.blocking_send(line).is_ok()
        {}
    });
    lines
}

fn read(input: &mut impl BufRead, limit: usize) -> Option<Line> {
    let mut line = Vec::new();
    input.take(limit as u64 + 1).read_until(b'\n', &mut line).ok().filter(|read| *read > 0)?;
    if line.len() > limit && !line.ends_with(b"\n") {
        let mut rest = RestOfLine { input, ended: false };
        let id = request_id(line.chain(&mut rest)).unwrap_or_default();
        io::copy(&mut rest, &mut io::sink()).ok()?;
        return Some(Err(Malformed { code: INVALID_REQUEST, id, why: "is too long".into() }));
    }
    Some(if line.trim_ascii().is_empty() { Ok(Vec::new()) } else { Message::parse(&line) })
}

/// Without its ID the host would wait for ever, and some hosts write that last.
fn request_id(line: impl Read) -> Option<Value> {
    #[derive(Deserialize)]
    struct Request {
        id: Value,
        method: Option<String>,
    }
    let request: Request = serde_json::from_reader(BufReader::new(line)).ok()?;
    request.method.and(Some(request.id))
}

struct RestOfLine<'a, R> {
    input: &'a mut R,
    ended: bool,
}

impl<R: BufRead> Read for RestOfLine<'_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.ended {
            return Ok(0);
        }
        let mut part = Vec::new();
        self.input.take(into.len() as u64).read_until(b'\n', &mut part)?;
        self.ended = part.ends_with(b"\n");
        part.as_slice().read(into)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_past_the_limit_is_refused_by_its_id_and_the_next_is_read() {
        let fits = r#"{"id":1,"method":"ping"}"#;
        let long = format!(r#"{{"method":"a","params":"{}","id":2}}"#, "x".repeat(50_000));
        let text = format!("{fits}\n{long}\n{}\n \r\n{fits}", "?".repeat(50_000));
        let mut input = text.as_bytes();
        let lines = std::iter::from_fn(|| read(&mut input, fits.len()));
        let seen: Vec<_> =
            lines.map(|line| line.map(|all| all.len()).map_err(|refused| refused.id)).collect();
        assert_eq!(seen, [Ok(1), Err(2.into()), Err(Value::Null), Ok(0), Ok(1)]);
    }
}
