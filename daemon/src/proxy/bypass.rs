//! The hosts that are reached with no proxy: NO_PROXY, and the systems' lists of exceptions.

use std::net::IpAddr;

use entraclaw_common::text::excerpt;
use url::{Host, Url};
use wildmatch::WildMatch;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Bypass(Vec<(Hosts, Option<u16>)>);

#[derive(Clone, Debug, PartialEq)]
enum Hosts {
    /// This name, and all below it.
    Domain(String),
    /// An address, and how many of its first bits count.
    Network(IpAddr, u32),
    /// Such as `10.*` or `build-*.corp`.
    Pattern(String),
    /// Windows' `<local>`.
    WithoutDots,
}

impl Bypass {
    pub(crate) const HINT: &str = "list hosts, domains, addresses or networks, as in \".contoso.com, tickets:8443, 10.0.0.0/8\"";

    /// Also returns the entries that mean nothing, in a form that is safe to show.
    pub(crate) fn parse(list: &str) -> (Self, Vec<String>) {
        let mut entries = Vec::new();
        let mut unread = Vec::new();
        let words = list.split(|c: char| c.is_whitespace() || ",;|\"'".contains(c));
        // Windows' `<-loopback>` asks for what we do anyway.
        for word in words.filter(|word| !["", "<-loopback>"].contains(word)) {
            match entry(&word.to_lowercase()) {
                Some(entry) => entries.push(entry),
                // One with a colon may be a piece of a proxy's URL, in the wrong variable.
                None if word.contains([':', '@']) => unread.push("an entry with `:` or `@`".into()),
                None => unread.push(format!("`{}`", excerpt(word, 60))),
            }
        }
        (Self(entries), unread)
    }

    pub(crate) fn covers(&self, url: &Url) -> bool {
        let name = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let address = name.parse::<IpAddr>().ok();
        let name = name.trim_end_matches('.');
        let is_named = |hosts: &Hosts| match hosts {
            Hosts::Domain(domain) => name
                .strip_suffix(domain.as_str())
                .is_some_and(|above| above.is_empty() || above.ends_with('.')),
            Hosts::Network(network, bits) => address.is_some_and(|at| within(at, *network, *bits)),
            // `10.*` means addresses, and not `10.example.com`.
            Hosts::Pattern(pattern) if address.is_none() && is_numeric(pattern) => false,
            Hosts::Pattern(pattern) => WildMatch::new(pattern).matches(name),
            Hosts::WithoutDots => address.is_none() && !name.contains('.'),
        };
        let at_port = |port: &Option<u16>| port.is_none() || *port == url.port_or_known_default();
        self.0.iter().any(|(hosts, port)| at_port(port) && is_named(hosts))
    }
}

fn entry(word: &str) -> Option<(Hosts, Option<u16>)> {
    if word == "<local>" {
        return Some((Hosts::WithoutDots, None));
    }
    let word = word.split_once("://").map_or(word, |(_, rest)| rest).trim_end_matches('/');
    if let Some((address, bits)) = word.split_once('/') {
        return Some((network(address, bits.parse().ok()?)?, None));
    }
    let (host, port) = match word.rsplit_once(':') {
        Some((host, port)) if host.ends_with(']') || !host.contains(':') => {
            (host, Some(port.parse().ok()?))
        }
        _ => (word, None),
    };
    if let Ok(address) = host.trim_matches(['[', ']']).parse() {
        return Some((Hosts::Network(address, width(address)), port));
    }
    let name = host.strip_prefix("*.").unwrap_or(host).trim_matches('.');
    let is_plain = |c: char| c.is_alphanumeric() || "-._*".contains(c);
    let hosts = match Host::parse(name) {
        _ if !name.chars().all(is_plain) => return None,
        _ if name.contains('*') => Hosts::Pattern(host.into()),
        Ok(Host::Domain(domain)) => Hosts::Domain(domain),
        _ => return None,
    };
    Some((hosts, port))
}

fn network(address: &str, bits: u32) -> Option<Hosts> {
    // macOS writes `169.254/16`.
    let whole = |zeros| format!("{}{}", address.trim_matches(['[', ']']), ".0".repeat(zeros));
    let address = (0..4).find_map(|zeros| whole(zeros).parse().ok())?;
    (bits <= width(address)).then_some(Hosts::Network(address, bits))
}

fn width(address: IpAddr) -> u32 {
    if address.is_ipv4() { 32 } else { 128 }
}

fn within(address: IpAddr, network: IpAddr, bits: u32) -> bool {
    match (address, network) {
        (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros() >= bits,
        (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros() >= bits,
        _ => false,
    }
}

fn is_numeric(pattern: &str) -> bool {
    pattern.contains(|c: char| c.is_ascii_digit()) && !pattern.contains(char::is_alphabetic)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_entry_covers_its_hosts_and_not_their_neighbours() {
        for (list, inside, outside) in [
            ("corp.test", "a.corp.test", "acorp.test"),
            ("x, .Corp.Test.", "corp.test.", "corp.test.other"),
            ("x *.corp.test", "a.b.corp.test", "test"),
            ("'x;https://corp.test/'", "corp.test:8443", "corp.example"),
            ("corp.test:443", "corp.test", "corp.test:8443"),
            ("build-*.test", "build-7.test", "build.test"),
            ("10.*", "10.1.2.3", "10.corp.test"),
            ("10.0.0.0/9", "10.127.0.1", "10.128.0.1"),
            ("192.168/16", "192.168.9.9", "192.169.0.1"),
            ("::1", "[::1]:8443", "[::2]"),
            ("[::1]:8443", "[::1]:8443", "[::1]"),
            ("fd00::/8", "[fd12::1]", "253.0.0.1"),
            ("<local>;<-loopback>", "tickets", "tickets.test"),
            ("bücher.test", "xn--bcher-kva.test", "bucher.test"),
        ] {
            let (bypass, unread) = Bypass::parse(list);
            let covers = |host| bypass.covers(&Url::parse(&format!("https://{host}")).unwrap());
            assert!(unread.is_empty() && covers(inside) && !covers(outside), "{list}");
        }
    }

    #[test]
    fn what_means_nothing_is_reported_without_a_password() {
        let (bypass, unread) = Bypass::parse("10.0.0.0/33,10.1.,http://ana:hunter2@gate:1");
        assert_eq!(bypass, Bypass::default());
        assert_eq!(unread, ["`10.0.0.0/33`", "`10.1.`", "an entry with `:` or `@`"]);
    }
}
