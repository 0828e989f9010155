use std::fmt;

use serde::{Deserialize, Serialize};

/// A failure that the daemon reports: what happened, and what to do next.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Error {
    /// What programs match on.
    pub kind: ErrorKind,
    /// What happened, for a person.
    pub message: String,
    /// The next thing to do: a command, where there is one.
    #[serde(default)]
    pub hint: String,
    /// Entra's error number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub aadsts: Option<u32>,
    /// Finds the request in the tenant's sign-in log.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub correlation_id: Option<String>,
    /// A claims challenge, as JSON, that the next sign-in must meet.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub claims: Option<String>,
    /// Seconds to wait before asking again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<u32>,
    /// For entraclaw's own programs alone. Any release may change it.
    #[doc(hidden)]
    #[serde(default, skip_serializing)]
    pub remedy: Option<Remedy>,
}

/// What a hint asks for, where code must know that to fit the hint to its caller.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Remedy {
    Login,
    LoginByBrowser,
    ForceStop,
    ShorterCertificate,
    OtherCertificate,
    #[serde(other)]
    Other,
}

impl Error {
    /// An error with no details from Entra.
    pub fn new(kind: ErrorKind, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            hint: hint.into(),
            aadsts: None,
            correlation_id: None,
            claims: None,
            retry_after: None,
            remedy: None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if self.hint.is_empty() { Ok(()) } else { write!(f, " (next: {})", self.hint) }
    }
}

impl std::error::Error for Error {}

/// The kind of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request is wrong.
    BadRequest,
    /// There is no account, or its sign-in has ended.
    LoginRequired,
    /// MFA or Conditional Access wants the person.
    InteractionRequired,
    /// The person or an admin must consent.
    ConsentRequired,
    /// The assertion, or the token to validate, is no good.
    InvalidToken,
    /// The daemon's policy says no.
    Denied,
    /// Entra says no, and signing in will not help.
    Blocked,
    /// A tenant, app, credential or file is wrong.
    Misconfigured,
    /// The keyring is locked or out of reach.
    StoreLocked,
    /// Wait for [`Error::retry_after`].
    Throttled,
    /// Entra cannot be reached. The sign-in is kept.
    Unavailable,
    /// A fault in entraclaw.
    Internal,
    /// A kind that a newer daemon knows and this version does not.
    #[serde(other)]
    Unknown,
}

impl ErrorKind {
    /// The name on the wire, such as `login_required`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::BadRequest => "bad_request",
            Self::LoginRequired => "login_required",
            Self::InteractionRequired => "interaction_required",
            Self::ConsentRequired => "consent_required",
            Self::InvalidToken => "invalid_token",
            Self::Denied => "denied",
            Self::Blocked => "blocked",
            Self::Misconfigured => "misconfigured",
            Self::StoreLocked => "store_locked",
            Self::Throttled => "throttled",
            Self::Unavailable => "unavailable",
            Self::Internal => "internal",
            Self::Unknown => "unknown",
        }
    }
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_from_a_newer_daemon_is_still_read() {
        let reply = r#"{"kind":"quota","message":"m","hint":"h","new":1}"#;
        let error: Error = serde_json::from_str(reply).unwrap();
        assert_eq!(error, Error::new(ErrorKind::Unknown, "m", "h"));
    }
}
