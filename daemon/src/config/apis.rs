//! Reads `[apis.NAME]`.

use std::path::Path;

use entraclaw_common::errors::Result;
use entraclaw_common::http::HOP_BY_HOP;
use entraclaw_rules::{is_same_header, redirects};
use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use url::Url;

use super::parse::{file, is_safe_url, scopes};
use super::settings::{Api, ApiKey, Auth};
use super::table::Table;
use crate::oauth::cloud::Cloud;

pub(super) const KEYS: &[&str] =
    &["url", "scopes", "secret_header", "secret_file", "secret_env", "headers", "cae"];
const URL_HINT: &str = "give an https:// URL; plain http is for loopback only";

pub(super) fn read(table: &Table<'_>, home: &Path, cloud: &Cloud) -> Result<Api> {
    let url = table.parsed("url", URL_HINT, |text| Url::parse(text).ok().filter(is_safe_url))?;
    let url = table.required("url", URL_HINT, url)?;
    let auth = auth(table, home, cloud)?;
    let headers = headers(table, &auth)?.into();
    Ok(Api { url, auth, headers, cae: table.flag("cae")?.unwrap_or(true) })
}

fn auth(table: &Table<'_>, home: &Path, cloud: &Cloud) -> Result<Auth> {
    let hint = "name the header that the API wants its key in, such as \"Authorization\" or \"x-api-key\"; the key itself goes in `secret_file`";
    let Some(header) = table.parsed("secret_header", hint, header)? else {
        if let Some(key) = ["secret_file", "secret_env"].into_iter().find(|key| table.has(key)) {
            return Err(table.error(key, "needs `secret_header`", hint));
        }
        let hint = "add scopes = [\"api://<app>/.default\"], or `secret_header` if it takes a key";
        let scopes = table.required("scopes", hint, scopes(table, "scopes", cloud)?)?;
        return Ok(Auth::Token(scopes));
    };
    if table.has("scopes") {
        let hint = "an API takes a token or a key: remove one of them";
        return Err(table.error("scopes", "stands beside `secret_header`", hint));
    }
    let hint = "give the name of a variable, such as \"OPENAI_API_KEY\", and not its value";
    let variable = table.parsed("secret_env", hint, variable)?;
    let file = file(table, "secret_file", home)?;
    Ok(Auth::Key(ApiKey { header, file, variable }))
}

fn headers(api: &Table<'_>, auth: &Auth) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    let Some(table) = api.child("headers", "a table, such as { \"X-Name\" = \"value\" }")? else {
        return Ok(headers);
    };
    for key in table.keys() {
        let name = HeaderName::try_from(key).map_err(|_| {
            table.error(key, "is not a header's name", "use letters, digits and hyphens")
        })?;
        let holds_key = matches!(auth, Auth::Key(own) if is_same_header(own.header.as_str(), key));
        if holds_key || is_the_daemons(&name) {
            let hint = "remove it; a key goes by `secret_header`, and the host by `url`";
            return Err(table.error(key, "is a header that the daemon sets or takes out", hint));
        }
        if headers.keys().any(|other| is_same_header(other.as_str(), key)) {
            return Err(table.error(key, "is given twice", "join the two values with a comma"));
        }
        let hint = "give text that fits in a header";
        let value = table.parsed(key, hint, |text| HeaderValue::try_from(text).ok())?;
        let value = table.required(key, hint, value)?;
        let too_many = |_| table.error(key, "is one header too many", "give fewer");
        headers.try_insert(name, value).map_err(too_many)?;
    }
    Ok(headers)
}

/// Whether it says who is calling, where a request goes, or how a message is framed or packed.
fn is_the_daemons(name: &HeaderName) -> bool {
    const OWN: [&str; 5] =
        ["authorization", "cookie", "content-length", "content-encoding", "accept-encoding"];
    let name = name.as_str();
    OWN.iter().chain(&HOP_BY_HOP).any(|own| is_same_header(own, name))
        || name.starts_with("entraclaw-")
        || redirects(name)
}

/// Not one that says where a request goes or how it is framed.
fn header(text: &str) -> Option<HeaderName> {
    let name = HeaderName::try_from(text).ok().filter(|_| text.len() <= 40)?;
    let frames = ["connection", "content-length", "transfer-encoding"].contains(&name.as_str());
    (!frames && !redirects(text)).then_some(name)
}

fn variable(text: &str) -> Option<String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    let is_ours = text.to_ascii_uppercase().starts_with("ENTRACLAW_");
    (text.len() <= 64 && text.bytes().all(is_plain) && !is_ours).then(|| text.into())
}
