//! Judges a call as the daemon does, for the targets that try rules.

use entraclaw_rules::address::{below, path_within};
use entraclaw_rules::{Dialect, Judge, Outline, Rule, Rules, Verdict};
use http::HeaderMap;
use url::Url;

use crate::assert_showable;

pub const API: &str = "https://api.example/root";

pub fn list<R: Rule>(texts: &[&str]) -> Vec<R> {
    texts.iter().map(|text| R::parse(text).unwrap()).collect()
}

/// Where a call to `target` would be sent.
pub fn address(target: &str) -> Option<Url> {
    let (path, query) = target.split_once('?').map_or((target, None), |(a, b)| (a, Some(b)));
    below(&Url::parse(API).unwrap(), path, query).inspect_err(assert_showable).ok()
}

/// `None` if the call is denied. As in the daemon, the judge gets the body only if it asks for it.
pub fn judge(
    dialect: Dialect,
    rules: &Rules,
    method: &str,
    url: &Url,
    headers: &HeaderMap,
    body: &[u8],
) -> Option<Verdict> {
    let base = Url::parse(API).unwrap();
    let path = path_within(&base, url)?;
    let query = url.query().unwrap_or_default();
    let call = Outline { method, base: &base, dialect, path, query, headers, user: &[] };
    let judge = Judge::new("agent", "api", Some(rules));
    let verdict = judge.judge(&call, judge.needs_body(&call).map(|_| body));
    verdict.inspect_err(|denial| assert_showable(&denial.error)).ok()
}
