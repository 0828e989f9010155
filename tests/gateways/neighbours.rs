//! One agent's trouble stays its own.

use entraclaw_sandbox::{Endpoint, Fault, OauthError};

use crate::support::mischief::*;
use crate::support::*;

fn neighbours() -> (World, Gateway) {
    let world = World::signed_in();
    add_neighbours(&world);
    world.ctl("reload").ok();
    let boxed = Gateway::start(&world, "--agent boxed");
    (world, boxed)
}

fn as_good(world: &World, request: Value) -> Value {
    world.http("POST", "/as/good/v1/token", request).json()
}

#[test]
fn ten_thousand_scopes_during_a_429_cost_no_other_agent_its_token() {
    let (world, boxed) = neighbours();
    let token = world.token("--agent good User.Read");
    world.sandbox.fault(Fault::Throttle { seconds: 600, as_date: false }.on(Endpoint::Token));
    boxed.api("POST", "/v1/token", long_scopes(0)).error(429, "throttled");
    let client = world.client();
    for n in 0..10_050 {
        let request = entraclaw_client::TokenRequest::new(format!("api://{n}/x")).agent("boxed");
        client.token(request).unwrap_err();
    }
    assert_eq!(world.token("--agent good User.Read"), token);
}

#[test]
fn bad_challenges_leave_another_agent_its_token_and_its_own_challenge() {
    let (world, boxed) = neighbours();
    let token = world.token("--agent good User.Read");
    let error = "invalid_grant".into();
    let suberror = Some("basic_action".into());
    let refusal = OauthError { error, code: 50076, suberror, ..OauthError::default() };
    world.sandbox.fault(Fault::OauthError(refusal));
    let ask = |n| boxed.api("POST", "/v1/token", challenge("User.Read", &format!("bad{n}")));
    (0..5).for_each(|n| drop(ask(n).error(401, "interaction_required")));
    ask(5);
    ask(6).error(429, "throttled");
    world.sandbox.clear_faults();

    assert_eq!(world.token("--agent good User.Read"), token);
    let nbf = json!({ "access_token": { "nbf": { "essential": true, "value": "1" } } });
    let met = as_good(&world, json!({ "scopes": ["User.Read"], "claims": nbf.to_string() }));
    assert_eq!(met["cached"], false);
    let warnings = world.status()["warnings"].to_string();
    says(&warnings, &["agent `boxed` is being held back"]);
    assert!(!warnings.contains("`good`"), "{warnings}");
}

#[test]
fn claims_that_make_the_refresh_token_look_dead_end_no_sign_in() {
    let (world, boxed) = neighbours();
    let error = "invalid_grant".into();
    let suberror = Some("bad_token".into());
    let refusal = OauthError { error, code: 50173, suberror, ..OauthError::default() };
    world.sandbox.fault(Fault::OauthError(refusal).times(1));
    boxed.api("POST", "/v1/token", challenge("User.Read", "c1")).error(401, "login_required");
    world.token("--agent good Mail.Read");
}

#[test]
fn a_wait_that_entra_asked_for_binds_every_spelling_and_outlasts_a_reload() {
    let error = "invalid_grant".into();
    let scope = format!("{}/.default", resource(0));
    let looping = Fault::OauthError(OauthError { error, code: 50196, ..OauthError::default() });
    for fault in [looping, Fault::Throttle { seconds: 600, as_date: false }] {
        let world = World::signed_in();
        world.sandbox.fault(fault.on(Endpoint::Token).times(1));
        world.error(&format!("token {scope}"), "throttled");
        world.ctl("reload").ok();
        for spelling in [
            json!({ "scopes": [scope] }),
            json!({ "scopes": [scope], "cae": true }),
            json!({ "scopes": [scope], "tenant": TENANT_ID }),
            json!({ "scopes": [scope], "tenant": TENANT_DOMAIN }),
            json!({ "scopes": [scope.replace("/.default", "//.default")] }),
            challenge(&scope, "c1"),
        ] {
            world.http("POST", "/v1/token", &spelling).error(429, "throttled");
        }
        assert_eq!(world.requests(), 1);
    }
}

/// Under Wine, so many requests were not seen to be at Entra at once.
#[cfg(unix)]
#[test]
fn requests_to_entra_that_hang_leave_room_for_other_agents() {
    let (world, _) = neighbours();
    world.sandbox.fault(Fault::Hold.for_client(WEB_ID));
    let relay = Gateway::start(&world, "--agent relay");
    let _calls: Vec<_> = (0..270).map(|n| forged_call(&relay, n)).collect();
    world.sandbox.wait_for_held(256);
    world.token("--agent good User.Read");
    until("status names it", || world.status()["warnings"].to_string().contains("`relay`"));
}

#[test]
fn an_unknown_apis_hint_names_only_what_the_caller_may_use() {
    let world = World::signed_in();
    world.append(
        "[apis.payroll]\nurl = 'https://127.0.0.1:1'\nscopes = ['api://payroll/.default']\n\
         [agents.boxed]\nacts_as = 'user'\nresources = ['https://graph.microsoft.com']",
    );
    world.ctl("reload").ok();
    let boxed = Gateway::start(&world, "--agent boxed");
    for reply in [
        boxed.api("GET", "/v1/apis/payrol/x", ""),
        boxed.api("POST", "/v1/token", json!({ "api": "payrol" })),
        boxed.sidecar("GET", "/AuthorizationHeaderUnauthenticated/payrol", &[], ""),
    ] {
        says(&reply.body, &["use one of: graph"]);
        assert!(!reply.body.contains("payroll") && !reply.body.contains("tickets"), "{reply:?}");
    }
}

#[test]
fn a_path_that_repeats_a_name_is_one_agent() {
    let (_world, boxed) = neighbours();
    let status = boxed.api("GET", &long_path("boxed"), "").json();
    assert_eq!(status["agents"].as_array().unwrap().len(), 1);
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs 10,240 descriptors"]
fn with_4096_calls_open_the_owner_and_other_agents_are_served() {
    entraclaw_common::socket::raise_descriptor_limit();
    let (world, boxed) = neighbours();
    let api = SilentApi::add(&world);
    world.ctl("reload").ok();
    let mut calls = api.hold_open(&boxed, 4095);
    // The last place may be an idle connection's, which the gateway keeps for a while.
    until("all 4,096 are taken", || {
        calls.push(begin(&boxed, "GET", "/v1/apis/silent/", &[], ""));
        world.status()["warnings"].to_string().contains("agent `boxed` is being held back")
    });

    let good = Gateway::start(&world, "--agent good");
    let _more = api.hold_open(&good, 300);
    good.api("GET", "/v1/apis/graph/v1.0/me", "").json();
    world.ctl("reload").ok();
    world.ctl("logout").ok();
}

#[test]
fn forced_renewals_with_and_without_cae_stay_below_entras_loop_guard() {
    let (world, boxed) = neighbours();
    world.sandbox.fault(Fault::LoopGuard);
    let nbf = json!({ "access_token": { "nbf": { "essential": true, "value": "1" } } }).to_string();
    for cae in [false, true] {
        let forced = json!({ "scopes": ["User.Read"], "cae": cae, "force_refresh": true });
        (0..10).for_each(|_| drop(boxed.api("POST", "/v1/token", &forced).json()));
        boxed.api(
            "POST",
            "/v1/token",
            json!({ "scopes": ["User.Read"], "cae": cae, "claims": nbf }),
        );
    }
    assert_eq!(as_good(&world, json!({ "scopes": ["User.Read"], "claims": nbf }))["cached"], false);
}

#[test]
fn an_assertion_longer_than_any_token_is_not_taken_to_entra() {
    let (world, _) = neighbours();
    for tail in ["x".repeat(40_000), "!".into()] {
        let assertion = forged_assertion(0) + &tail;
        let request = json!({ "agent": "relay", "scopes": ["User.Read"], "assertion": assertion });
        world.http("POST", "/v1/obo", request).error(401, "invalid_token");
    }
    assert_eq!(world.requests(), 0);
}

/// Opens `count` connections to `address`, each of which sends `bytes` and stays.
#[cfg(unix)]
fn crowd(address: &str, count: usize, bytes: &str) -> Vec<std::net::TcpStream> {
    use std::io::Write;

    entraclaw_common::socket::raise_descriptor_limit();
    let open = |_| {
        let mut stream = std::net::TcpStream::connect(address).unwrap();
        // It may have been dropped already.
        let _ = stream.write_all(bytes.as_bytes());
        stream
    };
    (0..count).map(open).collect()
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs 10,240 descriptors"]
fn connections_that_show_no_secret_do_not_shut_out_a_gateways_command() {
    for bytes in ["", "GET /v1/status HTTP/1.1\r\nHost: localhost\r\n\r\n"] {
        let (_world, boxed) = neighbours();
        let mut strangers = Vec::new();
        while strangers.len() < 4700 {
            // A few at a time, or the listener's backlog would overflow.
            strangers.extend(crowd(&boxed.address, 64, bytes));
            boxed.api("POST", "/v1/token", json!({ "scopes": ["User.Read"] })).json();
        }
    }
}

#[cfg(unix)]
#[test]
fn a_gateway_with_few_descriptors_drops_the_oldest_strangers_and_keeps_its_commands_call() {
    use std::io::{Read, Write};

    let (world, _) = neighbours();
    let serve = "ulimit -n 256; exec \"$0\" serve --json --agent good --listen 127.0.0.1:0 --secret-file \"$1\"";
    let mut command = world.command("sh");
    command.args(["-c", serve, CTL]).arg(world.home.join("door"));
    let mut gateway = Running::start(&mut command);
    let about: Value = serde_json::from_str(&gateway.wait_for("\"url\"")).unwrap();
    let address = about["url"].as_str().unwrap().replace("http://", "");
    let secret = format!("Authorization: Bearer {}", world.read("door"));
    let ask =
        |scope| request("POST", "/v1/token", &[&secret], &json!({ "scopes": [scope] }).to_string());

    world.sandbox.fault(Fault::Hold.on(Endpoint::Token).times(1));
    let mut oldest = std::net::TcpStream::connect(&address).unwrap();
    oldest.write_all(ask("Mail.Read").as_bytes()).unwrap();
    world.sandbox.wait_for_held(1);
    let mut strangers = crowd(&address, 300, "GET /v1/sta");
    exchange(std::net::TcpStream::connect(&address).unwrap(), &ask("User.Read")).json();
    assert_eq!(strangers[0].read(&mut [0]).unwrap_or_default(), 0);
    world.sandbox.release();
    exchange(oldest, "").json();
}
