//! Calls whose connection to the API breaks.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};
use std::thread;

use entraclaw_sandbox::{Endpoint, Fault};

use crate::support::*;

fn with_api(listener: &TcpListener) -> World {
    let world = World::new();
    let address = listener.local_addr().unwrap();
    world.append(&format!("[apis.own]\nurl = 'http://{address}'\nscopes = ['User.Read']"));
    world.ctl("login").ok();
    world
}

/// An API that answers so many requests on each connection, then reads one more and closes. Each
/// request's method is passed on.
fn closing_after(answers: usize) -> (World, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let world = with_api(&listener);
    let (tell, methods) = channel();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let tell = tell.clone();
            thread::spawn(move || {
                let mut lines = BufReader::new(&stream).lines().map_while(Result::ok);
                for count in 0..=answers {
                    let head: Vec<_> = lines.by_ref().take_while(|it| !it.is_empty()).collect();
                    let Some((method, _)) = head.first().and_then(|it| it.split_once(' ')) else {
                        return;
                    };
                    tell.send(method.to_owned()).unwrap();
                    if count < answers {
                        let reply = b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\n{}";
                        (&stream).write_all(reply).unwrap();
                    }
                }
            });
        }
    });
    (world, methods)
}

#[test]
fn a_change_that_the_api_has_read_may_have_been_carried_out() {
    let (world, methods) = closing_after(0);
    for method in ["POST", "DELETE"] {
        let error = world.http(method, "/v1/apis/own/pay", "").error(502, "unavailable");
        says(&error, &["may have been carried out", "before you send it again"]);
        assert!(!error.to_string().contains("cannot reach"), "{error}");
        assert_eq!(methods.try_iter().collect::<Vec<_>>(), [method]);
    }
    assert_eq!(world.audit("--changes").pop().unwrap()["outcome"], "interrupted");
}

#[test]
fn a_change_that_found_no_connection_was_not_sent() {
    let world = with_api(&TcpListener::bind("127.0.0.1:0").unwrap());
    let error = world.http("POST", "/v1/apis/own/pay", "").error(503, "unavailable");
    says(&error, &["cannot reach"]);
    assert!(!error.to_string().contains("carried out"), "{error}");
    assert_eq!(world.audit("--changes").pop().unwrap()["outcome"], "unavailable");
}

#[test]
fn a_read_on_a_kept_connection_that_closes_is_sent_again() {
    let (world, methods) = closing_after(1);
    (0..6).for_each(|_| assert_eq!(world.http("GET", "/v1/apis/own/a", "").status, 200));
    assert!(methods.try_iter().count() > 6, "no connection was kept");
}

#[test]
fn a_read_is_sent_twice_at_most() {
    let (world, methods) = closing_after(0);
    says(&world.http("GET", "/v1/apis/own/a", "").error(503, "unavailable"), &["gave no answer"]);
    assert_eq!(methods.try_iter().count(), 2);
}

#[test]
fn a_gateway_whose_daemon_dies_does_not_call_a_change_unsent() {
    let world = World::signed_in();
    let gateway = Gateway::start(&world, "--agent assistant");
    world.sandbox.fault(Fault::Hold.on(Endpoint::Apis));
    thread::scope(|scope| {
        let call = scope.spawn(|| gateway.api("POST", "/v1/apis/tickets/echo", "{}"));
        world.sandbox.wait_for_held(1);
        kill(world.pid());
        says(&call.join().unwrap().error(502, "unavailable"), &["may have been carried out"]);
    });
}
