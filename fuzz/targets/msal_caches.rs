//! A refresh token is imported only for the client and the cloud that it came from. Each is taken or
//! reported, and what is reported does not depend on any secret.
//!
//! Input: a cache's file.
#![no_main]

use std::collections::HashSet;

use entraclaw_common::text;
use entraclaw_daemon::parsers::{Cache, Realm};
use entraclaw_fuzz::assert_printable;
use serde_json::Value;

const REALMS: [Realm<'_>; 2] = [
    Realm { authority: "https://login.microsoftonline.us", client_id: "shared" },
    Realm { authority: "https://login.example:8443", client_id: "own" },
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(json) = text::decode(bytes) else { return };
    let Ok(cache) = Cache::parse(&json) else { return };
    let (taken, _) = cache.sign_ins(&REALMS);
    let distinct: HashSet<_> = taken.iter().map(|one| (&one.account, &one.client_id)).collect();
    assert_eq!(distinct.len(), taken.len());
    let report = report(&cache);
    report.iter().for_each(|line| assert_printable(line));

    let Ok(mut model) = serde_json::from_str::<Value>(&json) else { return };
    let Some(tokens) = model.get_mut("RefreshToken").and_then(Value::as_object_mut) else { return };
    for sign_in in &taken {
        let is_source = |token: &Value| {
            let field = |name: &str| token[name].as_str().unwrap_or_default().to_ascii_lowercase();
            token["secret"] == sign_in.refresh_token.expose()
                && field("client_id") == sign_in.client_id
                && may_be_at(&field("environment"), &sign_in.authority)
        };
        // serde also reads a struct from a list of its fields.
        assert!(tokens.values().any(|token| token.is_array() || is_source(token)), "{sign_in:?}");
    }
    // One more line counts the access tokens.
    assert!([tokens.len(), tokens.len() + 1].contains(&report.len()));

    for secret in tokens.values_mut().filter_map(|token| token.get_mut("secret")) {
        if secret.as_str().is_some_and(|secret| !secret.is_empty()) {
            *secret = "another".into();
        }
    }
    assert_eq!(self::report(&Cache::parse(&model.to_string()).unwrap()), report);
});

/// What the person is told, a line for each entry.
fn report(cache: &Cache) -> Vec<String> {
    let (taken, skipped) = cache.sign_ins(&REALMS);
    let taken = taken.iter().map(|one| format!("{} {} {}", one.username, one.account, one.tenant));
    taken.chain(skipped.iter().map(|one| format!("{}: {}", one.what, one.why))).collect()
}

/// Only a plain host name is judged. Any other is whatever a URL's parser makes of it.
fn may_be_at(host: &str, authority: &str) -> bool {
    match host {
        "login.microsoftonline.us" | "login.usgovcloudapi.net" => authority == REALMS[0].authority,
        "login.example" => authority == REALMS[1].authority,
        _ => !host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte)),
    }
}
