//! Reads a body that rules must judge, and refuses one that another parser could read otherwise.

use std::collections::HashSet;
use std::fmt;

use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::verdict::{Denial, deny};

/// serde_json takes the string under such a key for the JSON itself, and a server does not.
const RESERVED: &str = "$serde_json::private::";

pub(crate) fn unreadable(why: &str) -> Denial {
    deny(
        format!("rules must read this call's body, and it {why}"),
        "send plain JSON in UTF-8, as `Content-Type: application/json`, with each key once",
    )
}

pub(crate) fn is_compressed(headers: &HeaderMap) -> bool {
    let mut encodings = headers.get_all(CONTENT_ENCODING).iter();
    encodings.any(|value| !value.as_bytes().eq_ignore_ascii_case(b"identity"))
}

pub(crate) fn read(headers: &HeaderMap, body: &[u8]) -> Result<Value, Denial> {
    if is_compressed(headers) {
        return Err(unreadable("is compressed"));
    }
    if !headers.get_all(CONTENT_TYPE).iter().all(|value| value.to_str().is_ok_and(is_json)) {
        return Err(unreadable("is declared as something other than JSON in UTF-8"));
    }
    let value = serde_json::from_slice(body).map_err(|_| unreadable("is not valid JSON"))?;
    let checked = serde_json::from_slice::<Unambiguous>(body);
    checked
        .map(|_| value)
        .map_err(|_| unreadable("has a reserved key, or keys that repeat or differ only in case"))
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
pub(crate) fn member<'a>(object: &'a Value, names: &[&str]) -> Option<&'a Value> {
    let is_named = |key: &str| names.iter().any(|name| name.eq_ignore_ascii_case(key));
    object.as_object()?.iter().find(|(key, _)| is_named(key)).map(|(_, value)| value)
}

/// Any JSON in which no object has two keys that some parser would take for one.
struct Unambiguous;

impl<'de> Deserialize<'de> for Unambiguous {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self)
    }
}

impl<'de> Visitor<'de> for Unambiguous {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self, A::Error> {
        let mut seen = HashSet::new();
        while let Some((key, Self)) = map.next_entry::<String, Self>()? {
            // C ends a key at a NUL. Going by way of upper case also folds `ſ` and the Kelvin sign.
            let key = key.split('\0').next().unwrap_or_default();
            if key.starts_with(RESERVED) || !seen.insert(key.to_uppercase().to_lowercase()) {
                return Err(A::Error::custom("a key is ambiguous"));
            }
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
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
