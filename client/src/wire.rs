//! The API's calls and replies as bytes, for both clients.

use std::fmt::Write;
use std::io;
use std::io::Read;
use std::time::Duration;

use entraclaw_proto::{Account, Error as DaemonError, TokenRequest};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::endpoint::Endpoint;
use crate::error::Error;

/// The daemon answers within 15 s.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(20);
/// After a hang-up, for how long and how far apart to look for a daemon that is restarting.
pub(crate) const RECONNECT_FOR: Duration = Duration::from_secs(1);
pub(crate) const RECONNECT_PAUSE: Duration = Duration::from_millis(25);
/// Connections kept for later. A burst of threads may open more.
pub(crate) const MAX_IDLE: usize = 64;
pub(crate) const MAX_REPLY: usize = 4 << 20;

/// The payload of a token that the daemon has validated.
pub type Claims = serde_json::Map<String, serde_json::Value>;

pub(crate) struct Outgoing {
    pub(crate) method: &'static str,
    pub(crate) path: String,
    pub(crate) body: Vec<u8>,
}

impl Outgoing {
    pub(crate) fn bare(method: &'static str, path: &str) -> Self {
        Self { method, path: path.into(), body: Vec::new() }
    }

    /// A call on one member of `collection`.
    pub(crate) fn on(method: &'static str, collection: &str, id: &str) -> Self {
        let mut path = format!("{collection}/");
        for byte in id.bytes() {
            if byte.is_ascii_alphanumeric() || b"-._".contains(&byte) {
                path.push(byte.into());
            } else {
                let _ = write!(path, "%{byte:02X}");
            }
        }
        Self::bare(method, &path)
    }

    pub(crate) fn json(method: &'static str, path: &str, body: &impl Serialize) -> Self {
        // Our requests are strings, numbers and lists, which always serialise.
        Self { body: serde_json::to_vec(body).unwrap_or_default(), ..Self::bare(method, path) }
    }

    pub(crate) fn token(request: &TokenRequest) -> Self {
        let path = if request.assertion.is_some() { "/v1/obo" } else { "/v1/token" };
        Self::json("POST", path, request)
    }

    pub(crate) fn obo(mut request: TokenRequest, assertion: &str) -> Self {
        request.assertion = Some(assertion.into());
        Self::token(&request)
    }

    pub(crate) fn encode(&self, endpoint: &Endpoint) -> Vec<u8> {
        let Self { method, path, body } = self;
        let mut head = format!("{method} {path} HTTP/1.1\r\nhost: {}\r\n", endpoint.host());
        if let Some(authorization) = endpoint.authorization() {
            let _ = write!(head, "authorization: {authorization}\r\n");
        }
        let _ = write!(head, "content-length: {}\r\n\r\n", body.len());
        [head.as_bytes(), body].concat()
    }
}

#[derive(Deserialize)]
pub(crate) struct Accounts {
    pub(crate) accounts: Vec<Account>,
}

#[derive(Deserialize)]
pub(crate) struct Validated {
    pub(crate) claims: Claims,
}

/// The value in a reply, or the error that it is.
pub fn decode<T: DeserializeOwned>(status: u16, body: &[u8]) -> Result<T, Error> {
    #[derive(Deserialize)]
    struct Failure {
        error: Box<DaemonError>,
    }
    // serde's own message could quote a token.
    let strange = |_| Error::Protocol(format!("HTTP {status} with a body that we do not know"));
    match status {
        200..300 => serde_json::from_slice(body).map_err(strange),
        _ => Err(Error::Daemon(serde_json::from_slice::<Failure>(body).map_err(strange)?.error)),
    }
}

/// Reads one reply's status and body. The daemon always sends a length.
pub fn read_reply(stream: &mut impl Read) -> io::Result<(u16, Vec<u8>)> {
    let invalid = |what: &str| io::Error::new(io::ErrorKind::InvalidData, what);
    let mut buffer = vec![0; 8192];
    let mut filled = 0;
    let (status, start, length) = loop {
        if filled == buffer.len() {
            if filled >= 128 << 10 {
                return Err(invalid("its head is too long"));
            }
            buffer.resize(2 * filled, 0);
        }
        match stream.read(&mut buffer[filled..]) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(read) => filled += read,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        }
        let mut headers = [httparse::EMPTY_HEADER; 32];
        let mut head = httparse::Response::new(&mut headers);
        let parsed = head.parse(&buffer[..filled]).map_err(|_| invalid("it is not HTTP"))?;
        if let httparse::Status::Complete(start) = parsed {
            let length = (head.headers.iter())
                .find(|header| header.name.eq_ignore_ascii_case("content-length"))
                .and_then(|header| str::from_utf8(header.value).ok()?.parse::<usize>().ok())
                .filter(|length| (filled - start..=MAX_REPLY).contains(length))
                .ok_or_else(|| invalid("its length is missing or wrong"))?;
            break (head.code.unwrap_or_default(), start, length);
        }
    };
    buffer.resize(start + length, 0);
    stream.read_exact(&mut buffer[filled..])?;
    buffer.drain(..start);
    Ok((status, buffer))
}

#[cfg(test)]
mod tests {
    use entraclaw_proto::Token;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn reply(status: u16, body: &[u8]) -> Vec<u8> {
        let head = format!("HTTP/1.1 {status} X\r\nContent-Length: {}\r\n\r\n", body.len());
        [head.as_bytes(), body].concat()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_reply_reads_the_same_however_it_is_split(
            status in 200u16..600,
            body in prop::collection::vec(any::<u8>(), 0..20_000),
            at: prop::sample::Index,
        ) {
            let bytes = reply(status, &body);
            let (first, second) = bytes.split_at(at.index(bytes.len()));
            prop_assert_eq!(read_reply(&mut first.chain(second)).unwrap(), (status, body));
        }

        #[test]
        fn a_reply_cut_short_is_never_taken_for_whole(body: Vec<u8>, at: prop::sample::Index) {
            let bytes = reply(200, &body);
            let error = read_reply(&mut &bytes[..at.index(bytes.len())]).unwrap_err();
            prop_assert_eq!(error.kind(), io::ErrorKind::UnexpectedEof);
        }

        #[test]
        fn noise_is_an_error(status: u16, noise: Vec<u8>, length in "[-+0-9a-z]{0,25}") {
            prop_assert!(matches!(decode::<Token>(status, &noise), Err(Error::Protocol(_))));
            prop_assert!(read_reply(&mut &noise[..]).is_err());
            let head = format!("HTTP/1.1 200 OK\r\ncontent-length: 1{length}\r\n\r\n");
            prop_assert!(read_reply(&mut head.as_bytes()).is_err());
        }
    }
}
