//! Reads Entra's answers. No I/O.

use std::sync::Arc;

use entraclaw_common::errors::unavailable;
use entraclaw_common::jwt::Claims;
use entraclaw_common::secret::Secret;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::refusal::Refusal;
use super::request::{GrantRequest, Issued};
use crate::net::{Cause, Failure, Fetched};
use crate::oauth::scopes::is_openid;

/// No token lives longer, whatever the reply says.
const MAX_LIFETIME: u64 = 30 * 86_400;

/// The body of a success, or what the failure means. Quoted `secrets` are struck out.
pub fn read<T: DeserializeOwned>(
    reply: &Fetched,
    asked: Option<&GrantRequest>,
    secrets: &[&str],
) -> Result<T, Failure> {
    if let Some(value) = reply.json() {
        return Ok(value);
    }
    let refusal = serde_json::from_slice::<Refusal>(&reply.body).ok();
    let refusal = refusal.map(|refusal| refusal.without(secrets).explain(asked));
    let failure = match (reply.status, refusal) {
        (400 | 401 | 403 | 404, Some(refusal)) => refusal,
        (_, refusal) => {
            // Whatever its body says, a reply with another status ends no sign-in.
            let mut failure = reply.not_an_answer();
            if let Some(refusal) = refusal {
                failure.error.aadsts = refusal.error.aadsts;
                failure.error.correlation_id = refusal.error.correlation_id;
            }
            failure
        }
    };
    Err(reply.with_retry_after(failure))
}

/// A duration, which v1 endpoints send as a string.
pub(crate) fn seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    let value = Value::deserialize(deserializer)?;
    let seconds = value.as_u64().or_else(|| value.as_str()?.parse().ok());
    Ok(seconds.map(|seconds| seconds.min(MAX_LIFETIME)))
}

#[derive(Deserialize)]
pub struct TokenReply {
    access_token: Secret,
    #[serde(default, deserialize_with = "seconds")]
    expires_in: Option<u64>,
    #[serde(default, deserialize_with = "seconds")]
    refresh_in: Option<u64>,
    scope: Option<String>,
    refresh_token: Option<Secret>,
    id_token: Option<Secret>,
    client_info: Option<String>,
}

impl TokenReply {
    pub fn issued(self, asked: &GrantRequest, tenant: Arc<str>) -> Result<Issued, Failure> {
        // It goes unescaped into headers, JSON and terminals.
        let token = self.access_token.expose();
        let usable = !token.is_empty()
            && token.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte));
        let Some(expires_in) = self.expires_in.filter(|seconds| *seconds > 0 && usable) else {
            let error =
                unavailable("the reply has no usable token or lifetime", "check `authority_host`");
            return Err(Failure::new(error, Cause::Transient));
        };
        let id_token = self.id_token.and_then(|token| Claims::of(token.expose()));
        let client_info = self.client_info.as_deref().and_then(Claims::from_base64);
        let granted = self.scope.as_deref().unwrap_or_default().split_whitespace();
        let granted: Vec<&str> = granted.filter(|scope| !is_openid(scope)).collect();
        Ok(Issued {
            scopes: if granted.is_empty() { asked.scopes.clone() } else { granted.join(" ") },
            access_token: self.access_token,
            expires_in,
            refresh_in: self.refresh_in.filter(|seconds| *seconds > 0),
            tenant,
            refresh_token: self.refresh_token.filter(|token| !token.expose().is_empty()),
            id_token: id_token.unwrap_or_default(),
            client_info: client_info.unwrap_or_default(),
        })
    }
}
