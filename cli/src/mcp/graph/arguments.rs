//! A tool's arguments, checked so that each stays a value. Every error names its argument. No I/O.

use entraclaw_common::errors::{Error, Result, bad_request};
use entraclaw_common::text::excerpt;
use entraclaw_common::time::{parse_rfc3339, rfc3339};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value};

use super::catalog::Tool;

const MAX_ID: usize = 1024;
const MAX_QUERY: usize = 1000;
/// Each page of a search before the one asked for may cost a call.
const MAX_PAGE: u64 = 100;

pub(super) struct Arguments(Map<String, Value>);

impl Arguments {
    pub(super) fn parse(tool: &Tool, json: &str) -> Result<Self> {
        let given: Option<Map<_, _>> = serde_json::from_str(json)
            .map_err(|_| wrong("arguments", "is not a JSON object", "give an object"))?;
        let mut given = given.unwrap_or_default();
        given.retain(|_, value| !value.is_null());
        let known: Vec<_> = tool.parameters.iter().map(|parameter| parameter.0).collect();
        // To ignore one, such as `bcc`, would do something other than what was asked.
        if let Some(unknown) = given.keys().find(|name| !known.contains(&name.as_str())) {
            let hint = format!("use only {}", known.join(", "));
            return Err(wrong(&excerpt(unknown, 80), "is not an argument of this tool", &hint));
        }
        let absent: Vec<_> =
            tool.required.iter().copied().filter(|name| !given.contains_key(*name)).collect();
        match absent[..] {
            [] => Ok(Self(given)),
            [name] => Err(missing(name)),
            _ => Err(wrong(&absent.join("` and `"), "are missing", "call again with them")),
        }
    }

    /// Models often give an empty text or list for what they mean to leave out.
    pub(super) fn get(&self, name: &str) -> Option<&Value> {
        let is_empty = |value: &Value| value == "" || value.as_array().is_some_and(Vec::is_empty);
        self.0.get(name).filter(|value| !is_empty(value))
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    /// It must be given, and may be empty.
    pub(super) fn text(&self, name: &str) -> Result<&str> {
        let value = self.0.get(name).ok_or_else(|| missing(name))?;
        value.as_str().ok_or_else(|| wrong(name, "is not text", "give a string"))
    }

    /// Words to search for, on one line.
    pub(super) fn query(&self) -> Result<String> {
        let query = self.text("query")?.replace(char::is_control, " ");
        if query.len() > MAX_QUERY {
            return Err(wrong("query", "is too long", "give a few words"));
        }
        Ok(query.trim().into())
    }

    /// An ID, fit to be one segment of a path.
    pub(super) fn id(&self, name: &str) -> Result<String> {
        let id = self.text(name)?;
        if !is_id(id) {
            return Err(wrong(name, "is not an ID", "give one exactly as another tool printed it"));
        }
        Ok(id.replace('+', "%2B"))
    }

    pub(super) fn flag(&self, name: &str) -> Result<bool> {
        let flag = self.get(name).map_or(Some(false), Value::as_bool);
        flag.ok_or_else(|| wrong(name, "is not true or false", "give one of those"))
    }

    pub(super) fn count(&self, name: &str) -> Result<Option<u64>> {
        let Some(value) = self.get(name) else { return Ok(None) };
        // JSON Schema counts 5.0 as an integer.
        let whole = value.as_f64().filter(|number| number.fract() == 0.0);
        let count = whole.map(|number| number as u64).or_else(|| value.as_str()?.parse().ok());
        match count {
            Some(1..) => Ok(count),
            _ => Err(wrong(name, "is not a whole number above 0", "give one, or leave it out")),
        }
    }

    pub(super) fn page(&self) -> Result<u64> {
        match self.count("page")?.unwrap_or(1) {
            page @ ..=MAX_PAGE => Ok(page),
            _ => Err(wrong("page", &format!("is over {MAX_PAGE}"), "ask for less")),
        }
    }

    /// Empty if it was left out.
    pub(super) fn addresses(&self, name: &str) -> Result<Vec<&str>> {
        let Some(value) = self.get(name) else { return Ok(Vec::new()) };
        let list = value.as_array().and_then(|list| {
            list.iter().map(|one| one.as_str().filter(|one| is_address(one))).collect()
        });
        let hint = r#"give bare addresses, as in ["ben@contoso.com"]"#;
        list.ok_or_else(|| wrong(name, "is not a list of mail addresses", hint))
    }

    /// `start` and `end`, each in UTC as `2030-01-07T09:00:00Z`.
    pub(super) fn period(&self) -> Result<[String; 2]> {
        let start = self.time("start")?;
        let end = self.time("end")?;
        if end <= start {
            return Err(wrong("end", "is not after `start`", "give a later time"));
        }
        Ok([start, end].map(rfc3339))
    }

    fn time(&self, name: &str) -> Result<u64> {
        let text = self.text(name)?.trim();
        let time = parse_rfc3339(text).or_else(|| parse_rfc3339(&format!("{text}Z")));
        time.ok_or_else(|| wrong(name, "is not a time", "write it as 2030-01-07T09:00:00+01:00"))
    }
}

pub(super) fn wrong(name: &str, fault: &str, hint: &str) -> Error {
    bad_request(format!("`{name}` {fault}"), hint)
}

pub(super) fn missing(name: &str) -> Error {
    wrong(name, "is missing", "call again with it")
}

/// `text` with nothing that has a meaning in a URL.
pub(super) fn encode(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, RESERVED).to_string()
}

/// Encoding is not enough: Graph may decode a slash, and reads some words as operations.
fn is_id(id: &str) -> bool {
    let lower = id.to_ascii_lowercase();
    let is_operation = lower == "delta"
        || ["microsoft.graph.", "graph."].iter().any(|prefix| lower.starts_with(prefix));
    (1..=MAX_ID).contains(&id.len())
        && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_=+!.".contains(&byte))
        && !id.ends_with('.')
        && !is_operation
}

fn is_address(text: &str) -> bool {
    let is_odd = |one: char| one.is_whitespace() || one.is_control() || ",;<>".contains(one);
    let parts: Vec<_> = text.split('@').collect();
    parts.len() == 2 && !parts.contains(&"") && !text.contains(is_odd)
}
