//! Claims challenges, in each form that a caller may hold one.

use std::sync::Arc;

use entraclaw_common::errors::{Result, bad_request};
use entraclaw_common::{jwt, www_authenticate};
use serde_json::{Map, Value, json};

const MAX_LENGTH: usize = 16 << 10;

/// What a token must show. It never holds `xms_cc`, which is part of the cache key instead.
/// It is kept as JSON with sorted keys, since a parsed one can be thirty times the size.
#[derive(Clone, Debug, PartialEq)]
pub struct Challenge(Arc<str>);

impl Challenge {
    /// Reads JSON, base64 of JSON, or a whole `WWW-Authenticate` header. Returns what is demanded,
    /// if anything, and whether it opted in to continuous access evaluation.
    pub fn parse(text: Option<&str>) -> Result<(Option<Self>, bool)> {
        let Some(text) = text.map(str::trim).filter(|text| !text.is_empty()) else {
            return Ok((None, false));
        };
        let read = |text: &str| {
            serde_json::from_str(text).ok().or_else(|| Some(jwt::Claims::from_base64(text)?.0))
        };
        let claims =
            (text.len() <= MAX_LENGTH).then(|| read(text).or_else(|| read(&in_header(text)?)));
        let claims = claims.flatten().filter(reads_back);
        let mut claims: Map<String, Value> = claims.ok_or_else(|| {
            bad_request(
                "`claims` is not a claims challenge",
                "pass its JSON object, the base64 of that, or the API's whole WWW-Authenticate header; if that has no `claims`, use `force_refresh`",
            )
        })?;
        let wanted = claims.get_mut("access_token").and_then(Value::as_object_mut);
        let cae = wanted.is_some_and(|wanted| wanted.remove("xms_cc").is_some());
        claims.retain(|_, wanted| wanted.as_object().is_none_or(|wanted| !wanted.is_empty()));
        Ok(((!claims.is_empty()).then(|| Self(Value::Object(claims).to_string().into())), cae))
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.len()
    }

    /// The `claims` parameter of a request to Entra, if one is needed.
    pub fn parameter(challenge: Option<&Self>, cae: bool) -> Option<String> {
        let claims = challenge.and_then(|challenge| serde_json::from_str(&challenge.0).ok());
        let mut claims: Map<String, Value> = claims.unwrap_or_default();
        if cae && let Value::Object(wanted) = claims.entry("access_token").or_insert(json!({})) {
            wanted.insert("xms_cc".into(), json!({ "values": ["cp1"] }));
        }
        (!claims.is_empty()).then(|| Value::Object(claims).to_string())
    }
}

/// serde_json gives a few keys a meaning of its own when they come first, as they do once sorted.
fn reads_back(claims: &Map<String, Value>) -> bool {
    serde_json::to_string(claims).is_ok_and(|text| !text.contains("\"$serde_json::private::"))
}

/// People paste a header with its name, or only its parameters.
fn in_header(header: &str) -> Option<String> {
    let named = header.split_once(':').filter(|(name, _)| !name.contains('='));
    let value = named.map_or(header, |(_, value)| value);
    www_authenticate::parameter(&format!("Bearer a=b,{value}"), None, "claims")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn capabilities_alone_are_no_challenge() {
        let text = r#"{"access_token":{"xms_cc":{"values":["cp1"]}}}"#;
        assert_eq!(Challenge::parse(Some(text)).unwrap(), (None, true));
        assert_eq!(Challenge::parameter(None, true).unwrap(), text);
    }

    #[test]
    fn a_challenge_that_would_be_lost_on_its_way_to_entra_is_refused() {
        let text = r#"{"access_token":{"nbf":null,"$serde_json::private::RawValue":"1"}}"#;
        assert!(Challenge::parse(Some(text)).is_err());
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn every_form_gives_the_same_challenge(value: String, realm in "[a-z =,]{0,20}", cae: bool) {
            let json = json!({ "access_token": { "acrs": { "value": value } } }).to_string();
            let base64 = jwt::to_base64(&json);
            let challenge = Challenge::parse(Some(&json)).unwrap().0;
            prop_assert!(challenge.is_some());
            for form in [
                jwt::to_base64url(&json),
                format!(r#"Bearer realm="{realm} claims=\"x\"", CLAIMS="{base64}", error="x""#),
                format!("WWW-Authenticate: PoP nonce=abc, Bearer claims={base64}"),
                base64,
            ] {
                prop_assert_eq!(Challenge::parse(Some(&form)).unwrap(), (challenge.clone(), false));
            }
            let sent = Challenge::parameter(challenge.as_ref(), cae);
            prop_assert_eq!(Challenge::parse(sent.as_deref()).unwrap(), (challenge, cae));
        }

        #[test]
        fn noise_is_refused(text in "(claims|=|\"|\\\\|,| |é|Bearer){0,12}x") {
            prop_assert!(Challenge::parse(Some(&text)).is_err());
        }
    }
}
