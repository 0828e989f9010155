//! What the bridge outlives, and what it will not do twice.

use entraclaw_sandbox::{Endpoint, Fault};

use super::host::*;
use crate::support::*;

#[test]
fn a_revoked_token_is_replaced_unseen_even_under_a_large_call() {
    let world = world();
    for protocol in BOTH {
        let mut host = Host::open(&world, protocol);
        for length in [1, 300 << 10] {
            host.call("whoami", json!({}));
            world.sandbox.revoke_access_tokens();
            let arguments = json!({"text": "x".repeat(length)});
            assert!(host.call("echo", arguments.clone()) == arguments);
        }
    }
}

#[test]
fn the_host_is_told_to_sign_in_and_then_goes_on() {
    let world = world();
    for protocol in BOTH {
        let mut host = Host::open(&world, protocol);
        world.ctl("logout").ok();
        let answer = host.ask("tools/list", json!({}));
        says(&failure(&answer, "login_required"), &["entraclawctl login"]);
        world.follow(&answer["error"]["data"]);
        assert_eq!(host.call("whoami", json!({}))["on_behalf_of"], ANA);
    }
}

#[test]
fn a_crash_fails_the_call_under_way_and_the_next_starts_the_daemon() {
    let world = world();
    for protocol in BOTH {
        let mut host = Host::open(&world, protocol);
        let waiting = host.begin_waiting();
        world.crash();
        says(&failure(&host.answer(waiting), "unavailable"), &["may have run"]);
        assert_eq!(host.call("whoami", json!({}))["client"], AGENT_ID);
        world.ctl("stop").ok();
        world.ctl("start").ok();
        assert_eq!(host.call("whoami", json!({}))["client"], AGENT_ID);
    }
}

#[test]
fn a_call_that_may_have_reached_the_server_is_sent_once() {
    let world = world();
    let mut host = Host::open(&world, Protocol::Stateless);
    for fault in [Fault::Drop, Fault::Outage] {
        world.sandbox.reset_journal();
        world.sandbox.fault(fault.on(Endpoint::Apis).times(1));
        let id = host.begin("close_ticket", json!({"id": 7}));
        let said = failure(&host.answer(id), "unavailable");
        says(&said, &["may have run"]);
        assert_eq!(said.matches("may have").count(), 1, "{said}");
        assert_eq!(world.sandbox.counters().apis, 1);
    }
}

#[test]
fn calls_that_find_the_session_ended_share_one_new_one_and_run_once() {
    let world = world();
    let mut host = Host::open(&world, Protocol::Sessions);
    host.call("whoami", json!({}));
    assert_eq!(end_sessions(&world), 1);
    for _ in 0..5 {
        host.begin("close_ticket", json!({"id": 7}));
    }
    let closed = (0..5).map(|_| returned(&host.read())["closed"].as_array().unwrap().len());
    assert_eq!(closed.max(), Some(5));
    assert_eq!(end_sessions(&world), 1);
}

#[test]
fn what_the_server_says_unasked_still_arrives_after_its_stream_breaks() {
    for protocol in BOTH {
        let world = world();
        let mut host = Host::open(&world, protocol);
        if protocol == Protocol::Stateless {
            host.send("subscriptions/listen", json!({}));
            assert_eq!(host.read()["method"], "notifications/subscriptions/acknowledged");
        }
        let news = json!({"jsonrpc": "2.0", "method": "notifications/tools/list_changed"});
        for session_ends in [false, true, false] {
            world.sandbox.wait_for_listeners(1);
            world.sandbox.push_event("no message");
            world.sandbox.push_event(&format!("{news:#}"));
            assert_eq!(host.read(), news);
            if session_ends {
                end_sessions(&world);
            }
            world.sandbox.end_events();
        }
        assert!(host.leave().is_empty());
    }
}
