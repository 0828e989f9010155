//! Calls to an API with no token in the caller.

use entraclaw_sandbox::Fault;

use crate::support::recorder::Recorder;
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
        "/a%2f..%2f..%2fb",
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
    world.error("call tickets /echo -X POST -H X-HTTP-Method-Override:TRACE", "denied");
    let seen = world.ctl("call tickets /echo -H X-Original-URL:/x -H X-Kept:1").json();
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

fn recorded(path: &str) -> (World, Recorder) {
    let world = World::new();
    let api = Recorder::add(&world, path);
    world.ctl("login").ok();
    (world, api)
}

#[test]
fn an_empty_post_says_so_and_an_encoded_slash_is_passed_on() {
    let (world, api) = recorded("/c");
    world.raw("POST /v1/apis/rec/reports%2Fmay.csv HTTP/1.0\r\n\r\n").json();
    let arrived = api.take().remove(0);
    assert_eq!(
        (&*arrived.target, arrived.header("content-length")),
        ("/c/reports%2Fmay.csv", Some("0"))
    );
}

#[test]
fn an_apis_own_query_is_sent_unless_the_caller_overrides_it() {
    let (world, api) = recorded("/c?api-version=1&x=y");
    for target in ["/a", "/a?top=2&API-version=2"] {
        world.http("GET", &format!("/v1/apis/rec{target}"), "").json();
    }
    let targets: Vec<_> = api.take().into_iter().map(|arrived| arrived.target).collect();
    assert_eq!(targets, ["/c/a?api-version=1&x=y", "/c/a?x=y&top=2&API-version=2"]);
}

#[test]
fn a_redirect_inside_the_api_keeps_the_caller_on_its_route() {
    let (world, api) = recorded("/mcp");
    let origin = &api.origin;
    for (status, location, given) in [
        (307, format!("{origin}/mcp/"), "/v1/apis/rec/".into()),
        (302, "mcp/a?b=c".into(), "/v1/apis/rec/a?b=c".into()),
        (302, "/v1/apis/graph/x".into(), format!("{origin}/v1/apis/graph/x")),
        (302, "https://example.com/mcp/".into(), "https://example.com/mcp/".into()),
        (201, format!("{origin}/mcp/new"), format!("{origin}/mcp/new")),
    ] {
        api.answer(&format!("{status} X\r\nlocation: {location}"), "");
        assert_eq!(world.http("POST", "/v1/apis/rec", "").header("location"), Some(&*given));
    }
}

#[test]
fn a_401_does_not_invite_a_host_to_sign_in_by_itself() {
    let (world, api) = recorded("/mcp");
    let challenge =
        r#"Bearer resource_metadata="https://x/.well-known/a,b", error="invalid_token""#;
    api.answer(&format!("401 X\r\nwww-authenticate: {challenge}"), "");
    let reply = world.http("POST", "/v1/apis/rec", "");
    assert_eq!(reply.header("www-authenticate"), Some(r#"Bearer error="invalid_token""#));
}
