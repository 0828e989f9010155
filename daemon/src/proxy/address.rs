//! A proxy's address, as people type it.

use std::fmt;

use entraclaw_common::secret::Secret;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use url::Url;

const SCHEMES: [(&str, u16); 6] = [
    ("http", 80),
    ("https", 443),
    ("socks5", 1080),
    ("socks5h", 1080),
    ("socks4", 1080),
    ("socks4a", 1080),
];

/// It prints without its user and password.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Proxy {
    scheme: &'static str,
    /// The host and port.
    address: String,
    /// `user:password@`, escaped, or nothing.
    login: Secret,
    /// Whether it has the path of a PAC file. Some proxies serve their own, so it may yet work.
    pub(crate) names_a_script: bool,
}

impl Proxy {
    pub(crate) const HINT: &str = "write it as http://proxy.contoso.com:8080, http://user:password@host:port or socks5h://host:port";

    /// The error says what is wrong, and quotes nothing, since any part may be a password.
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let text = unquoted(text.trim());
        if text.contains(char::is_control) {
            return Err("holds a control character");
        }
        let is_scheme = |word: &str| !word.contains([':', '@']);
        let (scheme, rest) =
            text.split_once("://").filter(|(word, _)| is_scheme(word)).unwrap_or(("http", text));
        let known = SCHEMES.into_iter().find(|(known, _)| scheme.eq_ignore_ascii_case(known));
        let (scheme, default_port) = known
            .ok_or("has a scheme other than http, https, socks5, socks5h, socks4 and socks4a")?;
        // At the last `@`, so that a password needs no escapes.
        let (login, place) = rest.rsplit_once('@').unwrap_or(("", rest));
        if scheme.starts_with("socks4") && !login.is_empty() {
            return Err("has a user, which only SOCKS 5 can send");
        }
        // `http:/user:password@host` is a slip, and no user's name.
        if login.split_once(":/").is_some_and(|(word, _)| word.eq_ignore_ascii_case("http")) {
            return Err("lacks a slash after its scheme");
        }
        let (address, path) = place.split_once('/').unwrap_or((place, ""));
        Ok(Self {
            scheme,
            address: host_and_port(address, default_port).ok_or("has no valid host and port")?,
            login: escaped(login),
            names_a_script: [".pac", "wpad.dat"].iter().any(|name| path.contains(name)),
        })
    }

    /// Whether it is told a host's name, and not an address that we have found.
    pub(crate) fn looks_names_up(&self) -> bool {
        !["socks4", "socks5"].contains(&self.scheme)
    }

    /// In the one form that the HTTP client reads back unchanged. It skips a proxy in any other.
    pub(crate) fn url(&self) -> Secret {
        format!("{}://{}{}", self.scheme, self.login.expose(), self.address).into()
    }
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.scheme, self.address)
    }
}

/// cmd's `set` and Docker's env files keep the quotes in the value.
fn unquoted(text: &str) -> &str {
    let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or_else(|| inside('\'')).unwrap_or(text)
}

fn host_and_port(text: &str, default_port: u16) -> Option<String> {
    let (host, port) = match text.rsplit_once(':') {
        Some((host, "")) => (host, default_port),
        Some((host, port)) if !text.ends_with(']') => (host, port.parse().ok()?),
        _ => (text, default_port),
    };
    let host = url::Host::parse(host).ok()?.to_string();
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._[]:".contains(&byte);
    let address = format!("{host}:{port}");
    let sound = port != 0 && host.bytes().all(is_plain);
    (sound && Url::parse(&format!("http://{address}")).is_ok()).then_some(address)
}

/// `%40` is an escape, as it is for curl. A `%` that begins no escape stands for itself.
fn escaped(login: &str) -> Secret {
    let escape = |part: &str| {
        let plain = percent_decode_str(part).decode_utf8().unwrap_or(part.into());
        utf8_percent_encode(&plain, NON_ALPHANUMERIC).to_string()
    };
    match login.split_once(':') {
        _ if login.is_empty() => "".into(),
        Some((user, password)) => format!("{}:{}@", escape(user), escape(password)).into(),
        None => format!("{}@", escape(login)).into(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn what_is_left_out_has_its_default() {
        for (typed, meant) in [
            ("proxy", "http://proxy:80"),
            (" 'Proxy.Corp:8080/' ", "http://proxy.corp:8080"),
            ("HTTPS://[::1]", "https://[::1]:443"),
            ("socks5://ana@gate", "socks5://ana@gate:1080"),
            ("ana:a://b@gate:1", "http://ana:a%3A%2F%2Fb@gate:1"),
        ] {
            assert_eq!(Proxy::parse(typed).unwrap().url().expose(), meant);
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn the_client_can_read_whatever_is_accepted(
            text in "(http://|socks5://)?(\\PC{0,6}:\\PC{0,6}@)?([a-b.:/%{\\[\\]]|::1|80|\\PC){1,5}",
        ) {
            if let Ok(proxy) = Proxy::parse(&text) {
                let url = Url::parse(proxy.url().expose()).unwrap();
                let uri: hyper::Uri = url.as_str().parse().unwrap();
                prop_assert_eq!(uri.host(), proxy.address.rsplit_once(':').map(|(host, _)| host));
            }
        }
    }
}
