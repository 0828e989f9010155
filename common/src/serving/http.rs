//! Requests and replies in the API's form.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Either, Full};
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Response, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::values::errors::{self, Error, ErrorKind, Hint, bad_request};
use crate::values::{jwt, text};

pub const MAX_BODY: usize = 256 << 10;
/// How long a caller may take over the head of a request, and again over its body.
pub(crate) const READ_TIMEOUT: Duration = Duration::from_secs(10);

pub const ERROR_HEADER: HeaderName = HeaderName::from_static("entraclaw-error");
pub const AGENT_HEADER: HeaderName = HeaderName::from_static("entraclaw-agent");

/// Ends the message of a change that failed after it had left.
pub const MAY_HAVE_RUN: &str = "; this call had been sent, and may have been carried out";

pub type Body = Either<Full<Bytes>, BoxBody<Bytes, io::Error>>;
pub type Reply = Response<Body>;

pub fn full(bytes: impl Into<Bytes>) -> Body {
    Either::Left(Full::new(bytes.into()))
}

pub fn streamed<B>(body: B) -> Body
where
    B: hyper::body::Body<Data = Bytes> + Send + Sync + 'static,
    B::Error: std::error::Error + Send + Sync + 'static,
{
    Either::Right(body.map_err(io::Error::other).boxed())
}

pub fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut reply = Response::new(full(body));
    *reply.status_mut() = status;
    reply.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply
}

pub fn json(status: StatusCode, value: &impl Serialize) -> Reply {
    match serde_json::to_vec(value) {
        Ok(body) => reply(status, "application/json", body),
        Err(error) => Refusal::from(errors::internal(error.to_string())).reply(),
    }
}

pub fn ok(value: &impl Serialize) -> Reply {
    json(StatusCode::OK, value)
}

/// An error on its way to a caller. Its status is that of its kind, with few exceptions.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub status: StatusCode,
    pub error: Box<Error>,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { status: http_status(error.kind), error: error.into() }
    }
}

fn http_status(kind: ErrorKind) -> StatusCode {
    use ErrorKind::*;
    match kind {
        BadRequest => StatusCode::BAD_REQUEST,
        LoginRequired | InteractionRequired | ConsentRequired | InvalidToken => {
            StatusCode::UNAUTHORIZED
        }
        Denied | Blocked => StatusCode::FORBIDDEN,
        StoreLocked | Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        Throttled => StatusCode::TOO_MANY_REQUESTS,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

impl Refusal {
    pub fn not_found(message: impl Into<String>, hint: impl Into<Hint>) -> Self {
        Self { status: StatusCode::NOT_FOUND, error: bad_request(message, hint).into() }
    }

    /// Keeps the caller from taking a change for unsent, and so from making it twice.
    pub fn may_have_run(&mut self) {
        self.error.message += MAY_HAVE_RUN;
        // Graph's SDKs send even a POST again after a 429 or a 503.
        if matches!(self.error.kind, ErrorKind::Throttled | ErrorKind::Unavailable) {
            self.status = StatusCode::BAD_GATEWAY;
            self.error.kind = ErrorKind::Unavailable;
            self.error.retry_after = None;
            self.error.hint = "check whether it took effect, before you send it again".into();
        }
    }

    pub fn reply(&self) -> Reply {
        let mut body = serde_json::json!({ "error": self.error });
        if let Some(remedy) = self.error.remedy {
            body["error"]["remedy"] = serde_json::json!(remedy);
        }
        let mut reply = json(self.status, &body);
        describe(&self.error, reply.headers_mut());
        reply
    }
}

/// The JSON of one of the daemon's replies.
pub fn read_reply<T: DeserializeOwned>(body: &[u8]) -> Result<T, Error> {
    // serde's own message could quote a token.
    serde_json::from_slice(body).map_err(|_| errors::internal("the daemon's reply cannot be read"))
}

/// The error in the body of a [`Refusal::reply`].
pub fn read_error(body: &[u8]) -> Error {
    #[derive(Deserialize)]
    struct Failure {
        error: Error,
    }
    match read_reply(body) {
        Ok(Failure { error }) | Err(error) => error,
    }
}

/// Adds the headers that go with an error.
pub fn describe(error: &Error, headers: &mut HeaderMap) {
    headers.insert(ERROR_HEADER, HeaderValue::from_static(error.kind.as_str()));
    if let Some(seconds) = error.retry_after {
        headers.insert(header::RETRY_AFTER, seconds.into());
    }
    let challenge = error.claims.as_ref().map(|claims| {
        let claims = jwt::to_base64(claims);
        format!(r#"Bearer realm="", error="insufficient_claims", claims="{claims}""#)
    });
    if let Some(Ok(challenge)) = challenge.map(HeaderValue::try_from) {
        headers.insert(header::WWW_AUTHENTICATE, challenge);
    }
}

pub fn too_large() -> Refusal {
    let error = bad_request("the request body is over 256 KiB", "send a smaller request").into();
    Refusal { status: StatusCode::PAYLOAD_TOO_LARGE, error }
}

pub async fn read_body(
    mut body: impl hyper::body::Body<Data = Bytes> + Unpin,
) -> Result<Bytes, Refusal> {
    // A body a little over the limit is read to its end, or its sender would meet a broken pipe
    // and never see why.
    const MAX_READ: usize = 4 * MAX_BODY;
    if body.size_hint().lower() > MAX_READ as u64 {
        return Err(too_large());
    }
    let mut whole = Vec::new();
    let read = tokio::time::timeout(READ_TIMEOUT, read_past(&mut body, MAX_READ, &mut whole)).await;
    read.unwrap_or_else(|_| Err(not_whole()))?;
    if whole.len() > MAX_BODY { Err(too_large()) } else { Ok(whole.into()) }
}

/// Reads `body` into `whole` to its end, or until more than `limit` bytes have come.
pub async fn read_past(
    body: &mut (impl hyper::body::Body<Data = Bytes> + Unpin),
    limit: usize,
    whole: &mut Vec<u8>,
) -> Result<(), Error> {
    while whole.len() <= limit
        && let Some(frame) = body.frame().await
    {
        whole.extend_from_slice(&frame.map_err(|_| not_whole())?.into_data().unwrap_or_default());
    }
    Ok(())
}

pub fn not_whole() -> Error {
    bad_request("the request body did not arrive whole", "send it again")
}

const JSON_HINT: &str = "send a JSON object with the fields in the API reference, such as {\"scopes\": [\"User.Read\"]}";

pub fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Error> {
    serde_json::from_str(object_text(body)?).map_err(not_valid)
}

fn object_text(body: &[u8]) -> Result<&str, Error> {
    let body = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body);
    // serde would also take a struct's fields from an array, by position.
    if !body.trim_ascii_start().starts_with(b"{") {
        return Err(bad_request("the request body is not a JSON object", JSON_HINT));
    }
    str::from_utf8(body).map_err(|error| {
        bad_request(format!("the request is not valid JSON: {error}"), "send it as UTF-8")
    })
}

fn not_valid(error: serde_json::Error) -> Error {
    let what = if error.is_data() { "is not valid" } else { "is not valid JSON" };
    bad_request(format!("the request {what}: {}", without_values(&error.to_string())), JSON_HINT)
}

/// serde quotes a string that it found in the wrong place, and that string may be a token.
fn without_values(message: &str) -> String {
    match (message.find("string \""), message.rfind('"')) {
        (Some(start), Some(end)) => format!("{}a string{}", &message[..start], &message[end + 1..]),
        _ => text::excerpt(message, 300),
    }
}

pub const HOP_BY_HOP: [&str; 11] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "expect",
    "host",
];

/// Removes the headers that belong to one connection and must not pass through a proxy.
pub fn strip_hop_by_hop(headers: &mut HeaderMap) {
    let named: Vec<String> = (headers.get_all(header::CONNECTION).iter())
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(',').map(|name| name.trim().to_owned()))
        .collect();
    for name in HOP_BY_HOP.into_iter().chain(named.iter().map(String::as_str)) {
        headers.remove(name);
    }
}

/// Escapes what people type into a path or an OData query, and a URL cannot hold.
pub fn escape_target(target: &str) -> impl std::fmt::Display {
    const ESCAPED: &AsciiSet =
        &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');
    utf8_percent_encode(target, ESCAPED)
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn a_body_may_have_a_bom_and_must_be_utf8() {
        assert_eq!(parse_json::<Value>("\u{feff}{\"a\": \"é\"}".as_bytes()).unwrap()["a"], "é");
        let error = parse_json::<Value>(b"{\"a\": \"s3cr\xe9t\"}").unwrap_err();
        assert!(error.hint.contains("UTF-8") && !error.message.contains("s3cr"), "{error}");
    }
}
