//! Graph's `$batch`, and the log of what reached Graph.

use entraclaw_sandbox::{Endpoint, Fault};
use serde_json::json;

use super::*;

fn send(tenant: &Tenant, scopes: &str, requests: Value) -> Response {
    tenant.post("/v1.0/$batch", &tenant.graph_token(ANA, scopes), &json!({"requests": requests}))
}

fn response<'a>(reply: &'a Value, id: &str) -> &'a Value {
    reply["responses"].as_array().unwrap().iter().find(|one| one["id"] == id).unwrap()
}

fn get_me(id: impl ToString) -> Value {
    json!({"id": id.to_string(), "method": "GET", "url": "/me"})
}

#[test]
fn each_request_is_judged_answered_and_logged_on_its_own() {
    let tenant = Tenant::start();
    let requests = json!([
        {"id": "me", "method": "get", "url": "me?$select=mail", "headers": {"Prefer": "x"}},
        {"id": "all", "method": "GET", "url": "/users"},
    ]);
    let reply = body(send(&tenant, "User.Read", requests));
    assert_eq!(response(&reply, "me")["body"], json!({"mail": ANA}));
    assert_eq!(response(&reply, "all")["status"], 403);

    let log = tenant.sandbox.graph_requests();
    let seen: Vec<_> = log.iter().map(|one| (&*one.method, &*one.path, one.batched)).collect();
    let batched = [("GET", "/v1.0/me", true), ("GET", "/v1.0/users", true)];
    assert_eq!((seen[0], &seen[1..]), (("POST", "/v1.0/$batch", false), &batched[..]));
    assert_eq!((&*log[1].query, &*log[1].headers["prefer"]), ("$select=mail", "x"));
    assert_eq!(tenant.sandbox.counters().graph, 1);
}

#[test]
fn a_failure_fails_all_that_depends_on_it() {
    let tenant = Tenant::start();
    let requests = json!([
        {"id": "c", "method": "GET", "url": "/me", "dependsOn": ["B"]},
        {"id": "b", "method": "GET", "url": "/me", "dependsOn": ["a"]},
        {"id": "a", "method": "GET", "url": "/users"},
        {"id": "e", "method": "GET", "url": "/me", "dependsOn": ["d"]},
        get_me("d"),
    ]);
    let reply = body(send(&tenant, "User.Read", requests));
    let statuses = ["a", "b", "c", "d", "e"].map(|id| response(&reply, id)["status"].clone());
    assert_eq!(statuses, [403, 424, 424, 200, 200]);
}

#[test]
fn a_malformed_batch_runs_none_of_its_requests() {
    let tenant = Tenant::start();
    let status = |requests| send(&tenant, "User.Read", requests).status();
    for wrong in [
        get_me("A"),
        json!({"method": "GET", "url": "/me"}),
        json!({"id": "b", "method": "POST", "url": "/users", "body": {}}),
        json!({"id": "b", "method": "POST", "url": "%24Batch"}),
        json!({"id": "b", "method": "GET", "url": "https://other.example/v1.0/me"}),
        json!({"id": "b", "method": "GET", "url": "/me", "dependsOn": ["b"]}),
        json!({"id": "b", "method": "GET", "url": "/me", "dependsOn": ["z"]}),
    ] {
        assert_eq!(status(json!([get_me("a"), wrong])), 400, "{wrong}");
    }
    assert_eq!(status(json!([])), 400);
    assert_eq!(status((0..21).map(get_me).collect()), 400);
    assert!(tenant.sandbox.graph_requests().iter().all(|request| !request.batched));
    assert_eq!(status((0..20).map(get_me).collect()), 200);
}

#[test]
fn the_log_has_requests_that_graph_never_served() {
    let tenant = Tenant::start();
    assert_eq!(tenant.post("/v1.0/$batch", "no token", &json!({})).status(), 401);
    tenant.sandbox.fault(Fault::Outage.on(Endpoint::Graph));
    assert_eq!(tenant.get("/v1.0/%6De", "").status(), 503);
    let log = tenant.sandbox.graph_requests();
    assert_eq!((&*log[0].body, &*log[1].path), ("{}", "/v1.0/%6De"));
    tenant.sandbox.keep_history(1);
    assert_eq!(tenant.sandbox.graph_requests().len(), 1);
    tenant.sandbox.reset_journal();
    assert!(tenant.sandbox.graph_requests().is_empty());
}
