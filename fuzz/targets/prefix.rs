//! Nothing that a caller puts behind a gateway's prefix gets it an agent that the gateway lacks.
//!
//! Input: the path that the daemon is sent.
#![no_main]

use entraclaw_daemon::parsers::{AllowedAgents, gateway_agent};
use entraclaw_fuzz::assert_showable;

libfuzzer_sys::fuzz_target!(|path: &str| {
    agrees_with_the_model(path);

    let relayed = format!("/as/a,b/{}", path.strip_prefix('/').unwrap_or(path));
    let (agents, _) = AllowedAgents::strip(&relayed);
    assert_eq!((agents.gateway(), gateway_agent(&relayed)), (Some("a,b"), Some("a")));
    assert!(matches!(agents.name(None), Some("a" | "b")));
    for name in path.split(['/', ',']) {
        match agents.choose(Some(name)) {
            Ok(agent) => assert!(agent.is_some() && matches!(name, "a" | "b")),
            Err(error) => assert_showable(&error),
        }
    }
});

fn agrees_with_the_model(path: &str) {
    let segments: Vec<&str> = path.split('/').collect();
    let mut rest = &segments[1..];
    let mut allowed = None::<Vec<&str>>;
    let mut stranger = None;
    while let ("", ["as", names, after @ ..]) = (segments[0], rest) {
        let is_new = |name: &&str| allowed.as_ref().is_some_and(|all| !all.contains(name));
        stranger = names.split(',').find(is_new);
        if stranger.is_some() {
            break;
        }
        allowed = Some(names.split(',').collect());
        rest = after;
    }
    let route = [&segments[..1], rest].concat().join("/");

    let (agents, stripped) = AllowedAgents::strip(path);
    assert_eq!(stripped, stranger.map_or(Ok(&*route), Err));
    assert_eq!(agents.name(None), allowed.as_ref().map(|names| names[0]));
    for name in path.split(['/', ',']) {
        let expected = allowed.as_ref().is_none_or(|names| names.contains(&name));
        assert_eq!(agents.allows(name), expected, "{name:?}");
    }
}
