//! Random and derived identifiers, and how times are written.

use aws_lc_rs::digest;
use base64::prelude::*;
use jiff::Timestamp;

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).expect("the system has a random source");
    bytes
}

/// `N` random bytes as base64url.
pub(crate) fn random_text<const N: usize>() -> String {
    BASE64_URL_SAFE_NO_PAD.encode(random::<N>())
}

pub(crate) fn random_guid() -> String {
    guid(random())
}

/// A GUID that is the same for the same `name` in every run.
pub(crate) fn derived_guid(name: &str) -> String {
    let hash = digest::digest(&digest::SHA256, name.as_bytes());
    guid(std::array::from_fn(|i| hash.as_ref()[i]))
}

fn guid(mut bytes: [u8; 16]) -> String {
    bytes[6] = bytes[6] & 0x0f | 0x40;
    bytes[8] = bytes[8] & 0x3f | 0x80;
    let hex = format!("{:032x}", u128::from_be_bytes(bytes));
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

pub(crate) fn is_guid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text.bytes().all(|b| b == b'-' || b.is_ascii_hexdigit())
}

/// Reads base64 in either alphabet, with or without padding and line breaks.
pub(crate) fn decode_base64(encoded: &[u8]) -> Option<Vec<u8>> {
    let text = std::str::from_utf8(encoded).ok()?;
    let text = text.replace(['=', ' ', '\r', '\n'], "").replace('+', "-").replace('/', "_");
    BASE64_URL_SAFE_NO_PAD.decode(text).ok()
}

/// The SHA-256 of `bytes` as base64url.
pub(crate) fn sha256(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, bytes.as_ref()))
}

/// The SHA-1 of `bytes` as base64url, which is what `x5t` holds.
pub(crate) fn sha1(bytes: &[u8]) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA1_FOR_LEGACY_USE_ONLY, bytes))
}

/// The machine's clock, in epoch seconds.
pub(crate) fn real_now() -> i64 {
    Timestamp::now().as_second()
}

pub(crate) fn rfc3339(time: i64) -> String {
    Timestamp::from_second(time).unwrap_or_default().to_string()
}

pub(crate) fn parse_rfc3339(text: &str) -> Option<i64> {
    text.parse::<Timestamp>().ok().map(Timestamp::as_second)
}

pub(crate) fn http_date(time: i64) -> String {
    // The formatter panics outside the years 1970 to 9999.
    let seconds = time.clamp(0, 253_402_300_799).unsigned_abs();
    httpdate::fmt_http_date(std::time::UNIX_EPOCH + std::time::Duration::from_secs(seconds))
}
