//! Headers by which some servers take a request for another than the one that was judged.

use crate::overrides::letters;

/// Whether a header of this name can change the method, path or host that a server acts on.
/// Frameworks fold case, and read `_` and `.` as `-`, so names are compared by their letters.
pub fn redirects(name: &str) -> bool {
    const NAMES: [&str; 9] = [
        "host",
        "xhost",
        "forwarded",
        "xforwarded",
        "xhttpmethod",
        "xmethod",
        "scriptname",
        "xscriptname",
        "pathinfo",
    ];
    const CHANGES: [&str; 8] =
        ["original", "rewrit", "overrid", "forwarded", "unencoded", "replaced", "real", "proxy"];
    const PARTS: [&str; 11] = [
        "method", "verb", "url", "uri", "path", "prefix", "query", "host", "server", "port",
        "scheme",
    ];
    /// These say how the body is read, so a second spelling could outvote the first.
    const ABOUT_THE_BODY: [&str; 4] =
        ["contenttype", "contentencoding", "contentlength", "transferencoding"];
    /// Under these, the rest of the name is the caller's own data.
    const DATA: [&str; 2] = ["mcpparam", "xmsmeta"];
    let letters = letters(name);
    if DATA.iter().any(|prefix| letters.starts_with(prefix)) {
        return false;
    }
    let has = |words: &[&str]| words.iter().any(|word| letters.contains(word));
    NAMES.contains(&&*letters)
        || has(&CHANGES) && has(&PARTS)
        || ABOUT_THE_BODY.contains(&&*letters) && name.contains(['_', '.'])
}

/// Whether a framework could take two names for one header.
pub fn is_same_header(one: &str, other: &str) -> bool {
    letters(one) == letters(other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_known_and_ordinary_headers_pass() {
        for name in [
            "X-Original-URI",
            "x_original_url",
            "X.HTTP.Method.Override",
            "X-Forwarded-Prefix",
            "X-Envoy-Original-Path",
            "X-WAWS-Unencoded-URL",
            "Forwarded",
            "Content_Encoding",
        ] {
            assert!(redirects(name), "{name}");
        }
        for name in [
            "Mcp-Method",
            "Mcp-Param-Original-Path",
            "X-Forwarded-For",
            "Content-Type",
            "Prefer",
            "x-ms-copy-source",
            "x-ms-meta-original-path",
        ] {
            assert!(!redirects(name), "{name}");
        }
    }
}
