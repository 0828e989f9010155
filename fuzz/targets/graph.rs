//! Under presets, a call stays in its area. Under `recipients`, nothing that passes names an outsider
//! where a forgiving server would look for one.
//!
//! Input: a line with a method and a target, then a body, which is MIME unless it begins with `{`.
#![no_main]

use std::sync::LazyLock;

use entraclaw_common::jwt;
use entraclaw_fuzz::{Json, Winner, judging};
use entraclaw_rules::graph::Reach;
use entraclaw_rules::recipients::{Pattern, Recipients};
use entraclaw_rules::{Dialect, Entries, Lists, METHODS, Rules};
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use percent_encoding::percent_decode_str;

fn allowing(rules: &[&str]) -> Rules {
    Entries::Calls(Lists { allow: judging::list(rules), ask: Vec::new() }).into()
}

static MAIL: LazyLock<Rules> = LazyLock::new(|| allowing(&["mail.read"]));
static BOUND: LazyLock<Rules> = LazyLock::new(|| {
    let patterns = vec![Pattern::parse("*@contoso.com").unwrap()];
    Rules {
        recipients: Some(Recipients { patterns, asks_about_others: false }),
        ..allowing(&["* /**"])
    }
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Some((call, body)) = text.split_once('\n') else { return };
    let Some((method, target)) = call.split_once(' ') else { return };
    let Some(url) = judging::address(target).filter(|_| METHODS.contains(&method)) else { return };
    let path = percent_decode_str(url.path()).decode_utf8_lossy().to_lowercase();
    let is_json = body.starts_with('{');
    let kind = if is_json { "application/json" } else { "text/plain" };
    let headers = HeaderMap::from_iter([(CONTENT_TYPE, kind.parse().unwrap())]);
    let sent = if is_json { body.into() } else { jwt::to_base64(body) };
    let judge =
        |rules| judging::judge(Dialect::LikeGraph, rules, method, &url, &headers, sent.as_bytes());

    if judge(&MAIL).is_some() && !path.contains("batch") {
        assert!(
            method == "GET" && (path.contains("mailfolders") || path.contains("messages")),
            "{path}"
        );
        let expanded =
            url.query_pairs().filter(|(name, _)| name.to_lowercase().ends_with("expand"));
        for (_, links) in expanded {
            let first = links.split([',', '(']).next().unwrap().trim().to_lowercase();
            assert!(
                !first.contains("event") && !first.contains("rules") && first != "*",
                "{links}"
            );
        }
    }

    let Some(verdict) = judge(&BOUND) else { return };
    if let Some(stored) = verdict.reach.and_then(|reach| reach.stored) {
        assert!(url.path().contains(stored.path.trim_end_matches("/members")), "{stored:?}");
        stored.read(body.as_bytes(), &[], &mut Reach::default());
    }
    if method == "POST" && path.ends_with("/me/sendmail") && !path.contains(':') {
        let addresses = if is_json { in_json(body) } else { in_mime(body) };
        for address in addresses {
            assert!(address.to_lowercase().ends_with("@contoso.com"), "{address}");
        }
    }
});

fn in_json(body: &str) -> Vec<String> {
    let body = Json::parse(body.as_bytes()).expect("it was not read");
    let mut found = Vec::new();
    for winner in [Winner::First, Winner::Last] {
        for list in ["toRecipients", "ccRecipients", "bccRecipients", "replyTo"] {
            let items = body.get("message", winner).get(list, winner).items();
            // A list that is absent or null names no one.
            for one in items.iter().filter(|one| !matches!(one, Json::Other)) {
                found.push(
                    one.get("emailAddress", winner).get("address", winner).text().unwrap().into(),
                );
            }
        }
    }
    found
}

/// Each word with an `@` in a header that addresses the mail.
fn in_mime(mail: &str) -> Vec<String> {
    let mail = mail.replace("\r\n", "\n").replace('\r', "\n");
    let head =
        format!("\n{mail}").split("\n\n").next().unwrap().replace("\n ", " ").replace("\n\t", " ");
    let headers = head.lines().filter_map(|line| line.split_once(':'));
    let values =
        headers.filter(|(name, _)| ["to", "cc", "bcc"].contains(&&*name.trim().to_lowercase()));
    let words = values.flat_map(|(_, value)| {
        value.split(|it: char| it.is_whitespace() || "<>,;:()\"".contains(it))
    });
    words.filter(|word| word.contains('@')).map(From::from).collect()
}
