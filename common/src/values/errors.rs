//! Short ways to make an [`Error`], and what each kind means to HTTP and to a shell.

use std::path::Path;

pub use entraclaw_proto::{Error, ErrorKind};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The hint where signing in helps. Code looks for it, to add the arguments of the caller's request.
pub const LOGIN: &str = "entraclawctl login";
/// The same, where only a browser will do.
pub const LOGIN_BY_BROWSER: &str = "entraclawctl login --browser";

#[cold]
pub fn bad_request(message: impl Into<String>, hint: impl Into<String>) -> Error {
    Error::new(ErrorKind::BadRequest, message, hint)
}

#[cold]
pub fn login_required(message: impl Into<String>, hint: impl Into<String>) -> Error {
    Error::new(ErrorKind::LoginRequired, message, hint)
}

#[cold]
pub fn invalid_token(message: impl Into<String>, hint: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidToken, message, hint)
}

#[cold]
pub fn denied(message: impl Into<String>, hint: impl Into<String>) -> Error {
    Error::new(ErrorKind::Denied, message, hint)
}

#[cold]
pub fn misconfigured(message: impl Into<String>, hint: impl Into<String>) -> Error {
    Error::new(ErrorKind::Misconfigured, message, hint)
}

#[cold]
pub fn unavailable(message: impl Into<String>, hint: impl Into<String>) -> Error {
    Error::new(ErrorKind::Unavailable, message, hint)
}

#[cold]
pub fn throttled(message: impl Into<String>, hint: impl Into<String>, seconds: u32) -> Error {
    let mut error = Error::new(ErrorKind::Throttled, message, hint);
    error.retry_after = Some(seconds);
    error
}

#[cold]
pub fn internal(message: impl Into<String>) -> Error {
    let hint = "report this as a bug, with the output of `entraclawctl status`";
    Error::new(ErrorKind::Internal, message, hint)
}

pub fn no_config(path: &Path) -> Error {
    misconfigured(
        format!("entraclaw is not set up: there is no {}", path.display()),
        "entraclawctl init --tenant <your tenant> --client-id <your app's client ID>",
    )
}

pub fn exit_code(kind: ErrorKind) -> u8 {
    use ErrorKind::*;
    match kind {
        BadRequest => 2,
        LoginRequired | InteractionRequired | ConsentRequired => 3,
        InvalidToken | Denied | Blocked => 4,
        Misconfigured => 5,
        StoreLocked | Throttled | Unavailable => 6,
        _ => 1,
    }
}

/// `hint`, with each `login` in it made for `agent`, which may have a client of its own.
pub fn login_hint(hint: &str, agent: &str) -> String {
    hint.replace(LOGIN, &format!("{LOGIN}{}", super::text::shell_option("agent", agent)))
}
