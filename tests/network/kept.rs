//! Connections that are kept: to Entra, and from a gateway to the daemon.

use std::time::Duration;

use entraclaw_client::TokenRequest;
use entraclaw_sandbox::{Endpoint, Fault, Rule};

use crate::support::relay::{Fate, Relay};
use crate::support::*;

/// Ana has signed in, and no daemon runs.
fn behind_a_relay() -> (World, Relay) {
    let world = World::signed_in();
    world.ctl("stop").ok();
    let relay = Relay::to(world.sandbox.url(), Duration::ZERO);
    world.prepend(&format!("proxy = '{}'", relay.url));
    (world, relay)
}

#[test]
fn discovery_and_the_token_share_a_connection() {
    let (world, relay) = behind_a_relay();
    world.write("discovered", "");
    world.token("");
    let counters = world.sandbox.counters();
    assert_eq!((relay.connections(), counters.discovery, counters.token), (1, 1, 1));
}

#[test]
fn the_persons_token_and_the_blueprints_word_are_asked_for_side_by_side() {
    let (world, _relay) = behind_a_relay();
    world.sandbox.hold();
    let asking = Running::start(&mut world.ctl_command("token --agent reviewer"));
    world.sandbox.wait_for_held(2);
    world.sandbox.release();
    assert_eq!((asking.finish().0, world.requests()), (Some(0), 3));
}

#[test]
fn a_connection_that_has_died_costs_no_failure() {
    for fate in [Fate::Silent, Fate::Reset, Fate::CutAfterRequest] {
        let (world, relay) = behind_a_relay();
        // Its certificate's assertion would be refused a second time.
        world.edit("secret_file = \"web.secret\"", "certificate_file = 'web.pem'");
        world.token("--agent reviewer");
        for agent in ["assistant", "service", "middle"] {
            relay.doom(fate);
            let token =
                world.client().token(TokenRequest::new(format!("{TICKETS}/.default")).agent(agent));
            assert!(token.is_ok(), "{fate:?}, {agent}: {token:?}");
            world.token("--agent assistant --force-refresh");
        }
        assert_eq!(world.status()["upstream"]["failures"], 0, "{fate:?}");
    }
}

#[test]
fn a_code_goes_once_and_never_on_a_kept_connection() {
    let codes = |world: &World| {
        world.sandbox.token_requests().iter().filter(|one| one.form.contains_key("code")).count()
    };
    for (is_lost, exit) in [(false, 0), (true, 6)] {
        let (world, relay) = behind_a_relay();
        let mut login = Running::start(&mut world.ctl_command("login --browser"));
        let callback = world.sandbox.authorize(&login.wait_for("/authorize")).unwrap();
        world.token("--agent service");
        relay.doom(Fate::CutAfterRequest);
        if is_lost {
            world.sandbox.fault(Rule::from(Fault::Drop).on(Endpoint::Token).times(1));
        }
        callback.deliver().unwrap();
        assert_eq!((login.finish().0, codes(&world)), (Some(exit), 1));
    }
}

#[cfg(unix)]
#[test]
fn a_gateways_calls_share_a_connection_to_the_daemon_and_outlive_its_restart() {
    use std::os::unix::net::{UnixListener, UnixStream};
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::{fs, io, thread};

    static CONNECTIONS: AtomicUsize = AtomicUsize::new(0);
    let world = World::signed_in();
    let gateway = Gateway::start(&world, "--agent assistant");
    let call = || assert_eq!(gateway.api("GET", "/v1/apis/graph/v1.0/me", "").status, 200);
    call();
    world.ctl("stop").ok();
    world.ctl("start").ok();

    let behind = world.home.join("behind.sock");
    fs::rename(world.socket(), &behind).unwrap();
    let counter = UnixListener::bind(world.socket()).unwrap();
    thread::spawn(move || {
        for near in counter.incoming().flatten() {
            CONNECTIONS.fetch_add(1, Ordering::Relaxed);
            let Ok(far) = UnixStream::connect(&behind) else { return };
            for (mut from, mut to) in
                [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)]
            {
                thread::spawn(move || io::copy(&mut from, &mut to));
            }
        }
    });
    (0..20).for_each(|_| call());
    // A call may come just before the last one's connection is free.
    assert!((1..=3).contains(&CONNECTIONS.load(Ordering::Relaxed)));
    fs::rename(world.home.join("behind.sock"), world.socket()).unwrap();
}

#[cfg(unix)]
#[test]
fn a_call_that_is_refused_before_its_body_comes_leaves_the_connection_fit_for_the_next() {
    use std::io::{BufRead, BufReader, Read, Write};
    use std::os::unix::net::UnixStream;

    let world = World::signed_in();
    for start in [
        "POST /v1/apis/unknown/x",
        "TRACE /v1/apis/graph/x",
        "POST /as/assistant/as/service/v1/apis/graph/x",
    ] {
        let mut stream = BufReader::new(UnixStream::connect(world.socket()).unwrap());
        let head = format!("{start} HTTP/1.1\r\ncontent-length: 2\r\nexpect: 100-continue\r\n\r\n");
        stream.get_mut().write_all(head.as_bytes()).unwrap();
        let mut replies = String::new();
        stream.read_line(&mut replies).unwrap();
        assert!(replies.starts_with("HTTP/1.1 100"), "{start}: {replies}");
        let rest = "{}GET /v1/status HTTP/1.1\r\nconnection: close\r\n\r\n";
        stream.get_mut().write_all(rest.as_bytes()).unwrap();
        stream.read_to_string(&mut replies).unwrap();
        assert!(replies.contains("HTTP/1.1 40") && replies.contains("HTTP/1.1 200"), "{replies}");
    }
}
