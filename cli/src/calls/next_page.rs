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
    ["@odata.nextlink", "nextlink", "odata.nextlink", "__next", FABRIC_LINK, "@nextlink"];
pub(super) const DELTA_LINK: &str = "@odata.deltalink";
pub(super) const FABRIC_LINK: &str = "continuationuri";
pub(super) const TOKEN: &str = "continuationtoken";
const SKIP_TOKEN: &str = "$skiptoken";
/// What says that there is more, in letters alone, but not how to ask for it.
#[rustfmt::skip]
const HINTS: [&str; 12] = [
    "continuation", "continuationtoken", "continuationurl", "hasmore", "hasmoreresults", "hasnext",
    "hasnextpage", "istruncated", "moreresultsavailable", "resulttruncated", "skiptoken", "truncated",
];
/// These say so by being false.
const LAST_PAGE: [&str; 3] = ["islastpage", "islastbatch", "lastresultset"];
/// Members in which some APIs keep such a hint.
const HOLDERS: [&str; 7] =
    ["links", "_links", "paging", "pagination", "pageinfo", "page_info", "meta"];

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
    LINKS.contains(&name)
        || name == DELTA_LINK
        || HOLDERS.contains(&name)
        || is_hint(name)
        || LAST_PAGE.contains(&&*letters(name))
}

fn letters(name: &str) -> String {
    name.replace(|letter: char| !letter.is_ascii_alphabetic(), "").to_ascii_lowercase()
}

fn is_hint(name: &str) -> bool {
    let name = letters(name);
    HINTS.contains(&&*name)
        || name.starts_with("next")
        || ["morerecords", "hasmoredata", "nextpageparameters"]
            .iter()
            .any(|end| name.ends_with(end))
}

/// Whether the mark `name` says anything, with this value.
pub(super) fn counts(name: &str, value: &Value) -> bool {
    if LAST_PAGE.contains(&&*letters(name)) {
        return *value == false;
    }
    let is_sign = |name: &str, value: &Value| {
        is_hint(name) && is_set(value) || name == "rel" && value == "next"
    };
    let says_more =
        if HOLDERS.contains(&name) { holds(name, value, is_sign) } else { is_set(value) };
    says_more || is_end(name, value)
}

/// Whether the server says outright that this page is the last.
pub(super) fn says_end(marks: &Marks) -> bool {
    marks.iter().any(|(name, value)| is_end(name, value))
}

/// Any deeper than in a holder, such a flag may be about some other list.
fn is_end(name: &str, value: &Value) -> bool {
    let is_flag = |name: &str, value: &Value| {
        *value == false && ["hasmore", "hasnext", "hasnextpage"].contains(&&*letters(name))
    };
    let mut held = value.as_object().filter(|_| HOLDERS.contains(&name)).into_iter().flatten();
    is_flag(name, value) || held.any(|(name, value)| is_flag(name, value))
}

fn is_raised_flag(name: &str, value: &Value) -> bool {
    let is_true = |text: &str| text.eq_ignore_ascii_case("true");
    is_hint(name) && (*value == true || *value == 1 || value.as_str().is_some_and(is_true))
}

/// Whether this member, or one inside it, is the one sought.
fn holds(name: &str, value: &Value, is_sought: fn(&str, &Value) -> bool) -> bool {
    is_sought(name, value)
        || match value {
            Value::Array(items) => items.iter().any(|item| holds("", item, is_sought)),
            Value::Object(members) => members.iter().any(|(name, it)| holds(name, it, is_sought)),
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
        Value::Number(_) => *value != 0,
        Value::Object(_) => true,
    }
}

/// `None` after the last page. `method` is that of the request for this one.
pub(super) fn find(marks: &Marks, headers: &HeaderMap, method: &Method) -> Option<Next> {
    let text = |name: &str| marks.get(name)?.as_str();
    if let Some(link) =
        LINKS.into_iter().find_map(text).map(String::from).or_else(|| link_header(headers))
    {
        return Some(Next::Link(link));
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
    // A last page may keep a cursor, from which later items can be asked for.
    let is_last = says_end(marks);
    let says_more = |(name, value): &(&String, &Value)| {
        *name != DELTA_LINK && (!is_last || holds(name, value, is_raised_flag))
    };
    let member = marks.iter().find(says_more).map(|(name, _)| name.as_str());
    let named = headers.iter().filter(|(_, value)| !value.is_empty());
    let header = named.map(|(name, _)| name.as_str()).find(|name| name.contains("continuation"));
    member.or(header).map(|name| Next::Unknown(name.into()))
}

/// A link's title may be in any encoding.
fn link_header(headers: &HeaderMap) -> Option<String> {
    let mut values = headers.get_all(LINK).iter().map(|it| String::from_utf8_lossy(it.as_bytes()));
    values.find_map(|value| next_link(&value).map(String::from))
}

/// The target of `Link: <…>; rel="next"`.
fn next_link(header: &str) -> Option<&str> {
    header.split('<').find_map(|link| {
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
