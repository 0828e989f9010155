//! The client takes exactly one whole reply from a connection, however it arrives, and quotes nothing
//! of a body that it does not know.
//!
//! Input: what the other end sends.
#![no_main]

use std::io::{self, Read};

use entraclaw_client::{Error, decode, read_reply};
use entraclaw_proto::Token;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let whole = read_reply(&mut &*bytes);
    let mut pieces = Pieces { rest: bytes, size: 1 + bytes.len() % 16 };
    let Ok((status, body)) = read_reply(&mut pieces) else { return assert!(whole.is_err()) };

    // What it leaves would be read as the next reply on a kept connection.
    let taken = &bytes[..bytes.len() - pieces.rest.len()];
    assert_eq!(model(bytes), Some((status, &body[..], taken.len())));
    assert_eq!(read_reply(&mut &*taken).unwrap(), (status, body.clone()));
    assert!(whole.is_err() || whole.unwrap() == (status, body.clone()));
    for cut in [taken.len() / 2, taken.len() - 1] {
        let error = read_reply(&mut &taken[..cut]).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::UnexpectedEof);
    }

    match decode::<Token>(status, &body) {
        Ok(token) => {
            assert_eq!(status / 100, 2);
            let again = decode::<Token>(status, &serde_json::to_vec(&token).unwrap());
            assert_eq!(again.unwrap(), token);
        }
        Err(Error::Daemon(_)) => assert_ne!(status / 100, 2),
        Err(error) => {
            let of_no_body = decode::<Token>(status, b"").unwrap_err();
            assert_eq!(error.to_string(), of_no_body.to_string());
        }
    }
});

/// The first reply's status and body, and where it ends.
fn model(bytes: &[u8]) -> Option<(u16, &[u8], usize)> {
    let mut head = Vec::new();
    let mut start = 0;
    for line in bytes.split_inclusive(|byte| *byte == b'\n') {
        start += line.len();
        match line.trim_ascii() {
            b"" if head.is_empty() => {}
            b"" => break,
            line => head.push(String::from_utf8_lossy(line).to_ascii_lowercase()),
        }
    }
    let status = head.first()?.split(' ').nth(1)?.parse().ok()?;
    let length = head.iter().find_map(|line| line.strip_prefix("content-length:"))?;
    let end = start + length.trim().parse::<usize>().ok()?;
    Some((status, bytes.get(start..end)?, end))
}

struct Pieces<'a> {
    rest: &'a [u8],
    size: usize,
}

impl Read for Pieces<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let size = self.size.min(buffer.len());
        self.rest.read(&mut buffer[..size])
    }
}
