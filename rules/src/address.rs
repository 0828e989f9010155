//! Where below an API a call may go. No I/O.

use entraclaw_common::errors::{Result, bad_request};
use url::Url;

use crate::paths;

/// `path` under `base`, unless some server could read it as leading elsewhere. The names in `query`
/// override those in `base`'s own.
pub fn below(base: &Url, path: &str, query: Option<&str>) -> Result<Url> {
    let mut url = base.clone();
    if !path.is_empty() {
        url.set_path(&format!("{}{path}", base.path().trim_end_matches('/')));
    }
    url.set_query(joined(base.query(), query).as_deref());
    let stays = paths::stays_below(path) && path_within(base, &url).is_some();
    stays.then_some(url).ok_or_else(|| {
        let hint = "give a path below the API's URL, with no `..` and no backslash";
        bad_request("the path could lead outside the API", hint)
    })
}

/// [`below`], for a whole URL.
pub fn inside(base: &Url, url: &str) -> Result<Url> {
    let url = Url::parse(url).ok();
    match url.as_ref().and_then(|url| Some((path_within(base, url)?, url.query()))) {
        Some((path, query)) => below(base, path, query),
        None => Err(bad_request(
            "that URL is not below the API's own, so it is not sent the API's token",
            "give a path, or name the entry of [apis] that the URL belongs to",
        )),
    }
}

/// Microsoft's Python SDK writes `/v1.0//me`, which rules refuse as they do any empty segment. This
/// takes that one slash out, so that what is judged and sent is what was meant.
pub fn without_slash_after_version(address: &str) -> String {
    let Ok(mut url) = Url::parse(address) else { return address.into() };
    let doubled = |version| {
        Some(format!("{version}{}", url.path().strip_prefix(version)?.strip_prefix('/')?))
    };
    if let Some(path) = ["/v1.0/", "/beta/"].into_iter().find_map(doubled) {
        url.set_path(&path);
    }
    url.into()
}

/// The part of `url`'s path below `base`, if it lies there.
pub fn path_within<'a>(base: &Url, url: &'a Url) -> Option<&'a str> {
    let same_server =
        url.origin() == base.origin() && url.username().is_empty() && url.password().is_none();
    let rest = url.path().strip_prefix(base.path().trim_end_matches('/'))?;
    (same_server && (rest.is_empty() || rest.starts_with('/'))).then_some(rest)
}

fn joined(own: Option<&str>, callers: Option<&str>) -> Option<String> {
    let (Some(own), Some(callers)) = (own, callers) else { return own.or(callers).map(From::from) };
    let names = |query: &str| -> Vec<String> {
        form_urlencoded::parse(query.as_bytes()).map(|(name, _)| name.to_lowercase()).collect()
    };
    let given = names(callers);
    let kept = own.split('&').filter(|pair| !names(pair).iter().any(|name| given.contains(name)));
    Some(kept.chain([callers]).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("&"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { failure_persistence: None, ..Default::default() })]

        #[test]
        fn no_path_leads_out_of_the_api(path in "(/|/|\\.|\\.\\.|%2e|%2F|%252e|%5c|\\\\|@|;|a|#|:){0,8}") {
            let base = Url::parse("https://api.contoso.com/v1").unwrap();
            if let Ok(url) = below(&base, &format!("/{path}"), None) {
                let decoded = url.as_str().replace("%25", "%").replace("%2e", ".").replace("%2F", "/");
                let resolved = Url::parse(&decoded.replace("%5c", "/")).unwrap();
                prop_assert!(resolved.as_str().starts_with("https://api.contoso.com/v1/"), "{resolved}");
            }
        }
    }
}
