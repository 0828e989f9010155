//! Which headers pass between a caller and an API. No I/O.

use entraclaw_common::{http, www_authenticate};
use entraclaw_rules::address::{below, path_within};
use entraclaw_rules::{is_same_header, redirects, tunnel};
use hyper::Response;
use hyper::header::{
    ACCEPT, ACCEPT_ENCODING, AUTHORIZATION, CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, Entry,
    HeaderMap, HeaderName, HeaderValue, LOCATION, WWW_AUTHENTICATE,
};
use url::{Position, Url};

/// The caller's headers, as far as the API gets them.
pub(super) fn outgoing(callers: &HeaderMap) -> HeaderMap {
    let mut headers = callers.clone();
    strip(&mut headers, |name| redirects(name) || name == AUTHORIZATION);
    headers
}

/// Puts the API's own `headers` in place of the caller's, in any spelling. `Prefer` is a list to
/// which each may add, and in which the first wins.
pub(super) fn add_fixed(headers: &mut HeaderMap, fixed: &HeaderMap) {
    if fixed.is_empty() {
        return;
    }
    let callers = std::mem::replace(headers, fixed.clone());
    for (name, value) in &callers {
        if name == "prefer" || !fixed.keys().any(|own| is_same_header(own.as_str(), name.as_str()))
        {
            headers.append(name, value.clone());
        }
    }
}

/// Those of the caller's headers that ask for another method.
pub(super) fn naming_method(callers: &HeaderMap) -> HeaderMap {
    let naming = callers.iter().filter(|(name, _)| tunnel::names_method(name.as_str()));
    naming.map(|(name, value)| (name.clone(), value.clone())).collect()
}

/// Makes the API's headers into the caller's.
pub(super) fn incoming(headers: &mut HeaderMap) {
    strip(headers, |_| false);
    if let Entry::Occupied(mut challenges) = headers.entry(WWW_AUTHENTICATE) {
        for challenge in challenges.iter_mut() {
            let text = without_metadata(&String::from_utf8_lossy(challenge.as_bytes()));
            *challenge = text.try_into().unwrap_or(HeaderValue::from_static("Bearer"));
        }
    }
}

pub(super) fn is_event_stream(reply: &HeaderMap) -> bool {
    text(reply, CONTENT_TYPE).starts_with("text/event-stream")
}

/// Whether a reply is compressed though its caller must read it, and has not said that it can. An MCP
/// client is known by its `Accept`. Any other must ask for `identity` and be sent JSON, since a file
/// that is stored compressed has to arrive as it is.
pub(super) fn is_packed_unasked(request: &HeaderMap, reply: &HeaderMap) -> bool {
    let packing = text(reply, CONTENT_ENCODING);
    let accepted = text(request, ACCEPT_ENCODING);
    let is_asked = packing == "identity" || accepted.contains(&packing) || accepted.contains('*');
    let must_read = text(request, ACCEPT).contains("text/event-stream")
        || accepted == "identity" && text(reply, CONTENT_TYPE).contains("json");
    !packing.is_empty() && !is_asked && must_read && !reply.contains_key(CONTENT_RANGE)
}

/// All the values of a header, in lower case.
fn text(headers: &HeaderMap, name: HeaderName) -> String {
    let values = headers.get_all(name).iter().filter_map(|value| value.to_str().ok());
    values.collect::<Vec<_>>().join(",").to_ascii_lowercase()
}

/// Our own headers go neither out, where they would leak, nor in, where they would deceive.
fn strip(headers: &mut HeaderMap, also: impl Fn(&str) -> bool) {
    http::strip_hop_by_hop(headers);
    let goes = |name: &str| name.starts_with("entraclaw-") || also(name);
    let names: Vec<_> = headers.keys().filter(|name| goes(name.as_str())).cloned().collect();
    for name in names {
        headers.remove(name);
    }
}

/// An MCP host that sees `resource_metadata` begins a sign-in of its own.
fn without_metadata(header: &str) -> String {
    const NAME: &str = "resource_metadata";
    if !header.to_ascii_lowercase().contains(NAME) {
        return header.into();
    }
    let challenges = www_authenticate::parse(header).into_iter().map(|(scheme, parameters)| {
        let kept = parameters.iter().filter(|(name, _)| !name.eq_ignore_ascii_case(NAME));
        let kept: Vec<_> = kept.map(|(name, value)| format!(" {name}={value:?}")).collect();
        scheme + &kept.join(",")
    });
    challenges.collect::<Vec<_>>().join(", ")
}

/// Points a redirect inside the API at the caller's own route, so that a client that follows it
/// stays with us. One that leads outside is made absolute, so that it is not taken for ours.
pub(super) fn rewrite_location<B>(reply: &mut Response<B>, api: &str, base: &Url, asked: &Url) {
    let location = reply.headers().get(LOCATION).filter(|_| reply.status().is_redirection());
    let Some(location) = location.and_then(|value| str::from_utf8(value.as_bytes()).ok()) else {
        return;
    };
    let Ok(target) = asked.join(location) else { return };
    let leads_there =
        |path: &&str| below(base, path, None).is_ok_and(|url| url.path() == target.path());
    let location = match path_within(base, &target).filter(leads_there) {
        Some(path) => format!("/v1/apis/{api}{path}{}", &target[Position::AfterPath..]),
        None if Url::parse(location).is_ok() => return,
        None => target.into(),
    };
    if let Ok(location) = location.try_into() {
        reply.headers_mut().insert(LOCATION, location);
    }
}
