//! Faults, the gate, revocation, observation and the home.

use std::io::{BufRead, BufReader};
use std::{fs, thread};

use entraclaw_sandbox::{Fault, Outcome, TokenSpec};
use serde_json::json;

use super::*;

fn app_token(tenant: &Tenant, scope: &str) -> RequestBuilder {
    tenant.form(TENANT_ID, "token", &[&[APP_ONLY, ("scope", scope)], AS_WEB])
}

#[test]
fn counted_faults_queue_up_and_spare_other_resources() {
    let tenant = Tenant::start();
    tenant.sandbox.fault(Fault::Outage.for_resource(TICKETS_ID).times(2));
    tenant.sandbox.fault(Fault::Drop.for_resource(TICKETS).times(1));
    let status = |scope| app_token(&tenant, scope).send().ok().map(|reply| reply.status().as_u16());
    assert_eq!(status("api://legacy/.default"), Some(200));
    assert_eq!([TICKETS_SCOPE.1; 4].map(status), [Some(503), Some(503), None, Some(200)]);
    assert_eq!(tenant.sandbox.token_requests()[3].outcome, Outcome::Dropped);
    assert_eq!(tenant.sandbox.counters().grant("client_credentials"), 5);
}

#[test]
fn a_held_request_suffers_the_faults_in_force_at_its_release() {
    let tenant = Tenant::start();
    tenant.sandbox.hold();
    thread::scope(|scope| {
        let ask = || app_token(&tenant, TICKETS_SCOPE.1).send().unwrap().status().as_u16();
        let callers = [scope.spawn(ask), scope.spawn(ask)];
        tenant.sandbox.wait_for_held(2);
        assert_eq!(tenant.sandbox.requests()[1].outcome, Outcome::Pending);
        tenant.sandbox.fault(Fault::ProxyAuth);
        tenant.sandbox.release();
        assert_eq!(callers.map(|caller| caller.join().unwrap()), [407, 407]);
    });
}

#[test]
fn control_over_https_sets_faults_and_the_clock() {
    let tenant = Tenant::start();
    let control = |name: &str, fields: Value| {
        let url = format!("{}/sandbox/{name}", tenant.sandbox.url());
        tenant.http.post(url).body(fields.to_string()).send().unwrap().status()
    };
    assert_eq!(control("fault", json!({"kind": "throttle", "second": 30})), 400);
    assert_eq!(control("fault", json!({"kind": "throttle", "seconds": 0, "as_date": true})), 200);
    assert_eq!(control("clock-offset", json!({"seconds": 7200})), 200);
    let reply = app_token(&tenant, TICKETS_SCOPE.1).send().unwrap();
    assert_eq!(reply.status(), 429);
    for name in ["date", "retry-after"] {
        let time = httpdate::parse_http_date(reply.headers()[name].to_str().unwrap()).unwrap();
        assert!(time.duration_since(std::time::SystemTime::now()).unwrap().as_secs() > 7000);
    }
}

#[test]
fn a_sign_in_frequency_is_met_only_by_signing_in_for_its_resource() {
    let tenant = Tenant::start();
    let rule = json!({"kind": "sign-in-frequency", "seconds": 600, "resource": TICKETS});
    let url = format!("{}/sandbox/fault", tenant.sandbox.url());
    assert_eq!(tenant.http.post(url).body(rule.to_string()).send().unwrap().status(), 200);
    let first = tenant.sign_in(CLIENT_ID, ANA, "User.Read");
    access(&tenant.refresh(&first, &[TICKETS_SCOPE]));

    tenant.sandbox.set_clock_offset(900);
    let renewed = tenant.refresh(&first, &[("scope", "User.Read")]);
    let refused = tenant.refresh(&renewed, &[TICKETS_SCOPE]);
    assert_eq!((code(&refused), &refused["suberror"]), (70043, &json!("token_expired")));

    let for_graph = tenant.sign_in(CLIENT_ID, ANA, "User.Read");
    assert_eq!(code(&tenant.refresh(&for_graph, &[TICKETS_SCOPE])), 70043);
    let for_tickets = tenant.sign_in(CLIENT_ID, ANA, TICKETS_SCOPE.1);
    access(&tenant.refresh(&for_tickets, &[TICKETS_SCOPE]));
}

#[test]
fn revocation_ends_what_came_before_it_and_nothing_after() {
    let tenant = Tenant::start();
    let first = tenant.sign_in(CLIENT_ID, ANA, "User.Read");
    let cae = ("claims", r#"{"access_token":{"xms_cc":{"values":["cp1"]}}}"#);
    let second = tenant.refresh(&first, &[TICKETS_SCOPE, cae]);
    tenant.sandbox.revoke_refresh_token(first["refresh_token"].as_str().unwrap());
    assert_eq!(tenant.refresh(&first, &[TICKETS_SCOPE])["suberror"], "bad_token");

    tenant.sandbox.revoke_access_tokens();
    let refused = tenant.get("/apis/tickets/whoami", access(&second));
    assert!(
        refused.headers()["www-authenticate"].to_str().unwrap().contains("insufficient_claims")
    );
    assert_eq!(tenant.whoami(&tenant.refresh(&second, &[TICKETS_SCOPE]))["kind"], "person");

    tenant.sandbox.revoke_sign_ins(ANA);
    assert_eq!(code(&tenant.refresh(&second, &[TICKETS_SCOPE])), 50173);
    access(&tenant.refresh(&tenant.sign_in(CLIENT_ID, ANA, "User.Read"), &[TICKETS_SCOPE]));
    let secrets = tenant.sandbox.secrets();
    for name in ["access_token", "refresh_token", "id_token"] {
        assert!(secrets.iter().any(|secret| first[name] == *secret), "{name}");
    }
}

#[test]
fn the_loop_guard_trips_at_the_fifteenth_like_request() {
    let tenant = Tenant::start();
    tenant.sandbox.fault(Fault::LoopGuard);
    tenant.sandbox.keep_history(3);
    let ask = || {
        body(
            app_token(&tenant, TICKETS_SCOPE.1).header("client-request-id", ANA_ID).send().unwrap(),
        )
    };
    assert!((0..14).all(|_| code(&ask()) == 0));
    let refused = ask();
    assert_eq!((code(&refused), &refused["correlation_id"]), (50196, &json!(ANA_ID)));
    assert_eq!(tenant.sandbox.requests().len(), 3);
}

#[test]
fn apis_check_the_token_and_stream_events_one_by_one() {
    let tenant = Tenant::start();
    let get = |spec| tenant.get("/apis/tickets/events", &tenant.sandbox.mint(spec));
    assert_eq!(get(TokenSpec::user(ANA, GRAPH)).status(), 401);
    assert_eq!(get(TokenSpec::user(ANA, TICKETS).lifetime(-1)).status(), 401);
    let mut lines = BufReader::new(get(TokenSpec::user(ANA, TICKETS).version(1))).lines();
    tenant.sandbox.wait_for_listeners(1);
    tenant.sandbox.push_event("one");
    assert_eq!(lines.next().unwrap().unwrap(), "data: one");
    tenant.sandbox.end_events();
    assert_eq!(lines.count(), 1);
}

#[test]
fn a_home_is_private_and_never_written_over_another() {
    let sandbox = Sandbox::start().unwrap();
    let scratch = tempfile::tempdir().unwrap();
    let home = scratch.path().join("home");
    sandbox.write_home(&home).unwrap();
    sandbox.write_home(&home).unwrap();
    #[cfg(unix)]
    for (path, mode) in [(home.clone(), 0o700), (home.join("web.pem"), 0o600)] {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o777, mode);
    }
    let config = scratch.path().join("config.toml");
    fs::write(&config, "mine").unwrap();
    assert!(sandbox.write_home(scratch.path()).is_err());
    assert_eq!(fs::read_to_string(config).unwrap(), "mine");
}
