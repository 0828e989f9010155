//! JSON-RPC messages, kept as the text that they came in. No I/O.

use std::collections::BTreeMap;
use std::fmt::Display;

use entraclaw_common::errors::{Error, bad_request};
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_json::{Value, json};

/// The longest message, in either direction.
pub(super) const MAX_MESSAGE: usize = 32 << 20;

pub(super) const PARSE_ERROR: i64 = -32700;
pub(super) const INVALID_REQUEST: i64 = -32600;
pub(super) const METHOD_NOT_FOUND: i64 = -32601;
pub(super) const INVALID_PARAMS: i64 = -32602;
pub(super) const HEADER_MISMATCH: i64 = -32020;
pub(super) const UNSUPPORTED_VERSION: i64 = -32022;
/// Outside the range that JSON-RPC and MCP reserve, so that no host takes it for the server's.
pub(super) const OUR_FAILURE: i64 = -31000;

#[derive(Clone, Debug)]
pub struct Message {
    /// One line. It is never parsed whole and written anew, which would change numbers and the
    /// order of keys, and refuse half a surrogate pair.
    pub text: String,
    pub(super) id: Option<Value>,
    /// Empty in a response.
    pub method: String,
    /// The name by which the daemon can be asked whether this request's calls wait for approval.
    pub(super) wait_name: Option<String>,
}

/// Why some text is no message.
#[derive(Debug)]
pub struct Malformed {
    pub(super) code: i64,
    pub(super) id: Value,
    pub(super) why: String,
}

impl Message {
    /// The message in `bytes`, or each of a batch, which the protocol of 2025-03-26 allows.
    pub fn parse(bytes: &[u8]) -> Result<Vec<Self>, Malformed> {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let whole: &RawValue = serde_json::from_slice(bytes).map_err(|error| Malformed {
            code: PARSE_ERROR,
            id: Value::Null,
            why: format!("is not JSON ({error})"),
        })?;
        let batch = serde_json::from_str(whole.get()).ok().filter(|all: &Vec<_>| !all.is_empty());
        batch.unwrap_or_else(|| vec![whole]).into_iter().map(Self::one).collect()
    }

    fn one(raw: &RawValue) -> Result<Self, Malformed> {
        let members = members(raw.get()).unwrap_or_default();
        let id = members.get("id").and_then(|id| serde_json::from_str(id.get()).ok());
        let id = id.filter(|id: &Value| id.is_string() || id.is_number());
        let method = members.get("method").map(|name| serde_json::from_str::<String>(name.get()));
        let method = match method {
            Some(Ok(name)) if !name.is_empty() && members.contains_key("id") == id.is_some() => {
                name
            }
            None if members.contains_key("result") || members.contains_key("error") => "".into(),
            _ => {
                let why = "is not a JSON-RPC request, notification or response".into();
                return Err(Malformed { code: INVALID_REQUEST, id: id.unwrap_or_default(), why });
            }
        };
        // In valid JSON these can only stand between tokens.
        Ok(Self { text: raw.get().replace(['\r', '\n'], " "), id, method, wait_name: None })
    }

    /// A request of the bridge's own, under an ID that no host would choose.
    pub(super) fn own_request(method: &str, params: &impl Display) -> Self {
        let id = json!(format!("entraclaw-{:016x}", fastrand::u64(..)));
        let name = json!(method);
        let text = format!(r#"{{"jsonrpc":"2.0","id":{id},"method":{name},"params":{params}}}"#);
        Self { text, id: Some(id), method: method.into(), wait_name: None }
    }

    pub(super) fn notification(method: &str) -> Self {
        let text = json!({ "jsonrpc": "2.0", "method": method }).to_string();
        Self { text, id: None, method: method.into(), wait_name: None }
    }

    pub(super) fn notification_with(method: &str, params: &Value) -> Self {
        let text = json!({ "jsonrpc": "2.0", "method": method, "params": params }).to_string();
        Self { text, id: None, method: method.into(), wait_name: None }
    }

    pub(super) fn result(id: &Value, result: &Value) -> Self {
        let text = format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{result}}}"#);
        Self { text, id: Some(id.clone()), method: String::new(), wait_name: None }
    }

    pub(super) fn error(id: &Value, error: &impl Display) -> Self {
        let text = format!(r#"{{"jsonrpc":"2.0","id":{id},"error":{error}}}"#);
        Self { text, id: Some(id.clone()), method: String::new(), wait_name: None }
    }

    /// Most hosts show only the message, so the hint is in that too.
    pub(super) fn failure(id: &Value, code: i64, error: &Error) -> Self {
        let message = format!("entraclaw: {error}");
        Self::error(id, &json!({ "code": code, "message": message, "data": error }))
    }

    /// The ID, if this is a request.
    pub fn request_id(&self) -> Option<&Value> {
        self.id.as_ref().filter(|_| !self.method.is_empty())
    }

    pub(super) fn answers(&self, id: &Value) -> bool {
        self.method.is_empty() && self.id.as_ref() == Some(id)
    }

    pub(super) fn raw(&self, path: &[&str]) -> Option<&RawValue> {
        find(&self.text, path)
    }

    pub(super) fn get<T: DeserializeOwned>(&self, path: &[&str]) -> Option<T> {
        serde_json::from_str(self.raw(path)?.get()).ok()
    }

    /// The version that a request states for itself, as each does from 2026-07-28 on.
    pub(super) fn own_version(&self) -> Option<String> {
        self.get(&["params", "_meta", "io.modelcontextprotocol/protocolVersion"])
    }
}

impl Malformed {
    /// The answer to the host that sent it.
    pub fn answer(&self) -> Message {
        let hint = format!(
            "send each message as one line of JSON in UTF-8, of at most {} MiB",
            MAX_MESSAGE >> 20
        );
        Message::failure(&self.id, self.code, &bad_request(format!("the line {}", self.why), hint))
    }
}

fn members(object: &str) -> Option<BTreeMap<String, &RawValue>> {
    serde_json::from_str(object).ok()
}

/// The text at the end of a path of keys.
pub(super) fn find<'a>(json: &'a str, path: &[impl AsRef<str>]) -> Option<&'a RawValue> {
    let (first, rest) = path.split_first()?;
    let member = members(json)?.remove(first.as_ref())?;
    if rest.is_empty() { Some(member) } else { find(member.get(), rest) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_loses_nothing_but_its_line_breaks() {
        let deep = "[".repeat(200) + &"]".repeat(200);
        let text = format!(r#"{{"result":{{"z":1e999,"a":"\ud83d\n","d":{deep}}},|"id":7}}"#);
        let [message] = &Message::parse(text.replace('|', "\r\n").as_bytes()).unwrap()[..] else {
            panic!()
        };
        assert_eq!(message.text, text.replace('|', "  "));
        assert!(message.answers(&json!(7)) && !message.answers(&json!("7")));
    }

    #[test]
    fn what_is_no_message_is_refused_under_its_id_if_it_has_one() {
        for (text, code, id) in [
            (&b"{\"id\":1"[..], PARSE_ERROR, json!(null)),
            (b"\"\xff\"", PARSE_ERROR, json!(null)),
            (b"[]", INVALID_REQUEST, json!(null)),
            (br#"{"id":null,"method":"ping"}"#, INVALID_REQUEST, json!(null)),
            (br#"{"id":"a","method":7}"#, INVALID_REQUEST, json!("a")),
        ] {
            let refused = Message::parse(text).unwrap_err();
            assert_eq!((refused.code, refused.id), (code, id));
        }
    }
}
