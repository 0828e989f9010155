//! A short reply, read whole, which may be the server's answer or someone else's.

use std::time::{SystemTime, UNIX_EPOCH};

use entraclaw_common::errors::{throttled, unavailable};
use hyper::header::{DATE, HeaderMap, RETRY_AFTER};
use reqwest::RequestBuilder;
use serde::de::DeserializeOwned;
use url::Url;
use zeroize::Zeroizing;

use super::failure::{Cause, Failure, PROXY_HINT, host, unreachable};

const MAX_REPLY: usize = 1 << 20;
/// No wait that a server asks for is longer, whatever the reply says.
const MAX_RETRY_AFTER: u64 = 3600;

pub struct Fetched {
    pub host: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Zeroizing<Vec<u8>>,
}

impl AsRef<Self> for Fetched {
    fn as_ref(&self) -> &Self {
        self
    }
}

/// Sends a request and reads its whole reply, up to the limit.
pub(crate) async fn send(request: RequestBuilder, url: &Url) -> Result<Fetched, Failure> {
    let failed = |error| Failure::new(unreachable(url, &error), Cause::Transient);
    let mut response = request.send().await.map_err(failed)?;
    let host = host(url);
    let mut body = Zeroizing::new(Vec::with_capacity(
        response.content_length().map_or(16 << 10, |length| (length as usize).min(MAX_REPLY)),
    ));
    while let Some(chunk) = response.chunk().await.map_err(failed)? {
        if body.len() + chunk.len() > MAX_REPLY {
            let error = unavailable(
                format!("the reply from {host} is over 1 MiB"),
                "check any proxy on the way",
            );
            return Err(Failure::new(error, Cause::Transient));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Fetched {
        host,
        status: response.status().as_u16(),
        headers: std::mem::take(response.headers_mut()),
        body,
    })
}

impl Fetched {
    /// The body of a success.
    pub(crate) fn json<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.body).ok().filter(|_| self.status == 200)
    }

    /// Gives `failure` the wait that this reply asks for.
    pub(crate) fn with_retry_after(&self, mut failure: Failure) -> Failure {
        failure.error.retry_after = retry_after(&self.headers).or(failure.error.retry_after);
        failure
    }

    pub(crate) fn not_an_answer(&self) -> Failure {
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
    // Graph may give a fraction.
    let seconds = value.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0);
    Some(seconds.map(|seconds| seconds.ceil() as u64).or_else(from_date)?.clamp(1, MAX_RETRY_AFTER)
        as u32)
}

fn http_date(text: &str) -> Option<u64> {
    let time: SystemTime = httpdate::parse_http_date(text).ok()?;
    Some(time.duration_since(UNIX_EPOCH).ok()?.as_secs())
}
