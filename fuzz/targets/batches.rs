//! A batch passes only if each request that a server could find in it would pass alone, unasked.
//!
//! Input: a line with the target of a POST, then its body.
#![no_main]

use std::sync::LazyLock;

use entraclaw_fuzz::{Json, Winner, judging};
use entraclaw_rules::{Dialect, Entries, Lists, Rules};
use http::HeaderMap;
use percent_encoding::percent_decode_str;
use url::Url;

static RULES: LazyLock<Rules> = LazyLock::new(|| {
    let allow = judging::list(&[
        "POST /v1.0/$batch",
        "GET /v1.0/me",
        "GET /v1.0/users/*",
        "* /v1.0/me/messages/**",
        "POST /beta/**",
    ]);
    Entries::Calls(Lists { allow, ask: judging::list(&["POST /v1.0/me/sendMail"]) }).into()
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Some((target, body)) = text.split_once('\n') else { return };
    let Some(url) = judging::address(target) else { return };
    if !passes("POST", &url, body) || !is_batch(&url) {
        return;
    }
    let root = url.path().trim_end_matches('/').rsplit_once('/').unwrap().0;
    let batch = Json::parse(body.as_bytes()).expect("it was not read");
    for winner in [Winner::First, Winner::Last] {
        for request in batch.get("requests", winner).items() {
            let method = request.get("method", winner).text().unwrap().to_ascii_uppercase();
            let inner = request.get("url", winner).text().unwrap();
            let inner = url.join(&format!("{root}/")).and_then(|root| root.join(relative(inner)));
            let inner = inner.unwrap();
            assert!(passes(&method, &inner, "") && !is_batch(&inner), "{method} {inner}");

            for (name, _) in request.get("headers", winner).members() {
                let name = name.trim().to_ascii_lowercase().replace('_', "-");
                assert!(!["authorization", "host", "x-http-method"].contains(&&*name));
            }
        }
    }
});

fn passes(method: &str, url: &Url, body: &str) -> bool {
    let verdict =
        judging::judge(Dialect::LikeGraph, &RULES, method, url, &HeaderMap::new(), body.as_bytes());
    verdict.is_some_and(|verdict| !verdict.needs_approval)
}

fn is_batch(url: &Url) -> bool {
    let path = percent_decode_str(url.path()).decode_utf8_lossy().to_lowercase();
    path.trim_end_matches('/').ends_with("/$batch")
}

/// Graph reads a request's URL from the batch's own folder, whether or not it begins with a slash.
fn relative(url: &str) -> &str {
    let url = url.trim_start_matches(' ');
    url.strip_prefix('/').unwrap_or(url)
}
