//! Secrets and files that the user gives us. No secret is ever an argument.

use std::io::{self, BufRead, IsTerminal, Read};
use std::path::Path;

use entraclaw_common::errors::{Error, bad_request};
use entraclaw_common::secret::Secret;
use entraclaw_common::text;

use crate::{Result, output, platform};

const MAX_INPUT: u64 = 1 << 20;

/// A secret or token from stdin. `what` names it in the prompt and in errors.
pub(crate) fn secret(what: &str) -> Result<Secret> {
    read(what, text::decode_secret)
}

pub(crate) fn password() -> Result<Secret> {
    read("password", text::decode_password)
}

fn read(what: &str, decode: fn(&[u8]) -> Option<Secret>) -> Result<Secret> {
    let (stdin, mut bytes) = (io::stdin(), Vec::new());
    let read = if stdin.is_terminal() {
        output::say(&format!("Enter the {what} (it is not shown): "));
        let line = platform::without_echo(|| stdin.lock().read_until(b'\n', &mut bytes));
        output::say("\n");
        line
    } else {
        stdin.lock().take(MAX_INPUT).read_to_end(&mut bytes)
    };
    let one_line = |secret: &Secret| {
        !secret.expose().is_empty() && !secret.expose().contains(char::is_control)
    };
    let missing = || {
        bad_request(
            format!("stdin does not hold the {what}, as one line of text"),
            "pipe it in, alone",
        )
    };
    Ok(read.ok().and_then(|_| decode(&bytes)).filter(one_line).ok_or_else(missing)?)
}

pub(crate) fn file(path: &Path) -> Result<Vec<u8>> {
    Ok(std::fs::read(path).map_err(|error| unreadable(path, &error))?)
}

pub(crate) fn unreadable(path: &Path, error: &io::Error) -> Error {
    bad_request(format!("cannot read {}: {error}", path.display()), "check the path")
}
