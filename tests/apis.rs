//! Calls to an API with no token in the caller.

use entraclaw_sandbox::Fault;

use crate::support::*;

#[test]
fn a_request_arrives_as_it_was_sent_with_our_token_and_none_of_our_headers() {
    let world = World::signed_in();
    let headers = ["Entraclaw-Agent: service", "Authorization: Bearer mine", "X-Trace: 7"];
    let seen = world
        .raw(&request(
            "PUT",
            "/v1/apis/tickets/echo/ana@contoso.com?q=a%20b&r=..",
            &headers,
            "hello",
        ))
        .json();
    let sent =
        json!(["PUT", "/apis/tickets/echo/ana@contoso.com", "q=a%20b&r=..", "hello", "7", null]);
    let headers = &seen["headers"];
    assert_eq!(
        json!([
            seen["method"],
            seen["path"],
            seen["query"],
            seen["body"],
            headers["x-trace"],
            headers["entraclaw-agent"]
        ]),
        sent
    );

    let missing = world.http("GET", "/v1/apis/tickets/nothing", "");
    assert_eq!((missing.status, missing.header("entraclaw-error")), (404, None));
    world.http("GET", "/v1/apis/nothing/x", "").error(404, "bad_request");
    assert_eq!(world.ctl("call tickets /nothing").code, Some(22));
    world.ctl("call tickets /echo -d {} -H Content-Length:2").ok();
    world.error("call tickets /echo -d {} -H Content-Length:1", "bad_request");
}

#[test]
fn the_token_goes_nowhere_but_below_the_apis_url() {
    let world = World::signed_in();
    for path in [
        "/../../v1.0/me",
        "/%2e%2e/x",
        "/%252E%252e/x",
        "/a%2fb",
        "/a%5Cb",
        "/..;/x",
        "//example.com/x",
    ] {
        world.http("GET", &format!("/v1/apis/tickets{path}"), "").error(400, "bad_request");
    }
    world.http("GET", "/v1/apis/tickets@example.com/x", "").error(404, "bad_request");
    assert_eq!(world.sandbox.counters().apis, 0);
    assert_eq!(
        (world.http("GET", "/v1/apis/tickets/redirect", "").status, world.sandbox.counters().apis),
        (302, 1)
    );
}

#[test]
fn a_401_brings_one_renewal_and_one_retry() {
    let world = World::signed_in();
    world.ctl("call tickets /whoami").ok();
    world.sandbox.revoke_access_tokens();
    assert_eq!(world.ctl("call tickets /echo --data {}").json()["body"], "{}");
    assert_eq!((world.requests(), world.sandbox.counters().apis), (2, 3));

    // A stream cannot be sent again, but the next call finds the new token.
    world.sandbox.revoke_access_tokens();
    assert_eq!(
        world.ctl_with("call tickets /echo --data @-", vec![b'x'; 300 << 10]).code,
        Some(22)
    );
    world.ctl("call tickets /whoami").ok();
    assert_eq!((world.requests(), world.sandbox.counters().apis), (3, 5));

    let error = world.error("call tickets /sensitive", "interaction_required");
    world.follow(&error);
    assert_eq!(world.ctl("call tickets /sensitive").json()["acrs"], json!(["c1"]));
}

#[test]
fn bodies_of_any_size_and_events_stream_through_a_gateway() {
    let world = World::signed_in();
    let through = |args: &str| {
        let mut command = world.ctl_command("exec --agent service --");
        command.arg(CTL).args(args.split(' '));
        command
    };
    assert_eq!(
        Ran::of(&mut through("call tickets /echo -d @-"), &vec![b'x'; 3 << 20]).json()["body_length"],
        3 << 20
    );
    assert_eq!(
        Ran::of(&mut through("call tickets /download?bytes=5000000"), b"").ok().len(),
        5_000_000
    );

    let mut events = Running::start(&mut through("call tickets /events"));
    world.sandbox.wait_for_listeners(1);
    for event in ["first", "second"] {
        world.sandbox.push_event(event);
        events.wait_for(event);
    }
    world.sandbox.end_events();
    assert_eq!(events.finish().0, Some(0));

    world.sandbox.fault(Fault::Drop.on(entraclaw_sandbox::Endpoint::Apis));
    world.error("call tickets /whoami", "unavailable");
}

#[test]
fn nothing_is_passed_on_that_would_show_the_token_or_bend_the_request() {
    let world = World::signed_in();
    world.error("call tickets /echo -X trace", "denied");
    let seen = world
        .ctl("call tickets /echo -H X-HTTP-Method-Override:TRACE -H X-Original-URL:/x -H X-Kept:1")
        .json();
    let sent: Vec<_> =
        seen["headers"].as_object().unwrap().keys().filter(|name| name.starts_with("x-")).collect();
    assert_eq!(sent, ["x-kept"]);
}

#[test]
fn a_call_is_audited_even_if_its_caller_hangs_up() {
    let world = World::signed_in();
    world.sandbox.fault(Fault::Hold.on(entraclaw_sandbox::Endpoint::Apis));
    let caller = Running::start(&mut world.ctl_command("call tickets /echo -X DELETE"));
    world.sandbox.wait_for_held(1);
    drop(caller);
    until("it is audited", || world.ctl("audit").ok().contains("abandoned"));
}
