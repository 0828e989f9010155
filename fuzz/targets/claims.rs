//! A challenge means the same in each of its forms, and Entra is sent all of it. Whether a token is
//! for continuous access evaluation is part of its cache key, so no challenge may ask for that unseen.
//!
//! Input: a challenge, in any form.
#![no_main]

use entraclaw_common::jwt;
use entraclaw_daemon::parsers::Challenge;
use entraclaw_fuzz::{Json, assert_showable};

libfuzzer_sys::fuzz_target!(|text: &str| {
    is_no_decoy(text);
    let (challenge, cae) = match Challenge::parse(Some(text)) {
        Ok(parsed) => parsed,
        Err(error) => return assert_showable(&error),
    };
    let sent = Challenge::parameter(challenge.as_ref(), false);
    assert_eq!(sent.is_some(), challenge.is_some(), "the challenge is lost");
    let sent = Json::parse(sent.as_deref().unwrap_or("{}").as_bytes()).unwrap();
    assert!(!demands(&sent).contains(&("access_token", "xms_cc")), "{sent:?}");

    let Some(asked) = Json::parse(text.as_bytes()).filter(|json| !json.members().is_empty()) else {
        return;
    };
    // serde_json takes the string under such a key for the JSON itself, which is then what is judged.
    let is_unpacked = demands(&asked).iter().any(|(_, name)| name.starts_with("$serde_json::"));
    assert!(
        is_unpacked || demands(&sent).iter().all(|it| demands(&asked).contains(it)),
        "{sent:?}"
    );
    let base64 = jwt::to_base64(text);
    for form in [jwt::to_base64url(text), format!("PoP nonce=1, Bearer claims=\"{base64}\"")] {
        assert_eq!(Challenge::parse(Some(&form)).unwrap(), (challenge.clone(), cae));
    }
});

/// Whatever another parameter holds, the one named `claims` is the challenge.
fn is_no_decoy(text: &str) {
    const CLAIMS: &str = r#"{"access_token":{"acrs":{"value":"c1"}}}"#;
    let realm = text.replace('\\', r"\\").replace('"', r#"\""#);
    let header = format!(r#"Bearer realm="{realm}", claims="{}""#, jwt::to_base64(CLAIMS));
    assert_eq!(Challenge::parse(Some(&header)), Challenge::parse(Some(CLAIMS)));
}

/// Each claim, with the token that it is wanted in.
fn demands(challenge: &Json) -> Vec<(&str, &str)> {
    let tokens = challenge.members().iter();
    tokens
        .flat_map(|(token, claims)| claims.members().iter().map(|(name, _)| (&**token, &**name)))
        .collect()
}
