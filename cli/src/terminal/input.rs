//! Secrets, answers and files that the user gives us. No secret is ever an argument.

use std::io::{IsTerminal, Read};
use std::path::Path;
use std::sync::{LazyLock, Mutex, MutexGuard, mpsc};
use std::time::Duration;
use std::{io, thread};

use entraclaw_common::errors::{Error, bad_request};
use entraclaw_common::secret::Secret;
use entraclaw_common::{lock, text};

use super::failure::Result;
use super::output;
use crate::platform;

const MAX_INPUT: u64 = 1 << 20;

/// A secret or token from stdin. `what` names it in the prompt and in errors.
pub(crate) fn secret(what: &str) -> Result<Secret> {
    read(what, text::decode_secret)
}

pub(crate) fn password() -> Result<Secret> {
    read("password", text::decode_password)
}

fn read(what: &str, decode: fn(&[u8]) -> Option<Secret>) -> Result<Secret> {
    let read = if io::stdin().is_terminal() {
        let line =
            platform::read_hidden(|| output::say(&format!("Enter the {what} (it is not shown): ")));
        output::say("\n");
        line
    } else {
        let mut bytes = Vec::new();
        io::stdin().take(MAX_INPUT).read_to_end(&mut bytes).map(|_| bytes)
    };
    let one_line = |secret: &Secret| {
        !secret.expose().is_empty() && !secret.expose().contains(char::is_control)
    };
    let secret = read.ok().and_then(|bytes| decode(&bytes)).filter(one_line);
    let message = format!("stdin does not hold the {what}, as one line of text");
    Ok(secret.ok_or_else(|| bad_request(message, "pipe it in, alone"))?)
}

/// The person's answer, or `None` at the end of stdin.
pub(crate) fn ask(question: &str) -> Option<String> {
    output::say(&format!("{question} "));
    let answer = typed().recv().inspect_err(|_| output::say("\n")).ok()?;
    Some(answer.trim().trim_start_matches('\u{feff}').into())
}

/// Drops all that has been typed so far, so that it answers no later question.
pub(crate) fn discard_typed() {
    let lines = typed();
    platform::discard_input();
    // The reading thread may hold a line that it has not passed on yet.
    while lines.recv_timeout(Duration::from_millis(100)).is_ok() {}
    platform::discard_input();
}

/// The lines of stdin. One thread reads them for the whole command, since a read cannot be called
/// off, and one left over from a sign-in would swallow the answer to a later question.
pub(crate) fn typed() -> MutexGuard<'static, mpsc::Receiver<String>> {
    static LINES: LazyLock<Mutex<mpsc::Receiver<String>>> = LazyLock::new(|| {
        let (send, lines) = mpsc::channel();
        thread::spawn(move || {
            io::stdin().lines().map_while(io::Result::ok).try_for_each(|line| send.send(line))
        });
        lines.into()
    });
    lock(&LINES)
}

pub(crate) fn file(path: &Path) -> Result<Vec<u8>> {
    Ok(std::fs::read(path).map_err(|error| unreadable(path, &error))?)
}

pub(crate) fn unreadable(path: &Path, error: &io::Error) -> Error {
    bad_request(format!("cannot read {}: {error}", path.display()), "check the path")
}
