//! `/v1/validate` and `inspect`.

use entraclaw_client::ValidateRequest;
use entraclaw_common::jwt::to_base64url;
use entraclaw_sandbox::{Endpoint, Fault, TokenSpec};

use crate::support::*;

fn started() -> World {
    let world = World::new();
    world.ctl("start").ok();
    world
}

#[test]
fn tokens_of_both_versions_pass_also_after_the_keys_roll() {
    let world = started();
    let validate =
        |spec| world.client().validate(&ValidateRequest::new(world.sandbox.mint(spec), "middle"));
    for version in [1, 2] {
        assert_eq!(
            validate(TokenSpec::user(ANA, WEB_URI).version(version)).unwrap()["ver"],
            format!("{version}.0")
        );
    }
    let fetched = world.sandbox.counters().keys;
    validate(TokenSpec::user(BEN, WEB_URI).version(2)).unwrap();
    assert_eq!(world.sandbox.counters().keys, fetched);

    world.sandbox.roll_keys(true);
    validate(TokenSpec::user(ANA, WEB_URI).version(2)).unwrap();
    let token = world.sandbox.mint(TokenSpec::user(ANA, WEB_URI).version(2));
    for kid in 0..5 {
        let forged = with_header(&token, json!({ "alg": "RS256", "kid": kid.to_string() }));
        assert!(world.client().validate(&ValidateRequest::new(forged, "middle")).is_err());
    }
    assert_eq!(
        world.sandbox.counters().keys,
        fetched + 1,
        "an unknown key brings one fetch in five minutes"
    );
}

#[test]
fn keys_that_could_not_be_fetched_make_no_token_false_and_a_429_is_obeyed() {
    let world = started();
    let validate = || {
        let token = world.sandbox.mint(TokenSpec::user(ANA, WEB_ID));
        world.http("POST", "/v1/validate", json!({ "token": token, "agent": "middle" }))
    };
    validate().json();
    world.sandbox.roll_keys(false);
    world.sandbox.fault(Fault::Outage.on(Endpoint::Keys).times(1));
    for _ in 0..3 {
        validate().error(503, "unavailable");
    }
    assert_eq!(world.sandbox.counters().keys, 2);

    world.crash();
    world.ctl("start").ok();
    world.sandbox.fault(Fault::Throttle { seconds: 300, as_date: false }.times(1));
    for _ in 0..2 {
        validate().error(429, "throttled");
    }
}

fn with_header(token: &str, header: Value) -> String {
    format!("{}.{}", to_base64url(header.to_string()), token.split_once('.').unwrap().1)
}

#[test]
fn each_thing_that_can_be_wrong_with_a_token_is_refused_by_name() {
    let world = started();
    let ana = || TokenSpec::user(ANA, WEB_ID).claim("scp", "read write");
    let mint = |spec| world.sandbox.mint(spec);
    let good = mint(ana());
    let now = world.sandbox.now();
    let (signed, _) = good.rsplit_once('.').unwrap();
    for (token, more, why) in [
        (with_header(&format!("{signed}."), json!({ "alg": "none" })), json!({}), "`none`"),
        (with_header(&good, json!({ "alg": "HS256" })), json!({}), "`HS256`"),
        (
            format!("{signed}.{}", mint(ana().claim("x", 1)).rsplit_once('.').unwrap().1),
            json!({}),
            "signature",
        ),
        (mint(TokenSpec::user(ANA, TICKETS)), json!({}), "audience"),
        (mint(ana().tenant(GUEST_TENANT_ID)), json!({}), "from tenant"),
        (mint(ana().claim("iss", "https://issuer.example/")), json!({}), "issuer"),
        (mint(ana().claim("exp", now - 400)), json!({}), "expired"),
        (mint(ana().claim("nbf", now + 900)), json!({}), "not valid yet"),
        (mint(ana().claim("scp", "")), json!({}), "ID token"),
        (good.clone(), json!({ "scopes": ["read", "admin"] }), "scope `admin`"),
        (good.clone(), json!({ "roles": ["read"] }), "role `read`"),
    ] {
        let mut request = more;
        request["token"] = token.into();
        request["agent"] = "middle".into();
        says(
            &world.http("POST", "/v1/validate", request).error(401, "invalid_token")["message"],
            &[why],
        );
    }
    let lately = mint(ana().claim("exp", now - 100));
    assert_eq!(
        world
            .client()
            .validate(&ValidateRequest::new(lately, "middle").scopes("write read"))
            .unwrap()["oid"],
        ANA_ID
    );
}

#[test]
fn inspect_explains_a_token_with_no_daemon() {
    let world = World::signed_in();
    let cases = [
        (
            "assistant",
            &["Kind       a user", ANA, "as a public client", "Tickets.Read", "left"][..],
        ),
        ("reviewer", &["an agent identity, on behalf of a user", BLUEPRINT_ID]),
        ("service", &["an app, on its own", "a secret", "roles Tickets.Read.All"]),
        ("autonomous", &["an agent identity, on its own"]),
        ("teammate", &["an agent's own user account", AGENT_USER]),
    ];
    let tokens = cases
        .map(|(agent, _)| world.token(&format!("--api tickets --agent {agent} --format header")));
    world.ctl("stop").ok();
    for (token, (_, parts)) in tokens.iter().zip(cases) {
        says(&world.ctl_with("inspect", token).ok(), parts);
    }
    says(
        &world
            .ctl_with("inspect", world.sandbox.mint(TokenSpec::user(ANA, GRAPH).lifetime(-7200)))
            .ok(),
        &["expired 2h"],
    );
    says(
        &world.ctl_with("inspect", world.sandbox.mint(TokenSpec::user(ANA, GRAPH))).ok(),
        &["For        Microsoft Graph, "],
    );
    world.ctl_with("inspect --json", "opaque").error("invalid_token");
    assert!(!world.socket().exists());
}

#[test]
fn a_slash_for_a_scope_grants_nothing() {
    let world = World::new();
    let token = world.token(&format!("--agent autonomous-2 {BLUEPRINT_ID}/.default"));
    assert_eq!(claims(&token)["scp"], "/");
    let request = json!({ "agent": "autonomous", "token": token });
    let error = world.http("POST", "/v1/validate", request).error(401, "invalid_token");
    says(&error["message"], &["no scope or role"]);
    let shown = world.ctl_with("inspect", &token).ok();
    assert!(!shown.lines().any(|line| line.ends_with(" /")), "{shown}");
}
