//! Where a call goes. The daemon judges what is below an API's URL. No I/O.

use entraclaw_common::http;
use url::Url;

use super::typed;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Target {
    /// What follows the API's URL: nothing, or text that begins with `/` or `?`.
    Below(String),
    Url(String),
}

impl Target {
    /// A path or a whole URL, as a person types it.
    pub(crate) fn parse(text: &str) -> Self {
        Self::of_link(&typed::encode(text))
    }

    /// A path or a whole URL that a server wrote, and so has encoded already.
    pub(super) fn of_link(text: &str) -> Self {
        let text = http::escape_target(text).to_string();
        if is_url(&text) {
            Self::Url(text)
        } else if text.is_empty() || text.starts_with(['/', '?']) {
            Self::Below(text)
        } else {
            Self::Below(format!("/{text}"))
        }
    }

    /// A redirect's target, if the daemon has found it inside the API whose route is `route`.
    pub(super) fn of_redirect(route: &str, location: &str) -> Option<Self> {
        let rest = location.split('#').next()?.strip_prefix(route)?;
        (rest.is_empty() || rest.starts_with(['/', '?'])).then(|| Self::of_link(rest))
    }

    /// The whole URL, given the API's own.
    pub(super) fn url(&self, base: &Url) -> Option<Url> {
        match self {
            Self::Url(url) => Url::parse(url).ok(),
            Self::Below(rest) if rest.starts_with('/') => {
                Url::parse(&format!("{}{rest}", base.as_str().trim_end_matches('/'))).ok()
            }
            Self::Below(query) => base.join(query).ok(),
        }
    }

    /// The same target, with `value` as its only parameter called `name`. Both are encoded already.
    pub(super) fn with_parameter(&self, name: &str, value: &str) -> Self {
        let (path, query) = self.as_str().split_once('?').unwrap_or((self.as_str(), ""));
        let is_other = |pair: &&str| {
            !pair.is_empty() && !pair.split('=').next().unwrap_or(pair).eq_ignore_ascii_case(name)
        };
        let others: String =
            query.split('&').filter(is_other).flat_map(|pair| [pair, "&"]).collect();
        Self::of_link(&format!("{path}?{others}{name}={value}"))
    }

    pub(super) fn path(&self) -> &str {
        self.as_str().split('?').next().unwrap_or_default()
    }

    pub(super) fn as_str(&self) -> &str {
        let (Self::Below(text) | Self::Url(text)) = self;
        text
    }
}

pub(super) fn is_url(text: &str) -> bool {
    let scheme = text.split_once("://").map_or("", |(scheme, _)| scheme);
    ["https", "http"].iter().any(|known| known.eq_ignore_ascii_case(scheme))
}

#[cfg(test)]
mod tests {
    use entraclaw_rules::address::inside;

    use super::*;

    #[test]
    fn a_target_is_read_below_the_apis_url() {
        for (base, target, url) in [
            ("https://h/api", "a?b", "https://h/api/a?b"),
            ("https://h/api/", "/a", "https://h/api/a"),
            ("https://h/api/", "?b", "https://h/api/?b"),
            ("https://h/api", "", "https://h/api"),
            ("https://h/api", "HTTPS://i/b c", "https://i/b%20c"),
        ] {
            assert_eq!(Target::parse(target).url(&base.parse().unwrap()).unwrap().as_str(), url);
        }
    }

    #[test]
    fn key_vaults_explicit_port_is_inside_the_api() {
        let base = "https://v.vault.azure.net".parse().unwrap();
        let link = Target::of_link("https://v.vault.azure.net:443/secrets?$skiptoken=a");
        let url = inside(&base, link.as_str()).unwrap();
        assert_eq!(url.as_str(), "https://v.vault.azure.net/secrets?$skiptoken=a");
    }

    #[test]
    fn only_the_same_apis_route_is_inside() {
        let inside = |location| Target::of_redirect("/v1/apis/a", location);
        assert_eq!(inside("/v1/apis/a/b?c#d"), Some(Target::Below("/b?c".into())));
        assert_eq!([inside("/v1/apis/ab/c"), inside("https://h/v1/apis/a/b")], [None, None]);
    }
}
