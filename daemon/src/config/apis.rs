//! Reads `[apis.NAME]`.

use std::path::Path;

use entraclaw_common::errors::Result;
use hyper::header::HeaderName;
use url::Url;

use super::parse::{file, is_safe_url, scopes};
use super::settings::{Api, ApiKey, Auth};
use super::table::Table;
use crate::oauth::cloud::Cloud;

pub(super) const KEYS: &[&str] = &["url", "scopes", "secret_header", "secret_file", "secret_env"];
const URL_HINT: &str = "give an https:// URL; plain http is for loopback only";

pub(super) fn read(table: &Table<'_>, home: &Path, cloud: &Cloud) -> Result<Api> {
    let url = table.parsed("url", URL_HINT, |text| Url::parse(text).ok().filter(is_safe_url))?;
    let url = table.required("url", URL_HINT, url)?;
    let hint = "name the header that the API wants its key in, such as \"Authorization\" or \"x-api-key\"; the key itself goes in `secret_file`";
    let Some(header) = table.parsed("secret_header", hint, header)? else {
        if let Some(key) = ["secret_file", "secret_env"].into_iter().find(|key| table.has(key)) {
            return Err(table.error(key, "needs `secret_header`", hint));
        }
        let hint = "add scopes = [\"api://<app>/.default\"], or `secret_header` if it takes a key";
        let scopes = table.required("scopes", hint, scopes(table, "scopes", cloud)?)?;
        return Ok(Api { url, auth: Auth::Token(scopes) });
    };
    if table.has("scopes") {
        let hint = "an API takes a token or a key: remove one of them";
        return Err(table.error("scopes", "stands beside `secret_header`", hint));
    }
    let hint = "give the name of a variable, such as \"OPENAI_API_KEY\", and not its value";
    let variable = table.parsed("secret_env", hint, variable)?;
    let file = file(table, "secret_file", home)?;
    Ok(Api { url, auth: Auth::Key(ApiKey { header, file, variable }) })
}

/// Not one that says where a request goes or how it is framed.
fn header(text: &str) -> Option<HeaderName> {
    let name = HeaderName::try_from(text).ok().filter(|_| text.len() <= 40)?;
    let frames = ["connection", "content-length", "transfer-encoding"].contains(&name.as_str());
    (!frames && !entraclaw_rules::redirects(text)).then_some(name)
}

fn variable(text: &str) -> Option<String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    let is_ours = text.to_ascii_uppercase().starts_with("ENTRACLAW_");
    (text.len() <= 64 && text.bytes().all(is_plain) && !is_ours).then(|| text.into())
}
