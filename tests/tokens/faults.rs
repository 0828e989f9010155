//! When Entra, the network or the clock goes wrong. What takes time is in the broker's own tests,
//! which pass the time in.

use entraclaw_client::{ErrorKind, TokenRequest};
use entraclaw_sandbox::{Endpoint, Fault, TokenSpec};

use crate::support::*;

fn scope(n: usize) -> String {
    format!("{}/.default", resource(n as u64))
}

#[test]
fn fifty_callers_for_five_tokens_cause_five_requests_side_by_side() {
    let world = World::signed_in();
    world.sandbox.hold();
    at_once(51, |at| match at {
        50 => (world.sandbox.wait_for_held(5), world.sandbox.release()).1,
        _ => assert_eq!(
            claims(&world.client().token(scope(at % 5)).unwrap().access_token)["aud"],
            resource(at as u64 % 5)
        ),
    });
    assert_eq!(world.requests(), 5);
    world.crash();
    world.token("");
}

#[test]
fn a_caller_who_hangs_up_cancels_nothing() {
    let world = World::signed_in();
    world.sandbox.hold();
    let first = Running::start(&mut world.ctl_command("token Mail.Read"));
    world.sandbox.wait_for_held(1);
    drop(first);
    world.sandbox.release();
    world.token("Mail.Read");
    assert_eq!(world.requests(), 1);
    world.crash();
    world.token("");
    let requests = world.sandbox.token_requests();
    assert_eq!(requests[1].field("refresh_token").unwrap(), requests[0].reply["refresh_token"]);
}

#[test]
fn a_logout_wins_over_a_renewal_in_flight() {
    let world = World::signed_in();
    world.sandbox.hold();
    let caller = Running::start(&mut world.ctl_command("token"));
    world.sandbox.wait_for_held(1);
    world.ctl("logout").ok();
    world.sandbox.release();
    assert_eq!(caller.finish().0, Some(3));
    world.crash();
    assert_eq!(world.ctl("accounts --json").json(), json!({ "accounts": [] }));
}

#[test]
fn no_fault_of_the_network_ends_a_sign_in_or_stops_a_cached_token() {
    let world = World::signed_in();
    let cached = world.token("");
    for (at, (fault, cause)) in [
        (Fault::Html, "captive portal"),
        (Fault::Redirect, "redirect"),
        (Fault::ProxyAuth, "proxy wants credentials"),
        (Fault::Outage, "HTTP 503"),
        (Fault::Drop, "cannot reach"),
        (Fault::Oversize, "over 1 MiB"),
        (Fault::oauth("invalid_grant", 90033), "AADSTS90033"),
    ]
    .into_iter()
    .enumerate()
    {
        world.sandbox.fault(fault);
        let error = world.error(&format!("token {}", scope(at)), "unavailable");
        says(&error["message"], &[cause]);
        assert!(error["correlation_id"].is_string());
        assert_eq!(world.token(""), cached);
        world.sandbox.clear_faults();
    }
    let client = world.client();
    until("it recovers unaided", || client.token(scope(6)).is_ok());
}

#[test]
fn one_passing_fault_goes_unnoticed_and_one_failing_resource_holds_back_no_other() {
    let world = World::signed_in();
    world.sandbox.fault(Fault::Outage.on(Endpoint::Token).times(1));
    world.token("");
    assert_eq!(world.requests(), 2);
    world.sandbox.fault(Fault::Outage.for_resource(TICKETS));
    world.error("token --api tickets", "unavailable");
    world.token("Mail.Read");
}

#[test]
fn a_server_that_never_answers_fails_every_queued_caller_before_they_give_up() {
    let world = World::signed_in();
    world.sandbox.fault(Fault::Hang);
    let kinds = at_once(10, |_| world.client().token("User.Read").unwrap_err().kind());
    assert_eq!(kinds, [Some(ErrorKind::Unavailable); 10]);
    assert_eq!(world.requests(), 1);
}

#[test]
fn retry_after_is_obeyed_in_both_its_forms() {
    for as_date in [false, true] {
        let world = World::signed_in();
        let cached = world.token("");
        world.sandbox.fault(Fault::Throttle { seconds: 300, as_date }.times(1));
        let reply = world.http("POST", "/v1/token", json!({ "scopes": scope(1) }));
        let wait = reply.error(429, "throttled")["retry_after"].as_u64().unwrap();
        assert!(
            (299..=301).contains(&wait) && reply.header("retry-after") == Some(&wait.to_string()),
            "{reply:?}"
        );
        world.error(&format!("token {}", scope(2)), "throttled");
        assert_eq!((world.token(""), world.requests()), (cached, 2));
        world.token("--agent service");
    }
}

#[test]
fn a_looping_agent_does_not_trip_the_loop_guard() {
    let world = World::signed_in();
    world.sandbox.fault(Fault::LoopGuard);
    let client = world.client();
    for _ in 0..50 {
        client.token(TokenRequest::new("User.Read").force_refresh(true)).unwrap();
        assert_eq!(
            client.token("Calendars.Read").unwrap_err().kind(),
            Some(ErrorKind::ConsentRequired)
        );
    }
    assert!(world.requests() < 15, "{}", world.requests());
}

#[test]
fn after_a_failure_its_hint_signs_in_and_the_next_request_goes_at_once() {
    let world = World::signed_in();
    let error = world.error("token api://tickets/Tickets.Write", "consent_required");
    assert_eq!(error["hint"], "entraclawctl login --scope api://tickets/Tickets.Write");
    world.follow(&error);
    says(&world.claims("api://tickets/Tickets.Write")["scp"], &["Tickets.Write"]);
}

#[test]
fn a_revoked_sign_in_ends_and_stays_ended_until_the_next() {
    let world = World::signed_in();
    world.token("");
    world.sandbox.revoke_sign_ins(ANA);
    assert_eq!(world.error("token Mail.Read", "login_required")["aadsts"], 50173);
    world.error("token", "login_required");
    world.crash();
    says(&world.error("token", "login_required")["message"], &["AADSTS50173"]);
    assert_eq!(
        (&world.status()["accounts"][0]["state"], world.requests()),
        (&json!("login_required"), 2)
    );
    world.ctl("login").ok();
    world.token("");
}

#[test]
fn a_refusal_that_is_not_of_the_refresh_token_ends_nothing() {
    let world = World::signed_in();
    for (at, (fault, kind)) in [
        (Fault::Blocked, "blocked"),
        (Fault::oauth("invalid_grant", 50196), "throttled"),
        (Fault::oauth("invalid_grant", 70043), "login_required"),
    ]
    .into_iter()
    .enumerate()
    {
        world.sandbox.fault(fault.times(1));
        world.error(&format!("token {}", scope(at)), kind);
    }
    world.token("");
}

#[test]
fn a_min_ttl_that_no_token_meets_costs_one_request_and_is_explained() {
    let world = World::signed_in();
    world.sandbox.fault(Fault::Lifetime { seconds: 3600, refresh_in: Some(1000) });
    world.sandbox.fault(Fault::StringDurations);
    for _ in 0..3 {
        says(
            &world.error("token --min-ttl 7200", "bad_request")["message"],
            &["lasts only 3600 s"],
        );
    }
    let token = world.ctl("token --json --min-ttl 600").json();
    assert_eq!(token["expires_at"].as_u64().unwrap() - token["refresh_at"].as_u64().unwrap(), 2600);
    assert_eq!(world.requests(), 1);
}

#[test]
fn a_clock_three_hours_off_stops_nothing_and_is_named() {
    for (offset, way) in [(10_900, "3h 1m behind"), (-10_900, "3h 1m ahead")] {
        let world = World::new();
        world.sandbox.set_clock_offset(offset);
        world.ctl("login --agent reviewer").ok();
        world.token("--agent reviewer");
        let received = world.token(WEB_SCOPE);
        world.ctl_with("obo --agent middle User.Read", &received).ok();
        world.http("POST", "/v1/validate", json!({ "token": received, "agent": "middle" })).json();
        says(&world.ctl("status").ok(), &[way]);
    }
}

#[test]
fn a_good_token_is_not_refused_by_a_clock_that_was_never_checked_or_has_been_set_since() {
    let world = World::new();
    let received = || world.sandbox.mint(TokenSpec::user(ANA, WEB_ID));
    world.sandbox.set_clock_offset(-10_900);
    let assertion = received();
    at_once(4, |_| world.ctl_with("obo --agent middle User.Read", &assertion).ok());

    world.crash();
    world.ctl("start").ok();
    for offset in [10_900, 0] {
        world.sandbox.set_clock_offset(offset);
        world
            .http("POST", "/v1/validate", json!({ "token": received(), "agent": "middle" }))
            .json();
    }
    let before = world.sandbox.requests().len();
    let expired = TokenSpec::user(ANA, WEB_ID).lifetime(-60);
    world
        .ctl_with("--json obo --agent middle User.Read", world.sandbox.mint(expired))
        .error("invalid_token");
    assert_eq!(world.sandbox.requests().len(), before, "Entra is asked the time once a minute");
}

#[test]
fn an_unknown_authority_names_ca_file_and_setting_it_mends_it() {
    let world = World::new();
    world.edit("ca_file", "# ca_file");
    says(&world.error("login", "unavailable")["hint"], &["`ca_file`"]);
    world.edit("# ca_file", "ca_file");
    world.write(
        "sandbox-ca.pem",
        format!("\u{feff}subject=corp\r\n{}", world.sandbox.ca_pem().replace('\n', "\r\n")),
    );
    world.ctl("reload").ok();
    world.ctl("login").ok();
}

#[test]
fn status_shows_each_agent_that_still_fails_though_another_has_recovered() {
    let world = World::signed_in();
    let scope = format!("{TICKETS}/.default");
    world.write("web.secret", "expired");
    world.ctl("reload").ok();
    for agent in ["service", "middle"] {
        world.error(&format!("token --agent {agent} {scope}"), "misconfigured");
    }
    world.sandbox.fault(entraclaw_sandbox::Fault::Outage);
    world.error(&format!("token --agent assistant {scope}"), "unavailable");
    world.sandbox.clear_faults();
    world.ctl("reload").ok();
    world.token(&format!("--agent assistant {scope}"));

    let screen = world.ctl("status").ok();
    says(&screen, &["agent `service` last failed", "agent `middle` last failed"]);
    assert!(!screen.contains("`assistant` last") && !screen.contains("all is well"), "{screen}");

    world.write("web.secret", WEB_SECRET);
    world.ctl("reload").ok();
    for agent in ["service", "middle"] {
        world.token(&format!("--agent {agent} {scope}"));
    }
    says(&world.ctl("status").ok(), &["all is well"]);
}
