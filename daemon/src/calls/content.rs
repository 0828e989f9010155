//! Follows Graph's redirect to a file's content, for an agent that may read files and can reach no
//! other host. The address carries its own credential, so no token goes there.

use entraclaw_common::errors::{Result, unavailable};
use entraclaw_common::http::{self, Reply};
use entraclaw_rules::Verdict;
use hyper::header::{IF_NONE_MATCH, IF_RANGE, LOCATION, RANGE};
use url::Url;

use super::resolve::Resolved;
use crate::config::is_safe_url;
use crate::net::{Net, unreachable};

const MAX_REDIRECTS: usize = 5;

pub(super) fn is_redirected(verdict: &Verdict, reply: &Reply) -> bool {
    verdict.is_file_content && location(reply).is_some()
}

pub(super) async fn follow(net: &Net, call: &Resolved, mut reply: Reply) -> Result<Reply> {
    let mut url = call.url.clone();
    let mut hops = 0..MAX_REDIRECTS;
    while let Some(location) = location(&reply) {
        let is_safe =
            |next: &Url| is_safe_url(next) && (next.scheme() == "https" || url.scheme() == "http");
        let next = hops.next().and_then(|_| url.join(location).ok()).filter(is_safe);
        url = next.ok_or_else(|| {
            let message = "Graph's redirect to the file's content is not to HTTPS, or does not end";
            unavailable(message, "ask again")
        })?;
        // A kept connection could prove closed, and a download gains little from one.
        let mut request = net.unpooled(&url).await?.get(url.clone());
        for name in [RANGE, IF_RANGE, IF_NONE_MATCH] {
            request = call
                .headers
                .get(&name)
                .into_iter()
                .fold(request, |it, value| it.header(&name, value));
        }
        let sent = request.send().await.map_err(|error| unreachable(&url, &error))?;
        reply = hyper::Response::from(sent).map(http::streamed);
        *reply.version_mut() = hyper::Version::HTTP_11;
    }
    Ok(reply)
}

fn location(reply: &Reply) -> Option<&str> {
    let redirects = matches!(reply.status().as_u16(), 301..=303 | 307 | 308);
    reply.headers().get(LOCATION).filter(|_| redirects)?.to_str().ok()
}
