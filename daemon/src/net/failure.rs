//! Why a request failed, and what that means for the next. No I/O.

use std::error::Error as _;
use std::sync::Arc;

use entraclaw_common::errors::{Error, unavailable};
use entraclaw_common::text::excerpt;
use url::Url;

pub(crate) const PROXY_HINT: &str =
    "check the proxy that `entraclawctl doctor` names; its user and password go in its URL";

#[derive(Clone, Debug)]
pub struct Failure {
    pub error: Box<Error>,
    pub cause: Cause,
    /// The GUID of the tenant that answered.
    pub(crate) tenant: Option<Arc<str>>,
}

/// What a failure means for the next attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Nothing was sent.
    Local,
    /// It may pass by itself.
    Transient,
    /// Entra wants nothing more from this client for a while.
    Throttled,
    /// Someone must change something.
    Refused,
    /// The refresh token is dead.
    Ended,
    /// The person has not finished a device-code sign-in; with `slow_down`, poll less often.
    Pending { slow_down: bool },
}

impl Failure {
    pub(crate) fn new(error: Error, cause: Cause) -> Self {
        Self { error: error.into(), cause, tenant: None }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(error, Cause::Local)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        *failure.error
    }
}

pub(crate) fn unreachable(url: &Url, error: &reqwest::Error) -> Error {
    let causes = causes(error);
    let hint = match causes.to_lowercase() {
        text if text.contains("expired") || text.contains("not valid before") => {
            "check this machine's clock; if it is right, the server needs a new certificate"
        }
        text if text.contains("not valid for") || text.contains("notvalidforname") => {
            "use a name that the server's certificate lists in its subjectAltName"
        }
        text if text.contains("causedasendentity") => {
            "the server signed its own certificate: put that in `ca_file`, then run `entraclawctl reload`. It must list the server in its subjectAltName"
        }
        text if text.contains("certificate") => {
            "if a company proxy re-signs TLS, set `ca_file` in config.toml to its certificate, then run `entraclawctl reload`"
        }
        text if text.contains("proxy authorization required") => {
            "put the user and password in the proxy's URL. Only Basic is sent: for NTLM or Kerberos, go through a local relay such as Px"
        }
        text if text.contains("proxy") || text.contains("tunnel") => PROXY_HINT,
        _ => "check the network, and `proxy` in config.toml; the sign-in is kept",
    };
    unavailable(format!("cannot reach {}: {causes}", host(url)), hint)
}

/// Whether the request failed before any of it could have reached the server.
pub(crate) fn is_unsent(error: &reqwest::Error) -> bool {
    error.is_connect() || error.is_builder()
}

/// For a request that may have reached the server.
pub(crate) fn unanswered(url: &Url, error: &reqwest::Error) -> Error {
    unavailable(format!("{} gave no answer: {}", host(url), causes(error)), "try again")
}

/// Leaves out reqwest's own message, which has the whole URL in it.
pub(super) fn causes(error: &reqwest::Error) -> String {
    let causes = std::iter::successors(error.source(), |cause| (*cause).source());
    let mut causes: Vec<String> = causes.map(ToString::to_string).collect();
    causes.retain(|cause| !cause.starts_with("client error"));
    causes.dedup();
    excerpt(&causes.join(": "), 300)
}

pub(crate) fn host(url: &Url) -> String {
    url[url::Position::BeforeHost..url::Position::AfterPort].to_owned()
}
