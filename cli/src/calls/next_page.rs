//! How each API says that a list goes on. No I/O.

use hyper::header::LINK;
use hyper::{HeaderMap, Method};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value};

use super::typed::encode_stray_percents;

/// The members of a page that matter, by their names in lower case.
pub(super) type Marks = Map<String, Value>;

/// Of Graph, ARM, SharePoint in its two formats, Fabric, and OData 4.01.
const LINKS: [&str; 6] =
    ["@odata.nextlink", "nextlink", "odata.nextlink", "__next", "continuationuri", "@nextlink"];
pub(super) const DELTA_LINK: &str = "@odata.deltalink";
const TOKEN: &str = "continuationtoken";
const SKIP_TOKEN: &str = "$skiptoken";
/// What says that there is more, in letters alone, but not how to ask for it.
#[rustfmt::skip]
const HINTS: [&str; 8] = [
    "continuation", "continuationtoken", "hasmore", "hasnextpage", "istruncated",
    "moreresultsavailable", "resulttruncated", "skiptoken",
];
/// Members in which some APIs keep such a hint.
const HOLDERS: [&str; 5] = ["links", "_links", "paging", "pagination", "meta"];

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const RESERVED_BUT_PERCENT: &AsciiSet = &RESERVED.remove(b'%');

#[derive(Debug, PartialEq)]
pub(super) enum Next {
    /// A GET of this link.
    Link(String),
    /// The same request, with this encoded `continuationToken` in its query.
    Token(String),
    /// The same POST, with this `$skipToken` in its `options`.
    SkipToken(String),
    /// There is more, as this member or header says, and we cannot ask for it.
    Unknown(String),
}

pub(super) fn is_mark(name: &str) -> bool {
    LINKS.contains(&name) || name == DELTA_LINK || HOLDERS.contains(&name) || is_hint(name)
}

fn is_hint(name: &str) -> bool {
    let name = name.replace(|letter: char| !letter.is_ascii_alphabetic(), "").to_ascii_lowercase();
    HINTS.contains(&&*name) || name.starts_with("next") || name.ends_with("morerecords")
}

/// Whether the mark `name` says anything, with this value.
pub(super) fn counts(name: &str, value: &Value) -> bool {
    if HOLDERS.contains(&name) { holds_hint(value) } else { is_set(value) }
}

fn holds_hint(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(holds_hint),
        Value::Object(members) => members.iter().any(|(name, value)| {
            is_hint(name) && is_set(value) || name == "rel" && value == "next" || holds_hint(value)
        }),
        _ => false,
    }
}

/// Servers mark the last page in all these ways. Resource Graph's `false` is a string.
fn is_set(value: &Value) -> bool {
    match value {
        Value::Null => false,
        Value::Bool(is_set) => *is_set,
        Value::String(text) => !text.is_empty() && !text.eq_ignore_ascii_case("false"),
        Value::Array(items) => items.iter().any(is_set),
        Value::Number(_) | Value::Object(_) => true,
    }
}

/// `None` after the last page. `method` is that of the request for this one.
pub(super) fn find(marks: &Marks, headers: &HeaderMap, method: &Method) -> Option<Next> {
    let text = |name: &str| marks.get(name)?.as_str();
    if let Some(link) = LINKS.into_iter().find_map(text).or_else(|| link_header(headers)) {
        return Some(Next::Link(link.into()));
    }
    // Azure DevOps sends its token as it is, and Fabric encodes its own.
    if let Some(token) = headers.get("x-ms-continuationtoken").filter(|token| !token.is_empty()) {
        let token = String::from_utf8_lossy(token.as_bytes());
        return Some(Next::Token(utf8_percent_encode(&token, RESERVED).to_string()));
    }
    if let Some(token) = text(TOKEN).filter(|_| method == Method::GET) {
        let token = encode_stray_percents(token);
        return Some(Next::Token(utf8_percent_encode(&token, RESERVED_BUT_PERCENT).to_string()));
    }
    if let Some(token) = text(SKIP_TOKEN).filter(|_| method == Method::POST) {
        return Some(Next::SkipToken(token.into()));
    }
    let member = marks.keys().map(String::as_str).find(|name| *name != DELTA_LINK);
    let named = headers.iter().filter(|(_, value)| !value.is_empty());
    let header = named.map(|(name, _)| name.as_str()).find(|name| name.contains("continuation"));
    member.or(header).map(|name| Next::Unknown(name.into()))
}

/// The target of `Link: <…>; rel="next"`.
fn link_header(headers: &HeaderMap) -> Option<&str> {
    let values = headers.get_all(LINK).iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split('<')).find_map(|link| {
        let (target, parameters) = link.split_once('>')?;
        let mut parameters = parameters.split(';').filter_map(|one| one.split_once('='));
        let (_, relations) =
            parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("rel"))?;
        let mut relations = relations.split(['"', ' ', ',']);
        relations.any(|relation| relation.eq_ignore_ascii_case("next")).then_some(target)
    })
}

/// Resource Graph's query for the page that `token` stands for.
pub(super) fn with_skip_token(query: &[u8], token: &str) -> Option<String> {
    let mut query: Map<String, Value> = entraclaw_common::http::parse_json(query).ok()?;
    let mut options = match query.remove("options") {
        Some(Value::Object(options)) => options,
        _ => Map::new(),
    };
    // It would override the token's own place in the list.
    options.remove("$skip");
    options.insert("$skipToken".into(), token.into());
    query.insert("options".into(), options.into());
    Some(Value::from(query).to_string())
}
