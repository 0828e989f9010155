//! A POST that names another method in a header.

use std::thread::scope;

use super::rig::*;
use crate::support::*;

const DELETE: &str = "X-HTTP-Method: DELETE";

#[test]
fn with_no_rules_it_is_passed_on_and_recorded_as_that_method() {
    let rig = Rig::new(MAIL);
    for name in ["x-http-method", "x-http-method-override", "x-method-override"] {
        rig.world.ctl(&format!("call rec /items(1) -X POST -H {name}:MERGE")).ok();
        let arrived = rig.api.take().remove(0);
        assert_eq!((&*arrived.method, arrived.header(name)), ("POST", Some("MERGE")));
    }
    let lines = rig.world.audit("--changes");
    let methods: Vec<_> = lines.iter().filter_map(|line| line["method"].as_str()).collect();
    assert_eq!(methods, ["MERGE"; 3]);
}

#[test]
fn under_rules_it_is_judged_counted_and_sent_as_that_method() {
    let rig = Rig::new("allow = ['POST /a', 'DELETE /b']\nlimits = { 'DELETE /b' = '1/day' }");
    says(&rig.send("POST", "/a", &[DELETE], "").error(403, "denied")["hint"], &["'DELETE /a'"]);
    rig.send("POST", "/b", &["x_http_method: delete"], "").json();
    rig.send("POST", "/b", &[DELETE], "").error(429, "throttled");
    let [arrived] = &rig.api.take()[..] else { panic!("one call must arrive") };
    assert_eq!((&*arrived.method, arrived.header("x_http_method")), ("DELETE", None));
}

#[test]
fn the_person_is_asked_about_that_method() {
    let rig = Rig::new("allow = ['POST /a']\nask = ['DELETE /a']");
    scope(|scope| {
        let call = scope.spawn(|| rig.send("POST", "/a", &[DELETE], ""));
        let waiting = rig.waiting(1).remove(0);
        rig.approve(&waiting, "").ok();
        call.join().unwrap().json();
        assert_eq!(waiting["method"], "DELETE");
    });
    assert_eq!(rig.api.take()[0].method, "DELETE");
}

#[test]
fn what_cannot_be_honoured_is_refused_and_never_dropped() {
    let rig = Rig::new(MAIL);
    for (method, headers) in [
        ("GET", &[DELETE][..]),
        ("PUT", &[DELETE]),
        ("POST", &["X-HTTP-Method-Override: GET"]),
        ("POST", &["X-HTTP-Method: PUT, DELETE"]),
        ("POST", &["X-HTTP-Method: "]),
        ("POST", &[DELETE, "X-Method-Override: PUT"]),
        ("POST", &["X-HTTP-Method: POST", DELETE]),
        ("POST", &["X-Original-Method: DELETE"]),
    ] {
        let reply = rig.world.raw(&request(method, "/v1/apis/rec/a", headers, ""));
        says(&reply.error(403, "denied"), &["cannot stand for"]);
    }
    assert!(rig.api.take().is_empty());
    rig.send("GET", "/v1.0/me", &["X-Forwarded-Method: GET"], "").json();
}
