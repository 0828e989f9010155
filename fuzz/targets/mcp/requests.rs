//! A body passes only if each tool and method that a server could find in it is allowed, and the
//! verdict names those tools.

use std::sync::LazyLock;

use entraclaw_fuzz::{Json, Winner, judging};
use entraclaw_rules::{Dialect, Entries, Glob, Lists, Rules};
use http::HeaderMap;
use http::header::{HeaderName, HeaderValue};

pub(crate) fn tools() -> Lists<Glob> {
    Lists { allow: judging::list(&["search_*", "fetch"]), ask: judging::list(&["send"]) }
}

pub(crate) fn is_allowed(tool: &str) -> bool {
    tool == "fetch" || tool.starts_with("search_") && tool.chars().all(|it| it.is_ascii_graphic())
}

/// Its rule for methods matches `tools/call`, which must not let a tool pass.
static RULES: LazyLock<Rules> =
    LazyLock::new(|| Entries::Tools { tools: tools(), methods: judging::list(&["*/call"]) }.into());

pub(crate) fn check(headers: &[u8], body: &[u8]) {
    let values = headers.split(|byte| *byte == b' ').map(HeaderValue::from_bytes);
    let named = ["mcp-method", "mcp-name"].map(HeaderName::from_static).into_iter().zip(values);
    let headers: HeaderMap = named
        .filter_map(|(name, value)| Some((name, value.ok().filter(|it| !it.is_empty())?)))
        .collect();
    let url = judging::address("").unwrap();
    let Some(verdict) = judging::judge(Dialect::Unknown, &RULES, "POST", &url, &headers, body)
    else {
        return;
    };

    let agrees = |name, said: &str| {
        headers.get(name).is_none_or(|value| value == said || value.as_bytes().starts_with(b"=?"))
    };
    let body = Json::parse(body).expect("it was not read");
    for winner in [Winner::First, Winner::Last] {
        let mut called = Vec::new();
        for message in body.items() {
            let Some(method) = message.get("method", winner).text() else { continue };
            assert!(agrees("mcp-method", method));
            if method.trim().eq_ignore_ascii_case("tools/call") {
                let tool = message.get("params", winner).get("name", winner).text().unwrap();
                assert!(agrees("mcp-name", tool));
                let is_asked = tool == "send" && verdict.needs_approval && body.items().len() == 1;
                assert!(is_allowed(tool) || is_asked, "{tool:?}");
                called.push(tool);
            } else {
                assert!(is_of_a_session(method) || method.ends_with("/call"), "{method:?}");
                assert!(method != "tools/list" || verdict.lists_tools);
            }
        }
        assert_eq!(verdict.tools, called);
    }
}

fn is_of_a_session(method: &str) -> bool {
    ["initialize", "server/discover", "subscriptions/listen", "ping"].contains(&method)
        || ["tools", "prompts", "resources", "resources/templates"]
            .contains(&method.strip_suffix("/list").unwrap_or_default())
        || method.starts_with("notifications/") && !method.contains("..")
}
