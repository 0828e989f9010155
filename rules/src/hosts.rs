//! Where a connection goes, and the entries of `allow_hosts` that may let it.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use url::Url;

/// Those of an entry that names none.
const USUAL_PORTS: [u16; 2] = [443, 80];
const FORM: &str =
    "write a host, as in \"git.contoso.com\", \"*.contoso.com\" or \"localhost:11434\"";
/// Where Azure, AWS and Alibaba serve a machine its own secrets, outside the link-local ranges.
const METADATA: [IpAddr; 3] = [
    IpAddr::V4(Ipv4Addr::new(168, 63, 129, 16)),
    IpAddr::V6(Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254)),
    IpAddr::V4(Ipv4Addr::new(100, 100, 100, 200)),
];

/// In one spelling, so that two are the same if they are equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Host {
    /// Also 127.0.0.1 and ::1, since a connection does not tell which of them was typed, and 0.0.0.0,
    /// which servers print and which leads there too.
    Localhost,
    Name(String),
    Address(IpAddr),
}

impl Host {
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() > 300 || text.contains('%') {
            return None;
        }
        let name = match url::Host::parse(text).ok()? {
            url::Host::Ipv4(address) => return Self::of_one_machine(address.into()),
            url::Host::Ipv6(address) => return Self::of_one_machine(address.into()),
            url::Host::Domain(name) => name,
        };
        let name = name.strip_suffix('.').unwrap_or(&name);
        let is_label = |label: &str| {
            let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
            (1..=63).contains(&label.len()) && label.bytes().all(is_plain)
        };
        match name {
            "localhost" => Some(Self::Localhost),
            _ => (name.len() <= 253 && name.split('.').all(is_label))
                .then(|| Self::Name(name.into())),
        }
    }

    fn of_one_machine(address: IpAddr) -> Option<Self> {
        let address = address.to_canonical();
        (!address.is_multicast() && address != Ipv4Addr::BROADCAST).then(|| address.into())
    }
}

impl From<IpAddr> for Host {
    fn from(address: IpAddr) -> Self {
        match address.to_canonical() {
            IpAddr::V4(Ipv4Addr::LOCALHOST) | IpAddr::V6(Ipv6Addr::LOCALHOST) => Self::Localhost,
            address if address.is_unspecified() => Self::Localhost,
            address => Self::Address(address),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Localhost => f.write_str("localhost"),
            Self::Name(name) => f.write_str(name),
            Self::Address(IpAddr::V4(address)) => write!(f, "{address}"),
            Self::Address(IpAddr::V6(address)) => write!(f, "[{address}]"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Destination {
    pub host: Host,
    pub port: u16,
}

impl Destination {
    /// From `host:port`.
    pub fn parse(text: &str) -> Option<Self> {
        let (host, port) = text.rsplit_once(':')?;
        Some(Self { host: Host::parse(host)?, port: port_number(port)? })
    }

    pub fn of(url: &Url) -> Option<Self> {
        Some(Self { host: Host::parse(url.host_str()?)?, port: url.port_or_known_default()? })
    }

    /// The entry of `allow_hosts` that would allow it.
    pub fn entry(&self) -> String {
        if USUAL_PORTS.contains(&self.port) { self.host.to_string() } else { self.to_string() }
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

fn port_number(text: &str) -> Option<u16> {
    text.parse().ok().filter(|port| *port != 0 && !text.starts_with('+'))
}

/// An entry of `allow_hosts`.
#[derive(Clone, Debug, PartialEq)]
pub struct HostRule {
    host: Host,
    /// Whether it is for the names below `host`, and not for that itself.
    is_wildcard: bool,
    port: Option<u16>,
}

impl HostRule {
    /// The error is what to write instead.
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        Self::plain(text).ok_or_else(|| match Self::meant(text) {
            Some(meant) => format!("write only the host, and any port: \"{meant}\""),
            None if text.contains('*') => {
                "`*` stands only at the start, for any names below: \"*.contoso.com\"".into()
            }
            None => FORM.into(),
        })
    }

    fn plain(text: &str) -> Option<Self> {
        let (host, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
            Some((host, port)) => (host, Some(port_number(port)?)),
            None => (text, None),
        };
        let below = host.strip_prefix("*.");
        let typed = below.unwrap_or(host);
        let host = Host::parse(typed)?;
        let is_sound = match host {
            Host::Name(_) => true,
            // URLs read `8080` and `10.1` as addresses, which no one means here.
            _ => {
                below.is_none()
                    && (typed.parse::<Ipv4Addr>().is_ok() || !typed.starts_with(char::is_numeric))
            }
        };
        is_sound.then_some(Self { host, is_wildcard: below.is_some(), port })
    }

    /// What the writer of a URL, or of another tool's form, will have meant.
    fn meant(text: &str) -> Option<Self> {
        if let Some(below) = text.strip_prefix('.') {
            return Self::plain(&format!("*.{below}"));
        }
        if text.parse::<Ipv6Addr>().is_ok() {
            return Self::plain(&format!("[{text}]"));
        }
        let (scheme, rest) = text.split_once("://").unwrap_or(("", text));
        let place = rest.split(['/', '?', '#']).next()?.rsplit('@').next()?;
        let is_range = scheme.is_empty() && place.parse::<IpAddr>().is_ok();
        let rule = Self::plain(place).filter(|_| !is_range)?;
        Some(Self { port: rule.port.or((scheme == "ssh").then_some(22)), ..rule })
    }

    pub fn covers(&self, host: &Host) -> bool {
        match (&self.host, host) {
            (Host::Name(above), Host::Name(name)) if self.is_wildcard => {
                name.strip_suffix(above).is_some_and(|labels| labels.ends_with('.'))
            }
            (own, host) => own == host,
        }
    }

    pub fn allows(&self, to: &Destination) -> bool {
        self.covers(&to.host) && self.ports().contains(&to.port)
    }

    pub fn ports(&self) -> &[u16] {
        if self.port.is_some() { self.port.as_slice() } else { &USUAL_PORTS }
    }

    pub fn host(&self) -> &Host {
        &self.host
    }
}

impl fmt::Display for HostRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.is_wildcard { "*." } else { "" }, self.host)?;
        self.port.iter().try_for_each(|port| write!(f, ":{port}"))
    }
}

/// Whether `address` leads to the machine that uses it, or to a service that trusts that machine.
/// No name may lead to one, since whoever owns the name decides where it leads.
pub fn is_local(address: IpAddr) -> bool {
    let address = address.to_canonical();
    let is_near = match address {
        IpAddr::V4(it) => it.is_link_local() || it.is_broadcast() || it.octets()[0] == 0,
        IpAddr::V6(it) => it.is_unicast_link_local() || it.is_unspecified(),
    };
    is_near || address.is_loopback() || address.is_multicast() || METADATA.contains(&address)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn allows(entry: &str, to: &str) -> bool {
        let rule = HostRule::parse(entry).unwrap();
        Destination::parse(to).is_some_and(|to| rule.allows(&to))
    }

    #[test]
    fn an_entry_allows_its_host_in_any_spelling_and_no_other() {
        for (entry, to) in [
            (" Git.Contoso.com ", "git.contoso.COM.:443"),
            ("git.contoso.com", "git.contoso.com:80"),
            ("*.contoso.com:22", "a.b.contoso.com:22"),
            ("bücher.example", "xn--bcher-kva.example:443"),
            ("localhost:1", "[::ffff:127.0.0.1]:1"),
            ("[::1]:1", "localhost:1"),
            ("0.0.0.0:1", "localhost:1"),
        ] {
            assert!(allows(entry, to), "{entry} {to}");
        }
        for (entry, to) in [
            ("contoso.com", "a.contoso.com:443"),
            ("contoso.com", "contoso.com:22"),
            ("contoso.com:22", "contoso.com:443"),
            ("*.contoso.com", "contoso.com:443"),
            ("*.contoso.com", "evilcontoso.com:443"),
            ("*.contoso.com", ".contoso.com:443"),
            ("*.contoso.com", "evil.example/.contoso.com:443"),
            ("*.contoso.com", "evil.example\0.contoso.com:443"),
            ("localhost:1", "127.0.0.2:1"),
        ] {
            assert!(!allows(entry, to), "{entry} {to}");
        }
    }

    #[test]
    fn a_wrong_entry_is_told_what_to_write() {
        for (entry, hint) in [
            ("https://ana:secret@Git.contoso.com/a?b", "\"git.contoso.com\""),
            ("http://localhost:11434/", "\"localhost:11434\""),
            ("ssh://git@contoso.com/a", "\"contoso.com:22\""),
            ("contoso.com/simple", "\"contoso.com\""),
            (".fabrikam.com", "\"*.fabrikam.com\""),
            ("fd00::1", "\"[fd00::1]\""),
            ("*", "only at the start"),
            ("a.*.com", "only at the start"),
            ("*.10.0.0.1", "only at the start"),
            ("10.0.0.0/8", FORM),
            ("8080", FORM),
            ("a.com, b.com", FORM),
            ("a.com:0", FORM),
            ("a.com:65536", FORM),
            ("", FORM),
        ] {
            let told = HostRule::parse(entry).unwrap_err();
            assert!(told.contains(hint), "{entry}: {told}");
        }
    }

    #[test]
    fn local_addresses_are_known_in_each_form() {
        for address in ["127.9.9.9", "0.0.0.0", "::", "::ffff:169.254.169.254", "fe80::1"] {
            assert!(is_local(address.parse().unwrap()), "{address}");
        }
        assert!(!is_local("192.0.2.1".parse().unwrap()));
    }

    proptest! {
        #![proptest_config(ProptestConfig { failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_is_printed_reads_back_the_same(text in r"(\*\.|a|B|\.|:|1|0x|80|\[::1\]|%2e|。|\PC){0,8}") {
            if let Ok(rule) = HostRule::parse(&text) {
                prop_assert_eq!(HostRule::parse(&rule.to_string()), Ok(rule));
            }
            if let Some(to) = Destination::parse(&text) {
                prop_assert!(HostRule::parse(&to.entry()).unwrap().allows(&to));
                prop_assert_eq!(Destination::parse(&to.to_string()), Some(to));
            }
        }
    }
}
