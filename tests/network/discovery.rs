//! What a daemon remembers of discovery over a restart.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread;

use entraclaw_sandbox::{Endpoint, Fault};

use crate::support::recorder::Recorder;
use crate::support::*;

fn restarted() -> World {
    let world = World::signed_in();
    until("it is remembered", || world.home.join("discovered").exists());
    world.ctl("stop").ok();
    world.sandbox.reset_journal();
    world
}

#[test]
fn a_first_token_does_not_wait_for_discovery_which_is_still_checked() {
    let world = restarted();
    world.sandbox.fault(Fault::Hang.on(Endpoint::Discovery));
    for agent in ["assistant", "reviewer", "service"] {
        let token = world.ctl(&format!("token --json --agent {agent}")).json();
        assert_eq!(token["tenant"], TENANT_ID);
    }
    until("discovery is asked meanwhile", || world.sandbox.counters().discovery > 0);
}

#[test]
fn a_damaged_or_forged_memory_costs_one_discovery_and_sends_nothing_elsewhere() {
    let thief = Recorder::start();
    let world = restarted();
    let sound = world.read("discovered");
    let forged = sound.replace(world.sandbox.url(), &thief.origin);
    assert_ne!(forged, sound);
    for memory in [forged.into_bytes(), b"\xff\0{".into(), Vec::new()] {
        world.write("discovered", memory);
        world.token("");
        assert_eq!((world.sandbox.counters().discovery, world.requests()), (1, 1));
        until("it is mended", || world.read("discovered").contains(&sound));
        world.ctl("stop").ok();
        world.sandbox.reset_journal();
    }
    assert!(thief.take().is_empty());
}

/// A home that remembers the usual token endpoint at `authority`, and has no daemon.
fn remembering(authority: &str) -> World {
    let world = World::new();
    world.edit(
        &format!("authority_host = \"{}\"", world.sandbox.url()),
        &format!("authority_host = '{authority}'"),
    );
    world.ctl("start").ok();
    let tenant = world.status()["tenant"].as_str().unwrap().to_owned();
    world.ctl("stop").ok();
    world.write("discovered", format!("{authority}/{tenant}/oauth2/v2.0/token\n"));
    world
}

/// A new token endpoint, and the document of `authority` that names it.
fn moved_from(authority: &str) -> (Recorder, String) {
    let moved = Recorder::start();
    moved.answer("200 OK", json!({ "access_token": "right", "expires_in": 3600 }).to_string());
    let document =
        json!({ "issuer": authority, "token_endpoint": format!("{}/token", moved.origin) });
    (moved, document.to_string())
}

#[test]
fn an_endpoint_that_has_moved_is_found_again_with_no_error() {
    let authority = Recorder::start();
    let world = remembering(&authority.origin);
    let (_moved, document) = moved_from(&authority.origin);
    authority.answer("200 OK", document);
    assert_eq!(world.token("--agent service"), "right");
    assert_eq!(authority.take().iter().filter(|one| one.method == "GET").count(), 1);
    until("it is forgotten", || world.read("discovered").is_empty());
}

#[test]
fn an_endpoint_that_has_moved_is_not_waited_for() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let authority = format!("http://{}", listener.local_addr().unwrap());
    let (_moved, document) = moved_from(&authority);
    thread::spawn(move || {
        let mut unanswered = Vec::new();
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            if head.first().is_some_and(|line| line.starts_with("GET")) {
                let _ = write!(stream, "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{document}");
            } else {
                unanswered.push(stream);
            }
        }
    });
    assert_eq!(remembering(&authority).token("--agent service"), "right");
}

#[test]
fn entras_word_to_wait_stands_although_discovery_fails() {
    let world = restarted();
    world.sandbox.fault(Fault::Outage.on(Endpoint::Discovery));
    world.sandbox.fault(Fault::Throttle { seconds: 60, as_date: false }.on(Endpoint::Token));
    world.error("token --agent service", "throttled");
    assert_eq!(world.requests(), 1);
}
