//! Takes a caller's own credentials out of a call. With them, it could send what it has read to
//! someone else's account on an API that it is allowed.

use http::{HeaderMap, HeaderName};
use percent_encoding::percent_decode_str;
use url::Url;

use crate::overrides::letters;

/// By their letters, how the names of the usual headers and parameters end.
#[rustfmt::skip]
const ENDINGS: [&str; 15] = [
    "authorization", "apikey", "apitoken", "accesskey", "accesstoken", "authkey", "authtoken",
    "bearertoken", "clientsecret", "functionskey", "privatetoken", "secretkey",
    "subscriptionkey", "subscriptiontoken", "vaulttoken",
];
#[rustfmt::skip]
const HEADERS: [&str; 7] = [
    "cookie", "cookie2", "jobtoken", "xtoken", "apisecret", "xamzsecuritytoken",
    "xmsauthorizationauxiliary",
];

/// `key_header` is the one that the daemon will set, if the API takes a key. What the API's own `base` has in its query stays.
pub fn remove(headers: &mut HeaderMap, url: &mut Url, base: &Url, key_header: Option<&HeaderName>) {
    let ours = key_header.map(|name| letters(name.as_str()));
    let is_usual = |name: &str| {
        ours.as_deref() == Some(name) || ENDINGS.iter().any(|ending| name.ends_with(ending))
    };
    let goes = |name: &&HeaderName| {
        let name = letters(name.as_str());
        is_usual(&name) || HEADERS.contains(&&*name)
    };
    for name in headers.keys().filter(goes).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }

    // Some servers also part a query at `;`.
    let is_credential = |pair: &str| {
        let names = pair.split(';').filter_map(|pair| pair.split('=').next());
        let mut names = names.map(|name| letters(&percent_decode_str(name).decode_utf8_lossy()));
        // Elsewhere `key` names an item, and a call without it may be for all of them.
        names.any(|name| name == "key" && key_header.is_some() || is_usual(&name))
    };
    let is_configured =
        |pair: &str| base.query().is_some_and(|own| own.split('&').any(|it| it == pair));
    if let Some(query) = url.query().map(String::from) {
        let kept: Vec<_> =
            query.split('&').filter(|pair| is_configured(pair) || !is_credential(pair)).collect();
        url.set_query(Some(&kept.join("&")).filter(|_| !kept.is_empty()).map(String::as_str));
    }
}
