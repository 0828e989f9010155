//! Short ways to make an [`Error`], and what each kind means to HTTP and to a shell.

use std::path::Path;

pub use entraclaw_proto::{Error, ErrorKind, Remedy};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The next thing to do: words for a person, and what they mean to code.
#[derive(Clone)]
pub struct Hint<Text = String>(pub Text, pub Option<Remedy>);

pub const LOGIN: Hint<&str> = Hint("entraclawctl login", Some(Remedy::Login));
pub const LOGIN_BY_BROWSER: Hint<&str> =
    Hint("entraclawctl login --browser", Some(Remedy::LoginByBrowser));

impl<Text: Into<String>> From<Text> for Hint {
    fn from(text: Text) -> Self {
        Self(text.into(), None)
    }
}

impl From<Hint<&str>> for Hint {
    fn from(Hint(text, remedy): Hint<&str>) -> Self {
        Self(text.into(), remedy)
    }
}

pub fn set_hint(error: &mut Error, hint: impl Into<Hint>) {
    Hint(error.hint, error.remedy) = hint.into();
}

pub fn error(kind: ErrorKind, message: impl Into<String>, hint: impl Into<Hint>) -> Error {
    let mut error = Error::new(kind, message, "");
    set_hint(&mut error, hint);
    error
}

pub fn bad_request(message: impl Into<String>, hint: impl Into<Hint>) -> Error {
    error(ErrorKind::BadRequest, message, hint)
}

pub fn login_required(message: impl Into<String>, hint: impl Into<Hint>) -> Error {
    error(ErrorKind::LoginRequired, message, hint)
}

pub fn invalid_token(message: impl Into<String>, hint: impl Into<Hint>) -> Error {
    error(ErrorKind::InvalidToken, message, hint)
}

pub fn denied(message: impl Into<String>, hint: impl Into<Hint>) -> Error {
    error(ErrorKind::Denied, message, hint)
}

pub fn misconfigured(message: impl Into<String>, hint: impl Into<Hint>) -> Error {
    error(ErrorKind::Misconfigured, message, hint)
}

pub fn unavailable(message: impl Into<String>, hint: impl Into<Hint>) -> Error {
    error(ErrorKind::Unavailable, message, hint)
}

pub fn throttled(message: impl Into<String>, hint: impl Into<String>, seconds: u32) -> Error {
    let mut error = Error::new(ErrorKind::Throttled, message, hint);
    error.retry_after = Some(seconds);
    error
}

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
