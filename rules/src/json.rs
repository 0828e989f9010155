//! Reads a body that rules must judge, and refuses one that another parser could read otherwise.

use std::collections::HashSet;
use std::fmt;

use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderValue};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::overrides::letters;
use crate::verdict::{Denial, deny};

/// serde_json takes the string under such a key for the JSON itself, and a server does not.
const RESERVED: &str = "$serde_json::private::";
/// As many as fit in 256 KiB. Once parsed, each can take a hundred times its text.
const MAX_VALUES: usize = 128 << 10;

pub(crate) fn unreadable(why: &str) -> Denial {
    deny(
        format!("rules must read this call's body, and it {why}"),
        "send plain JSON in UTF-8, as `Content-Type: application/json`, with each key once",
    )
}

/// Fails unless a server reads the body's bytes as we do. Text that the person is shown must be in
/// UTF-8. Otherwise any charset will do in which letters are what they are in ASCII.
pub(crate) fn check_plain(headers: &HeaderMap, is_shown: bool) -> Result<(), Denial> {
    let is_raw = |value: &HeaderValue| ["7bit", "8bit", "binary"].iter().any(|raw| value == raw);
    check_uncompressed(headers)?;
    if !headers.get_all("content-transfer-encoding").iter().all(is_raw) {
        let message = "this call's body must be read before it is sent, and is encoded";
        return Err(deny(message, "send it with no Content-Transfer-Encoding"));
    }
    let types = headers.get_all(CONTENT_TYPE).iter();
    types
        .into_iter()
        .try_for_each(|value| check_charset(&String::from_utf8_lossy(value.as_bytes()), is_shown))
}

pub(crate) fn check_charset(content_type: &str, is_shown: bool) -> Result<(), Denial> {
    const LIKE_ASCII: [&str; 4] = ["iso8859", "windows125", "utf16", "utf32"];
    let is_sound = |after: &str| {
        let charset = letters(after.split([';', ',']).next().unwrap_or_default());
        ["utf8", "usascii"].contains(&&*charset)
            || !is_shown && LIKE_ASCII.iter().any(|like| charset.starts_with(like))
    };
    if content_type.to_ascii_lowercase().split("charset").skip(1).all(is_sound) {
        return Ok(());
    }
    Err(deny(
        "this call's body must be read before it is sent, and its charset is not UTF-8",
        "send it as UTF-8",
    ))
}

/// XML and the parts of a multipart body may name charsets of their own. Ordinary files and clients
/// name ISO-8859-1 there, so any will do in which letters are what they are in ASCII.
pub(crate) fn check_inner_charsets(headers: &HeaderMap, body: &[u8]) -> Result<(), Denial> {
    let start = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body).trim_ascii_start();
    if let Some(rest) = start.strip_prefix(b"<?xml") {
        let declaration = rest.split(|byte| *byte == b'>').next().unwrap_or_default();
        for after in String::from_utf8_lossy(declaration).split("encoding").skip(1) {
            let name = after.split(['"', '\'']).nth(1).unwrap_or_default();
            check_charset(&format!("charset={name}"), false)?;
        }
    }
    if !is_multipart(headers) {
        return Ok(());
    }
    let text = String::from_utf8_lossy(body).to_ascii_lowercase();
    let text = text.replace("\n ", " ").replace("\n\t", " ");
    let mut types = text.split("\ncontent-type").skip(1).filter_map(|after| after.lines().next());
    types.try_for_each(|kind| check_charset(kind, false))
}

pub(crate) fn is_multipart(headers: &HeaderMap) -> bool {
    let mut types = headers.get_all(CONTENT_TYPE).iter();
    types.any(|kind| kind.as_bytes().to_ascii_lowercase().starts_with(b"multipart/"))
}

pub(crate) fn check_uncompressed(headers: &HeaderMap) -> Result<(), Denial> {
    if !is_compressed(headers) {
        return Ok(());
    }
    let message = "this call's body must be read before it is sent, and is compressed";
    Err(Denial { wants_plain_body: true, ..deny(message, "send it with no Content-Encoding") })
}

fn is_compressed(headers: &HeaderMap) -> bool {
    let mut encodings = headers.get_all(CONTENT_ENCODING).iter();
    encodings.any(|value| !value.as_bytes().eq_ignore_ascii_case(b"identity"))
}

pub(crate) fn read(headers: &HeaderMap, body: &[u8]) -> Result<Value, Denial> {
    parse(headers, body).map_err(unreadable)
}

/// The error says what is wrong with `body`.
pub(crate) fn parse(headers: &HeaderMap, body: &[u8]) -> Result<Value, &'static str> {
    if is_compressed(headers) {
        return Err("is compressed");
    }
    if !headers.get_all(CONTENT_TYPE).iter().all(|value| value.to_str().is_ok_and(is_json)) {
        return Err("is declared as something other than JSON in UTF-8");
    }
    match serde_json::from_slice::<Unambiguous>(body) {
        Ok(Unambiguous { values }) if values > MAX_VALUES => Err("has too many values to read"),
        Err(error) if error.is_data() => {
            Err("has a reserved key, or keys that repeat or differ only in case")
        }
        _ => serde_json::from_slice(body).map_err(|_| "is not valid JSON"),
    }
}

fn is_json(content_type: &str) -> bool {
    let content_type = content_type.to_ascii_lowercase().replace(['"', ' ', '\t'], "");
    let mut parts = content_type.split(';');
    let is_harmless = |parameter: &str| {
        !parameter.contains(',') && (!parameter.contains("charset") || parameter == "charset=utf-8")
    };
    parts.next() == Some("application/json") && parts.all(is_harmless)
}

/// `value` as an object that has no key but the `known`. A server that ignores case could take any
/// other for one of them.
pub(crate) fn object<'a>(
    value: &'a Value,
    known: &[&str],
) -> Result<&'a Map<String, Value>, Denial> {
    let object =
        value.as_object().filter(|object| object.keys().all(|key| known.contains(&&**key)));
    object.ok_or_else(|| {
        unreadable(&format!("needs an object with no keys but {}", known.join(", ")))
    })
}

/// The member of `object` that has one of these names, in any case.
pub fn member<'a>(object: &'a Value, names: &[&str]) -> Option<&'a Value> {
    let is_named = |key: &str| names.iter().any(|name| name.eq_ignore_ascii_case(&folded(key)));
    object.as_object()?.iter().find(|(key, _)| is_named(key)).map(|(_, value)| value)
}

/// C ends a key at a NUL. Going by way of upper case also folds `ſ` and the Kelvin sign.
fn folded(key: &str) -> String {
    key.split('\0').next().unwrap_or_default().to_uppercase().to_lowercase()
}

/// Any JSON in which no object has two keys that some parser would take for one.
struct Unambiguous {
    values: usize,
}

impl<'de> Deserialize<'de> for Unambiguous {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self { values: 1 })
    }
}

impl<'de> Visitor<'de> for Unambiguous {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        let mut seen = HashSet::new();
        while let Some((key, inner)) = map.next_entry::<String, Self>()? {
            if key.starts_with(RESERVED) || !seen.insert(folded(&key)) {
                return Err(A::Error::custom("a key is ambiguous"));
            }
            self.values += inner.values;
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(inner) = items.next_element::<Self>()? {
            self.values += inner.values;
        }
        Ok(self)
    }

    fn visit_str<E>(self, _: &str) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_i64<E>(self, _: i64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_u64<E>(self, _: u64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }
}
