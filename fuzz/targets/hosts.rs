//! A connection is made to the host that `allow_hosts` was asked about, and an entry allows no other.
//!
//! Input: an entry, a space, and `host:port`.
#![no_main]

use entraclaw_rules::hosts::{Destination, Host, HostRule};
use url::Url;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (entry, place) = text.split_once(' ').unwrap_or((text, text));
    let rule = HostRule::parse(entry).ok();
    if let Some(rule) = &rule {
        assert_eq!(HostRule::parse(&rule.to_string()).as_ref(), Ok(rule));
    }
    let Some(to) = Destination::parse(place) else { return };
    // A proxy is told of it as text.
    let url = Url::parse(&format!("https://{to}")).unwrap();
    assert_eq!(Destination::of(&url).as_ref(), Some(&to));
    if let Some(rule) = rule.filter(|rule| rule.allows(&to) && *rule.host() != to.host) {
        assert!(entry.trim().starts_with("*."));
        assert!(
            matches!(&to.host, Host::Name(name) if name.ends_with(&format!(".{}", rule.host())))
        );
    }
});
