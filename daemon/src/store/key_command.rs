//! A store's key that comes from `key_command`. Every call that runs it blocks.

use std::time::Duration;

use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use entraclaw_common::errors::{Error, ErrorKind, Result, internal};
use entraclaw_common::secret::Secret;
use entraclaw_common::{jwt, text};
use zeroize::Zeroizing;

use super::format::Header;
use crate::subprocess::{self, Command};

/// Time to answer a prompt. Callers give up sooner, and a late answer counts.
const TIME_LIMIT: Duration = Duration::from_secs(20);
/// Nothing slows a guess, so a passphrase will not do.
const MIN_LENGTH: usize = 32;

const FAILED: &str = "unlock what it reads, or mend it in config.toml and reload; then ask again. If the key is gone for good, remove `key_command`, change `key_store`, reload, and run `entraclawctl logout --all`";
const NO_KEY: &str = "have it print the same 32 or more random characters each time, such as `openssl rand -base64 32` makes once";

/// The first line that it prints, trimmed.
pub(crate) fn secret(command: &Command) -> Result<Secret> {
    let printed = subprocess::run(command, b"", TIME_LIMIT);
    let printed = printed.map_err(|failed| failed.into_error(ErrorKind::StoreLocked, FAILED))?;
    first_line(&printed.stdout).ok_or_else(|| {
        let what = format!("printed no first line of {MIN_LENGTH} or more characters of text");
        printed.failure(&what).into_error(ErrorKind::StoreLocked, NO_KEY)
    })
}

/// Asks twice, so that nothing is sealed with a key that will never be printed again.
pub(super) fn steady_secret(command: &Command) -> Result<Secret> {
    let first = secret(command)?;
    if first != secret(command)? {
        let message = "`key_command` prints something else each time";
        return Err(Error::new(ErrorKind::StoreLocked, message, NO_KEY));
    }
    Ok(first)
}

/// The key of the store with this `header`, in the form of any other.
pub(super) fn derive(secret: &Secret, header: &Header) -> Result<Secret> {
    let mut key = Zeroizing::new([0; 32]);
    let extracted = Salt::new(HKDF_SHA256, &header.id).extract(secret.expose().as_bytes());
    let expanded = extracted.expand(&[b"entraclaw store key"], HKDF_SHA256);
    expanded.and_then(|it| it.fill(&mut *key)).map_err(|_| internal("cannot derive a key"))?;
    Ok(jwt::to_base64url(&key).into())
}

fn first_line(printed: &[u8]) -> Option<Secret> {
    // What follows the first line need not be text.
    let first = || text::decode(printed.split(|byte| *byte == b'\n').next().unwrap_or_default());
    let text = text::decode(printed).or_else(|_| first()).ok()?;
    let line = text.lines().next()?.trim();
    (line.chars().count() >= MIN_LENGTH).then(|| line.into())
}

pub(crate) fn is_silent() -> Error {
    let hint = "answer its prompt if one is on the screen, then ask again";
    Error::new(ErrorKind::StoreLocked, "`key_command` has not finished", hint)
}

pub(super) fn is_unset() -> Error {
    Error::new(
        ErrorKind::StoreLocked,
        "the store's key comes from `key_command`, which config.toml does not have",
        "put it back, with key_store = \"command\", and run `entraclawctl reload`; if the key is gone for good, run `entraclawctl logout --all`",
    )
}

/// Nothing in the file tells a wrong key from damage, so it is never taken for damage.
pub(super) fn does_not_open() -> Error {
    Error::new(
        ErrorKind::StoreLocked,
        "what `key_command` prints does not open the store: it is another key, or the file is damaged",
        "put back the command or the secret that sealed it, and run `entraclawctl reload`; if the key is gone for good, run `entraclawctl logout --all`",
    )
}
