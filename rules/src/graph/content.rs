//! A change's body, read once for its recipients and again, in the same way, to be shown.

use entraclaw_common::wire::approvals::Form;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue};
use serde_json::Value;

use super::mime;
use crate::json;

pub enum Content {
    /// An object, or null for an empty body.
    Json(Value),
    Mime(Vec<u8>),
}

impl Content {
    /// The error says what is wrong with `body`.
    pub fn read(form: Form, headers: &HeaderMap, body: &[u8]) -> Result<Self, String> {
        if body.is_empty() {
            return Ok(Self::Json(Value::Null));
        }
        let types: Vec<_> = headers.get_all(CONTENT_TYPE).iter().collect();
        if matches!(form, Form::Mail | Form::Draft) && matches!(types[..], [kind] if is_text(kind))
        {
            json::check_plain(headers, true)
                .map_err(|_| "its body is compressed, or not in UTF-8")?;
            return mime::decode(body).map(Self::Mime).ok_or("its MIME is not plain base64".into());
        }
        match json::parse(headers, body) {
            Ok(body) if body.is_object() => Ok(Self::Json(body)),
            Ok(_) => Err("its body is no JSON object".into()),
            Err(why) => Err(format!("its body {why}")),
        }
    }
}

fn is_text(kind: &HeaderValue) -> bool {
    let kind = kind.as_bytes().to_ascii_lowercase();
    let first = kind.split(|byte| *byte == b';').next().unwrap_or_default();
    first.trim_ascii() == b"text/plain" && !kind.contains(&b',')
}
