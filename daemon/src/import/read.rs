//! From a path to the cache that it stands for.

use std::thread;
use std::time::Duration;

use super::cache::Cache;
use entraclaw_common::errors::{ErrorKind, Result, bad_request};
use entraclaw_common::wire::accounts::ImportRequest;
use entraclaw_common::{files, text};

use super::sealed;
use super::source::{DPAPI, Source};

/// MSAL rewrites its file in place, so like its own readers we try three times.
pub(crate) fn read(request: &ImportRequest) -> Result<(Cache, Source)> {
    for _ in 0..2 {
        match read_once(request) {
            Err(error) if error.kind == ErrorKind::BadRequest && request.path.exists() => {
                thread::sleep(Duration::from_millis(500));
            }
            read => return read,
        }
    }
    read_once(request)
}

fn read_once(request: &ImportRequest) -> Result<(Cache, Source)> {
    let path = request.path.to_string_lossy();
    let file = files::read_trusted(&request.path)?.ok_or_else(|| {
        bad_request(format!("there is no {path}"), "name the cache: entraclawctl import <FILE>")
    })?;
    let remove = match cfg!(windows) {
        true => format!("del \"{path}\""),
        false => format!("rm {}", text::shell_quote(&path)),
    };
    let (json, entry) = match sealed::open(request, &file)? {
        Some(opened) => opened,
        None if file.starts_with(DPAPI) => {
            let hint = "import it on the machine that wrote it, as the same user";
            return Err(bad_request(format!("{path} is sealed by Windows"), hint));
        }
        None if file.is_empty() => {
            let hint = "give the path exactly as the program that wrote the cache spells it; or run `entraclawctl login`";
            let message = format!("{path} is empty, and no keyring entry goes with it");
            return Err(bad_request(message, hint));
        }
        None => (file, None),
    };
    let source = match entry {
        Some(entry) => Source { remove: format!("{} && {remove}", entry.remove), ..entry },
        None => Source { place: path.into(), remove },
    };
    let json = text::decode(&json).map_err(|line| {
        let message = format!("{} is neither UTF-8 nor UTF-16 (line {line})", source.place);
        bad_request(message, "save it as UTF-8, or run `entraclawctl login`")
    })?;
    // Only the line is told, since the parser's own message may quote a token.
    let cache = Cache::parse(&json).map_err(|line| {
        let message = format!("{} is not an MSAL cache, or is damaged (line {line})", source.place);
        bad_request(message, "name the JSON that MSAL serialises, or run `entraclawctl login`")
    })?;
    Ok((cache, source))
}
