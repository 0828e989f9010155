//! Reads what came back over HTTP, which may be Entra's answer or someone else's. No I/O.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use entraclaw_common::errors::{throttled, unavailable};
use entraclaw_common::jwt::Claims;
use entraclaw_common::secret::Secret;
use hyper::header::{DATE, HeaderMap, RETRY_AFTER};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use zeroize::Zeroizing;

use super::{Ask, Cause, Failure, Issued, Refusal};
use crate::scopes::is_openid;

/// No wait that a server asks for is longer, and no token lives longer, whatever the reply says.
const MAX_RETRY_AFTER: u64 = 3600;
const MAX_LIFETIME: u64 = 30 * 86_400;

pub(crate) struct Reply {
    pub(crate) host: String,
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Zeroizing<Vec<u8>>,
}

impl Reply {
    /// The body of a success, or what the failure means. Quoted `secrets` are struck out.
    pub(crate) fn read<T: DeserializeOwned>(
        &self,
        ask: Option<&Ask>,
        secrets: &[&str],
    ) -> Result<T, Failure> {
        if self.status == 200
            && let Ok(value) = serde_json::from_slice(&self.body)
        {
            return Ok(value);
        }
        let refusal = serde_json::from_slice::<Refusal>(&self.body).ok().map(|mut refusal| {
            let strike = |text: String| {
                secrets.iter().fold(text, |text, secret| text.replace(secret, "[secret]"))
            };
            refusal.error_description = refusal.error_description.map(strike);
            refusal.explain(ask)
        });
        let mut failure = match (self.status, refusal) {
            (400 | 401 | 403 | 404, Some(refusal)) => refusal,
            (_, refusal) => {
                // Whatever its body says, a reply with another status ends no sign-in.
                let mut failure = self.not_an_answer();
                if let Some(refusal) = refusal {
                    failure.error.aadsts = refusal.error.aadsts;
                    failure.error.correlation_id = refusal.error.correlation_id;
                }
                failure
            }
        };
        if let Some(seconds) = retry_after(&self.headers) {
            failure.error.retry_after = Some(seconds);
        }
        Err(failure)
    }

    fn not_an_answer(&self) -> Failure {
        let Self { host, status, .. } = self;
        let portal = "open a browser and get past the network's sign-in page, then ask again";
        let (message, hint) = match status {
            429 => {
                let hint = "wait for `retry_after` seconds; cached tokens are still served";
                return Failure::new(
                    throttled(format!("{host} is throttling us"), hint, 60),
                    Cause::Throttled,
                );
            }
            407 => ("the proxy wants credentials (HTTP 407)".into(), PROXY_HINT),
            300..400 => (
                format!(
                    "{host} answered with a redirect (HTTP {status}), as a captive portal does"
                ),
                portal,
            ),
            500.. => (
                format!("{host} is failing (HTTP {status})"),
                "try again shortly; the sign-in is kept",
            ),
            _ if self.body.trim_ascii_start().starts_with(b"<") => (
                format!(
                    "{host} answered with a web page (HTTP {status}), as a captive portal or a proxy does"
                ),
                portal,
            ),
            _ => (
                format!("the reply from {host} (HTTP {status}) is not one of Entra's"),
                "check `authority_host`, and any proxy on the way",
            ),
        };
        Failure::new(unavailable(message, hint), Cause::Transient)
    }
}

/// The server's clock, in seconds since the epoch.
pub(crate) fn date(headers: &HeaderMap) -> Option<u64> {
    http_date(headers.get(DATE)?.to_str().ok()?)
}

/// Seconds, or a date, which counts from the server's own clock.
pub(crate) fn retry_after(headers: &HeaderMap) -> Option<u32> {
    let value = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let from_date = || {
        Some(
            http_date(value)?
                .saturating_sub(date(headers).unwrap_or_else(entraclaw_common::time::now)),
        )
    };
    Some(value.parse().ok().or_else(from_date)?.clamp(1, MAX_RETRY_AFTER) as u32)
}

pub(crate) const PROXY_HINT: &str =
    "check `proxy` in config.toml, or HTTPS_PROXY; a proxy's user and password go in its URL";

fn http_date(text: &str) -> Option<u64> {
    let time: SystemTime = httpdate::parse_http_date(text).ok()?;
    Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs())
}

/// A duration, which v1 endpoints and managed identity send as a string.
pub(crate) fn seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    let value = Value::deserialize(deserializer)?;
    Ok(value
        .as_u64()
        .or_else(|| value.as_str()?.parse().ok())
        .map(|seconds| seconds.min(MAX_LIFETIME)))
}

#[derive(Deserialize)]
pub(crate) struct TokenReply {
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
    pub(crate) fn issued(self, ask: &Ask, tenant: Arc<str>) -> Result<Issued, Failure> {
        // It goes unescaped into headers, JSON and terminals.
        let token = self.access_token.expose();
        let usable = !token.is_empty()
            && token.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte));
        let expires_in =
            self.expires_in.filter(|seconds| *seconds > 0 && usable).ok_or_else(|| {
                let error = unavailable(
                    "the reply has no usable token or lifetime",
                    "check `authority_host`",
                );
                Failure::new(error, Cause::Transient)
            })?;
        let granted = self.scope.as_deref().unwrap_or_default().split_whitespace();
        let granted: Vec<&str> = granted.filter(|scope| !is_openid(scope)).collect();
        Ok(Issued {
            scopes: if granted.is_empty() { ask.scopes.clone() } else { granted.join(" ") },
            access_token: self.access_token,
            expires_in,
            refresh_in: self.refresh_in.filter(|seconds| *seconds > 0),
            tenant,
            refresh_token: self.refresh_token.filter(|token| !token.expose().is_empty()),
            id_token: self
                .id_token
                .and_then(|token| Claims::of(token.expose()))
                .unwrap_or_default(),
            client_info: self
                .client_info
                .as_deref()
                .and_then(Claims::from_base64)
                .unwrap_or_default(),
        })
    }
}
