//! Whose each line of the audit trail is, and that no one can spoil it.

use entraclaw_sandbox::Fault;

use crate::support::mischief::*;
use crate::support::*;

fn behind_a_gateway(agents: &str) -> (World, Gateway) {
    let world = World::signed_in();
    add_neighbours(&world);
    world.ctl("reload").ok();
    let gateway = Gateway::start(&world, agents);
    (world, gateway)
}

fn total(entries: &[Value]) -> u64 {
    entries.iter().map(|entry| entry["count"].as_u64().unwrap()).sum()
}

#[test]
fn all_that_comes_through_a_gateway_is_filed_under_its_agent() {
    let (world, boxed) = behind_a_gateway("--agent boxed");
    let secret = format!("Authorization: Bearer {}", boxed.secret);
    let identity = format!("X-Identity-Header: {}", boxed.secret);
    let as_good = json!({ "agent": "good", "scopes": ["User.Read"] });
    let replies = [
        boxed.api("POST", "/v1/token", &as_good),
        boxed.api("POST", "/as/good/v1/token", &as_good),
        boxed.api("POST", "/v1/validate", json!({ "agent": "good", "token": "x" })),
        boxed.send("GET", "/v1/apis/graph/v1.0/me", &[&secret, "Entraclaw-Agent: good"], ""),
        boxed.api("GET", "/v1/apis/nothing/x", ""),
        boxed.api("TRACE", "/v1/apis/graph/v1.0/me", ""),
        boxed.api("POST", "/v1/token", "not JSON"),
        boxed.api("GET", "/v1/accounts", ""),
        boxed.send("GET", "/identity?resource=x&client_id=other", &[&identity], ""),
        boxed.send("GET", "/v1/status", &["Authorization: Bearer wrong"], ""),
        boxed.send("GET", "/identity?resource=x", &[], ""),
        boxed.send("GET", "/sidecar/wrong/healthz", &[], ""),
        boxed.send("GET", "/v1/status", &[&secret, "Origin: https://example.com"], ""),
    ];
    assert!(replies.iter().all(|reply| reply.status >= 400), "{replies:#?}");

    let entries = world.audit("--agent boxed");
    assert_eq!(total(&entries), replies.len() as u64, "{entries:#?}");
    assert!(entries.iter().all(|entry| entry["gateway"] == "boxed" && entry["agent"] == "boxed"));
    says(&json!(entries), &["as good", "GET graph as good", "wrong secret", "from a web page"]);
    assert_eq!(world.audit("--agent good"), [] as [Value; 0]);
}

#[test]
fn abandoned_calls_are_rationed_and_name_no_unverified_account() {
    let (world, relay) = behind_a_gateway("--agent relay");
    world.sandbox.fault(Fault::Hold);
    let calls: Vec<_> = (0..200).map(|n| forged_call(&relay, n)).collect();
    world.sandbox.wait_for_held(200);
    drop(calls);
    until("all are in the trail", || total(&world.audit("--agent relay")) == 200);
    world.sandbox.release();
    let exchange = json!({ "scopes": ["User.Read"], "assertion": forged_assertion(0) });
    relay.api("POST", "/v1/obo", exchange).error(401, "invalid_token");
    let trail = json!(world.audit("")).to_string();
    assert!(trail.contains("abandoned") && !trail.contains("forged"), "{trail}");
}

#[test]
fn lines_of_every_outcome_are_rationed_for_each_agent_and_all_are_counted() {
    let (world, boxed) = behind_a_gateway("--agent boxed");
    for n in 0..600 {
        // Each is a success that differs from all before it.
        let caller = format!("Entraclaw-Caller: {} x", n + 1);
        let body = json!({ "scopes": ["User.Read"] }).to_string();
        world.raw(&request("POST", "/as/good/v1/token", &[&caller], &body)).json();
        let denied = json!({ "agent": format!("other{n}"), "scopes": ["User.Read"] });
        boxed.api("POST", "/v1/token", denied).error(403, "denied");
    }
    for (agent, most) in [("good", 450), ("boxed", 120)] {
        let entries = world.audit(&format!("--agent {agent}"));
        assert!(entries.len() < most, "{agent} has {} lines", entries.len());
        assert_eq!(total(&entries), 600);
    }
}

#[test]
fn a_rotation_keeps_the_lines_of_those_who_wrote_little() {
    let (world, _boxed) = behind_a_gateway("--agent boxed");
    let first = world.audit("").remove(0);
    let line = json!({ "time": u32::MAX, "event": "call", "gateway": "boxed", "agent": "boxed",
        "detail": "x".repeat(100_000), "outcome": "ok", "count": 1 });
    let flood = format!("{line}\n").repeat(105);
    for _ in 0..3 {
        world.write("audit.jsonl", world.read("audit.jsonl") + &flood);
        world.ctl("reload").ok();
        world.http("POST", "/internal/flush-audit", "").json();
    }
    assert!(world.read("audit.jsonl.2").len() <= 10 << 20);
    assert_eq!(world.audit("")[0], first);
}

#[test]
fn a_failed_write_or_a_torn_line_costs_no_later_entry() {
    let world = World::signed_in();
    let path = world.home.join("audit.jsonl");
    let before = world.audit("").len();
    let torn = world.read("audit.jsonl") + r#"{"time":1,"ev"#;
    std::fs::remove_file(&path).unwrap();
    std::fs::create_dir(&path).unwrap();
    world.ctl("reload").ok();
    until("status warns", || world.status()["warnings"].to_string().contains("audit.jsonl"));
    std::fs::remove_dir(&path).unwrap();
    world.write("audit.jsonl", torn);

    let entries = world.audit("");
    assert_eq!((entries.len(), &entries[before]["event"]), (before + 1, &json!("reload")));
}

#[test]
fn a_token_request_whose_caller_hangs_up_still_has_its_line() {
    let (world, boxed) = behind_a_gateway("--agent boxed");
    world.sandbox.hold();
    let request = begin(&boxed, "POST", "/v1/token", &[], r#"{"scopes": ["Mail.Read"]}"#);
    world.sandbox.wait_for_held(1);
    drop(request);
    until("it is in the trail", || {
        json!(world.audit("--agent boxed")).to_string().contains("abandoned")
    });
}
