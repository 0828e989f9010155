//! Entra is sent the scopes that policy saw, and their spelling changes no cache key.
//!
//! Input: scopes, with spaces between them.
#![no_main]

use std::collections::{BTreeSet, HashSet};

use entraclaw_daemon::parsers::{Cloud, ScopeSet};
use entraclaw_fuzz::assert_showable;
use entraclaw_proto::Scopes;
use serde_json::json;

const GRAPH: &str = "https://graph.microsoft.com";

libfuzzer_sys::fuzz_target!(|text: &str| {
    let scopes = Scopes::from(text);
    for on_the_wire in [json!(text), json!([text]), json!(scopes)] {
        assert_eq!(serde_json::from_value::<Scopes>(on_the_wire).unwrap(), scopes);
    }

    let cloud = Cloud::new(None, None, None).with_exchange("api://own-exchange").unwrap();
    let parse = |text: &str| ScopeSet::parse(Scopes::from(text).as_slice(), &cloud);
    let set = match parse(text) {
        Ok(set) => set,
        Err(error) => return assert_showable(&error),
    };
    let seen = set.names().split(' ').map(|name| (set.resource().into(), name.into())).collect();
    assert_eq!(permissions(text), seen, "policy saw other than what was asked");
    assert_eq!(permissions(set.spelled()), seen, "Entra is sent other than what policy saw");
    assert!(!set.resource().contains("azureadtokenexchange"));
    assert_ne!(set.resource().trim_end_matches('/'), "api://own-exchange");

    // The respelling is longer, and there is a limit.
    if scopes.as_slice().len() < 50 {
        let backwards: Vec<_> = text.split_ascii_whitespace().rev().collect();
        let respelled = format!("openid {} {text}", backwards.join(" ").to_ascii_uppercase());
        assert!(HashSet::from([set]).contains(&parse(&respelled).unwrap()));
    }
});

/// Each scope's resource and name, which Entra parts at the last slash.
fn permissions(scopes: &str) -> BTreeSet<(String, String)> {
    let scopes = scopes.to_ascii_lowercase();
    let of_the_sign_in = ["openid", "profile", "email", "offline_access"];
    let named = scopes.split_ascii_whitespace().filter(|scope| !of_the_sign_in.contains(scope));
    let part = |scope: &str| match scope.rsplit_once('/').unwrap_or((GRAPH, scope)) {
        ("00000003-0000-0000-c000-000000000000", name) => (GRAPH.into(), name.into()),
        (resource, name) => (resource.into(), name.into()),
    };
    named.map(part).collect()
}
