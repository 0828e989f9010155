//! Who may use a loopback listener, which every user and every web page on the machine can reach.

use std::net::IpAddr;

use entraclaw_common::errors::{Error, denied, invalid_token};
use entraclaw_common::secret::Secret;
use entraclaw_common::wire::gateway::DenialReason;
use hyper::header::{AUTHORIZATION, HOST, HeaderMap, ORIGIN};
use hyper::http::uri::Authority;
use subtle::ConstantTimeEq;

pub(crate) fn admit(
    headers: &HeaderMap,
    offered: Option<&[u8]>,
    secret: &Secret,
) -> Result<(), DenialReason> {
    if headers.contains_key(ORIGIN) {
        return Err(DenialReason::WebPage);
    }
    // A name that an attacker's DNS points at loopback shows here.
    if !headers.get(HOST).is_some_and(|host| is_loopback(host.as_bytes())) {
        return Err(DenialReason::ForeignHost);
    }
    let matches = offered.unwrap_or_default().ct_eq(secret.expose().as_bytes());
    if matches.into() { Ok(()) } else { Err(DenialReason::WrongSecret) }
}

/// What a caller whom [`admit`] refused is told.
pub(crate) fn explain(reason: DenialReason) -> Error {
    match reason {
        DenialReason::WebPage => denied(
            "a gateway does not serve web pages",
            "call it from a program, with no Origin header",
        ),
        DenialReason::ForeignHost => {
            denied("the Host header does not name this machine", "address the gateway as 127.0.0.1")
        }
        _ => invalid_token(
            "the gateway's secret is missing or wrong",
            "send `Authorization: Bearer $ENTRACLAW_SECRET`, or use the variables that `exec` sets",
        ),
    }
}

/// Any port will do, since SSH may forward from another.
fn is_loopback(host: &[u8]) -> bool {
    Authority::try_from(host).is_ok_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost")
            || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    })
}

pub(crate) fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}
