//! Makes whole URLs of the links in an API's replies.

use entraclaw_common::errors::{Error, bad_request};
use entraclaw_common::http;
use entraclaw_common::text::excerpt;
use entraclaw_rules::address::path_within;
use url::{Position, Url};

use super::caller::{ApiRequest, Caller};
use super::reply::ApiReply;
use crate::terminal::failure::Result;

pub(super) fn whole(caller: &Caller, call: &ApiRequest) -> Result<Url> {
    let target = &call.target;
    Ok(target.url(caller.base(call)?).ok_or_else(|| not_a_url(target.as_str()))?)
}

/// Where `link` leads from the reply to a call of `from`.
pub(super) fn join(from: &Url, link: &str) -> Result<Url> {
    Ok(from.join(&http::escape_target(link).to_string()).map_err(|_| not_a_url(link))?)
}

/// Whether `link`, in the reply to a call of `from`, leads below the URL of the API of `call`.
pub(super) fn is_inside(
    caller: &Caller,
    call: &ApiRequest,
    from: &Url,
    link: &str,
) -> Result<bool> {
    let base = caller.base(call)?;
    Ok(join(from, link).is_ok_and(|url| path_within(base, &url).is_some()))
}

fn not_a_url(text: &str) -> Error {
    let place = excerpt(text.split('?').next().unwrap_or_default(), 200);
    bad_request(format!("{place} is not a valid URL"), "check it, or tell the API's owner")
}

/// Where a job's `address` leads from the `reply` to `call`.
pub(super) fn of_job(
    caller: &Caller,
    call: &ApiRequest,
    reply: &ApiReply,
    address: &str,
) -> Result<Url> {
    let from = whole(caller, call)?;
    let version = ["/v1.0/", "/beta/"].into_iter().find(|version| from.path().starts_with(version));
    // Teams leaves Graph's version out.
    let is_teams = ["/teams", "/chats"].iter().any(|start| address.starts_with(start));
    let version = version.filter(|_| is_teams).unwrap_or_default().trim_end_matches('/');
    let url = join(&from, &format!("{version}{address}"))?;
    Ok(if is_fabric(reply) { at_home(caller.base(call)?, url) } else { url })
}

pub(super) fn is_fabric(reply: &ApiReply) -> bool {
    !reply.is_outside && reply.head.headers.contains_key("x-ms-operation-id")
}

/// Fabric may name a regional host, which wants the token. Its own host has the same operations.
pub(super) fn at_home(base: &Url, url: Url) -> Url {
    let is_operation = url.path().starts_with("/v1/operations/");
    let moved = base.join(&url[Position::BeforePath..]).ok();
    moved.filter(|moved| is_operation && path_within(base, moved).is_some()).unwrap_or(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_operation_is_moved_to_fabrics_own_host() {
        let base = "https://fabric.example/v1".parse().unwrap();
        let moved = |url: &str| String::from(at_home(&base, url.parse().unwrap()));
        assert_eq!(
            moved("https://west.example/v1/operations/1"),
            "https://fabric.example/v1/operations/1"
        );
        assert_eq!(moved("https://west.example/v1/items/1"), "https://west.example/v1/items/1");
    }
}
