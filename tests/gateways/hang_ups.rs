//! A caller who hangs up takes its call along, whatever else it has sent.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::recorder::Recorder;
use crate::support::*;

const SIZED: &str = "Content-Length: 2\r\n\r\n{}";
const CHUNKED: &str = "Transfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n";

/// Each POST of the agent `triage` waits for the person.
fn asking() -> (World, Recorder) {
    let world = World::new();
    let api = Recorder::add(&world, "");
    world.append(
        "[agents.triage]\nacts_as = 'user'\n[agents.triage.apis.rec]\nask = ['POST /send']",
    );
    world.ctl("login").ok();
    (world, api)
}

/// The IDs of the calls that wait, once there are `count`.
#[track_caller]
fn waiting(world: &World, count: usize) -> Vec<String> {
    let mut ids = Vec::new();
    until("so many calls wait", || {
        let listed = world.http("GET", "/internal/approvals", "").json();
        ids = serde_json::from_value(listed).unwrap();
        ids.len() == count
    });
    ids
}

/// `head` lacks only what says how long the body is.
fn hang_ups_withdraw<S: Write>(world: &World, head: &str, connect: impl Fn() -> S) {
    let next = "GET /v1/status HTTP/1.1\r\nHost: localhost\r\n\r\n";
    // More than the sockets between us hold, so that the hang-up is stuck behind it.
    let flood = next.repeat(400_000);
    for (body, with_it, later) in [
        (SIZED, "\r\n", ""),
        (SIZED, "", "\r\n"),
        (SIZED, next, next),
        (CHUNKED, "\r\n", "x"),
        (SIZED, "", &flood),
    ] {
        let mut stream = connect();
        stream.write_all(format!("{head}{body}{with_it}").as_bytes()).unwrap();
        let id = waiting(world, 1).remove(0);
        // A flood is cut off.
        let _ = stream.write_all(later.as_bytes());
        drop(stream);
        waiting(world, 0);
        world.error(&format!("approve {id}"), "bad_request");
    }
}

fn head_for(gateway: &Gateway) -> String {
    let secret = format!("Authorization: Bearer {}", gateway.secret);
    format!("POST /v1/apis/rec/send HTTP/1.1\r\nHost: localhost\r\n{secret}\r\n")
}

#[cfg(unix)]
#[test]
fn stray_bytes_do_not_hide_a_hang_up_from_the_daemon() {
    let (world, api) = asking();
    let head = "POST /as/triage/v1/apis/rec/send HTTP/1.1\r\nHost: localhost\r\n";
    let connect = || std::os::unix::net::UnixStream::connect(world.socket()).unwrap();
    hang_ups_withdraw(&world, head, connect);
    assert!(api.take().is_empty());
}

#[test]
fn stray_bytes_do_not_hide_a_hang_up_from_a_gateway() {
    let (world, api) = asking();
    let gateway = Gateway::start(&world, "--agent triage");
    let connect = || TcpStream::connect(&gateway.address).unwrap();
    hang_ups_withdraw(&world, &head_for(&gateway), connect);
    assert!(api.take().is_empty());
}

#[test]
fn a_caller_who_stays_is_answered_all_that_it_sent_ahead() {
    let (world, api) = asking();
    let gateway = Gateway::start(&world, "--agent triage");
    let head = head_for(&gateway);
    let mut stream = TcpStream::connect(&gateway.address).unwrap();
    write!(stream, "{head}{SIZED}\r\n").unwrap();
    let first = waiting(&world, 1).remove(0);
    write!(stream, "{head}Connection: close\r\n{SIZED}").unwrap();
    world.ctl(&format!("approve {first}")).ok();
    world.ctl(&format!("approve {}", waiting(&world, 1)[0])).ok();
    let mut replies = String::new();
    stream.read_to_string(&mut replies).unwrap();
    assert_eq!(replies.matches("200 OK").count(), 2, "{replies}");
    assert_eq!(api.take().len(), 2);
}
