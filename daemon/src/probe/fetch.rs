//! Asks a server for its challenge and its metadata (RFC 9728), in the order that MCP gives.

use std::time::Duration;

use entraclaw_common::errors::{Result, misconfigured, unavailable};
use entraclaw_common::www_authenticate;
use hyper::header::{ACCEPT, CONTENT_TYPE, HeaderMap, LOCATION, WWW_AUTHENTICATE};
use serde_json::json;
use url::Url;

use super::metadata::{GIVE_SCOPES, Metadata};
use crate::net::{self, Net, host, unreachable};

/// Less than a client waits for the daemon.
const TIME_LIMIT: Duration = Duration::from_secs(14);
const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

/// The metadata, with the challenge's scopes in place of its own if that names any.
pub(super) async fn metadata(net: &Net, url: &Url) -> Result<Metadata> {
    tokio::time::timeout(TIME_LIMIT, find(net, url))
        .await
        .map_err(|_| unavailable(format!("{} did not answer in time", host(url)), GIVE_SCOPES))?
}

async fn find(net: &Net, url: &Url) -> Result<Metadata> {
    let (status, headers) = ask_for_challenge(net, url).await?;
    let named = parameter(&headers, "resource_metadata").and_then(|named| url.join(&named).ok());
    // A server must not be able to aim the daemon at this machine, or at any other.
    let (named, elsewhere) = match named {
        Some(named) if named.origin() != url.origin() => (None, Some(host(&named))),
        named => (named, None),
    };
    let mut places = Vec::from_iter(named);
    for path in [url.path(), url.path().trim_end_matches('/'), ""] {
        let place = url.join(&format!("{WELL_KNOWN}{path}")).ok();
        places.extend(place.filter(|place| path != "/" && !places.contains(place)));
    }
    for place in places {
        let request = net.unpooled(&place).await?.get(place.clone());
        let reply = net::send(request.header(ACCEPT, "application/json"), &place).await?;
        if let Some(mut metadata) = reply.json::<Metadata>() {
            if let Some(scopes) = parameter(&headers, "scope").filter(|all| !all.trim().is_empty())
            {
                metadata.scopes_supported = scopes.split_whitespace().map(From::from).collect();
            }
            return Ok(metadata);
        }
    }
    let message = match elsewhere {
        Some(other) => format!("{} keeps its metadata on another host, {other}", host(url)),
        None => format!("{} publishes no scopes, and answers that URL with {status}", host(url)),
    };
    Err(misconfigured(message, format!("check the URL, or {GIVE_SCOPES}")))
}

/// A `ping` with no token, which a server that wants one answers with its challenge.
async fn ask_for_challenge(net: &Net, url: &Url) -> Result<(u16, HeaderMap)> {
    let send = async |url: &Url| -> Result<_> {
        let request = (net.unpooled(url).await?.post(url.clone()))
            .header(ACCEPT, "application/json, text/event-stream")
            .header(CONTENT_TYPE, "application/json")
            .body(json!({ "jsonrpc": "2.0", "id": 0, "method": "ping" }).to_string());
        // The body is not read: it may be a stream.
        let reply = request.send().await.map_err(|error| unreachable(url, &error))?;
        Ok((reply.status().as_u16(), reply.headers().clone()))
    };
    let (status, headers) = send(url).await?;
    let moved = headers.get(LOCATION).and_then(|to| url.join(to.to_str().ok()?).ok());
    match moved.filter(|to| matches!(status, 307 | 308) && to.origin() == url.origin()) {
        Some(moved) => send(&moved).await,
        None => Ok((status, headers)),
    }
}

/// A parameter of the `Bearer` challenge.
fn parameter(headers: &HeaderMap, name: &str) -> Option<String> {
    let mut values = headers.get_all(WWW_AUTHENTICATE).iter();
    values.find_map(|value| www_authenticate::parameter(value.to_str().ok()?, Some("bearer"), name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parameter_is_read_from_the_bearer_challenge_alone() {
        let text = r#"Basic scope=no, bearer realm="scope=\"no\"", SCOPE="a b""#;
        let headers = HeaderMap::from_iter([(WWW_AUTHENTICATE, text.parse().unwrap())]);
        assert_eq!(parameter(&headers, "scope").as_deref(), Some("a b"));
        assert_eq!(parameter(&headers, "resource_metadata"), None);
    }
}
