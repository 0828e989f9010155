//! A call is denied if its server could act on something other than what the rules judged.

use std::io::{Read, Write};
use std::thread::scope;

use super::rig::*;
use crate::support::recorder::Recorder;
use crate::support::*;

/// A rig whose API is at `path`, and is not Graph.
fn other_api(path: &str, rules: &str) -> Rig {
    let world = World::new();
    let api = Recorder::add(&world, path);
    world.edit(
        &format!("{path}'\nscopes = ['User.Read']"),
        &format!("{path}'\nscopes = ['{TICKETS}/.default']"),
    );
    world.append(&format!("[agents.triage]\nacts_as = 'user'\n[agents.triage.apis.rec]\n{rules}"));
    world.ctl("login").ok();
    Rig { world, api }
}

#[track_caller]
fn is_denied(rig: &Rig, reply: Reply, why: &str) {
    says(&reply.error(403, "denied"), &[why]);
    assert!(rig.api.take().is_empty());
}

#[track_caller]
fn arrives(rig: &Rig, reply: Reply) {
    reply.json();
    assert_eq!(rig.api.take().len(), 1);
}

fn batch(part: Value) -> Value {
    json!({ "requests": [part] })
}

#[test]
fn a_batchs_leading_slash_is_denied_where_it_means_the_hosts_root() {
    let rules =
        "allow = ['POST /$batch', 'POST /v1.0/$batch', 'GET /items/*', 'GET /v1.0/items/*']";
    let get = |url| batch(json!({ "id": "1", "method": "GET", "url": url }));
    let rig = other_api("/odata/public", rules);
    for route in ["/$batch", "/v1.0/$batch"] {
        is_denied(&rig, rig.post(route, get("/items/1")), "different roots");
        arrives(&rig, rig.post(route, get("items/1")));
    }
    let open = other_api("/odata", "allow = ['* /public/**']");
    for url in [" /private/1", " https://elsewhere.example/1", ".. ", "\u{a0}/private/1"] {
        is_denied(&open, open.post("/public/$batch", get(url)), "not a plain path");
    }
    let rig = other_api("/", rules);
    arrives(&rig, rig.post("/$batch", get("/items/1")));
}

#[test]
fn a_batch_by_another_name_is_judged_or_denied_and_an_ordinary_path_of_that_name_passes() {
    let rig =
        other_api("/", "allow = ['POST /batch/**', 'POST /jobs/*', 'POST /', 'GET /items/*']");
    let arm = batch(json!({ "httpMethod": "DELETE", "url": "/subscriptions/1" }));
    for route in ["/batch?api-version=2020-06-01", "/Batch/", "/%62atch", "/jobs/batch"] {
        is_denied(&rig, rig.post(route, &arm), "a call of its own");
    }
    let delete = json!({ "method": "DELETE", "url": "items/1" });
    is_denied(&rig, rig.post("/batch", batch(delete.clone())), "may not DELETE");
    is_denied(&rig, rig.post("/batch", json!([delete])), "rules must read");
    for route in ["/batch/drive/v3", "/?comp=batch"] {
        let mixed = ["Content-Type: multipart/mixed; boundary=b"];
        is_denied(&rig, rig.send("POST", route, &mixed, "--b\r\n\r\nDELETE /x"), "batch");
    }
    arrives(&rig, rig.post("/batch", batch(json!({ "method": "GET", "url": "/items/1" }))));
    arrives(&rig, rig.post("/jobs/batch", json!({ "size": 3 })));
    arrives(&rig, rig.post("/jobs/batch", json!([{ "amount": 1, "method": "card" }])));
    arrives(
        &rig,
        rig.send("POST", "/jobs/batch", &["Content-Type: application/x-ndjson"], "{}\n{}\n"),
    );
    is_denied(
        &rig,
        rig.send("POST", "/jobs/batch", &["Content-Type: text/plain"], &arm),
        "rules must read",
    );
    is_denied(
        &rig,
        rig.post("/batch", arm.to_string().replace("requests", "requeſts")),
        "rules must read",
    );
    let rig = other_api("/wp-json", "allow = ['POST /**']");
    is_denied(&rig, rig.post("/batch/v1", &arm), "batch");
}

#[test]
fn any_rule_that_matches_lets_a_batch_through_to_be_judged() {
    let rig = Rig::new("allow = ['POST /v1.0/**']");
    let part = |method| batch(json!({ "id": "1", "method": method, "url": "/me/events" }));
    arrives(&rig, rig.post("/v1.0/$batch", part("POST")));
    is_denied(&rig, rig.post("/v1.0/$batch", part("DELETE")), "may not DELETE");
}

#[test]
fn a_read_has_no_body() {
    let rig = Rig::new("allow = ['* /**']");
    for method in ["GET", "OPTIONS"] {
        is_denied(&rig, rig.send(method, "/a", &[JSON], "{}"), "has a body");
        is_denied(&rig, rig.send(method, "/a", &[], "x".repeat(300 << 10)), "has a body");
    }
    let part = json!({ "id": "1", "method": "GET", "url": "/me", "body": { "a": 1 } });
    is_denied(&rig, rig.post("/v1.0/$batch", batch(part)), "has a body");
    arrives(&rig, rig.send("DELETE", "/a", &[JSON], "{}"));
}

#[test]
fn a_body_to_approve_is_in_utf8() {
    let rig = Rig::new(MAIL);
    for header in [
        "Content-Type: text/plain; charset=utf-7",
        "Content-Type: application/json; Charset=\"UTF-16\"",
        "Content-Type: text/plain; charset=utf-8; charset=ibm037",
        "Content-Type: text/plain; charset*=utf-8''utf-7",
        "Content-Transfer-Encoding: quoted-printable",
    ] {
        is_denied(&rig, rig.send("POST", "/v1.0/me/sendMail", &[header], "+AGE-"), "must be read");
    }
    for (kind, body) in [
        ("application/xml", "\u{feff}<?xml version='1.0' encoding = \"UTF-7\"?><a>+AGE-</a>"),
        (
            "multipart/mixed; boundary=b",
            "--b\r\nContent-Type: text/plain;\r\n charset=utf-7\r\n\r\n",
        ),
    ] {
        let header = format!("Content-Type: {kind}");
        is_denied(&rig, rig.send("POST", "/v1.0/me/sendMail", &[&header], body), "charset");
    }
    let page =
        "--b\r\n\r\n<meta http-equiv='Content-Type' content='text/html; charset=utf-8'><title>";
    for (kind, body) in [
        ("text/xml", "<?xml version='1.0' encoding='ISO-8859-1'?><a charset='utf-7'/>"),
        ("multipart/mixed; boundary=b", page),
    ] {
        let approve = |call: &Value| drop(rig.approve(call, "").ok());
        let header = format!("Content-Type: {kind}");
        assert_eq!(rig.asked("/v1.0/me/sendMail", &[&header], body, approve), 200);
    }
}

#[test]
fn words_in_a_search_and_a_files_content_are_not_parameters() {
    let rig = Rig::new("allow = ['mail.read', 'files.write']");
    arrives(&rig, rig.get("/v1.0/me/messages?$search=%22invoice%3B%20method%22"));
    let form = "Content-Type: application/x-www-form-urlencoded";
    for (kind, body) in [(form, "x".repeat(300 << 10)), (JSON, r#"{"_method":"x"}"#.into())] {
        arrives(&rig, rig.send("PUT", "/v1.0/me/drive/root:/a.txt:/content", &[kind], body));
    }
}

#[test]
fn a_method_in_a_body_is_denied_in_every_form() {
    let rig = Rig::new("allow = ['POST /**']");
    let multipart = "Content-Type: multipart/form-data; boundary=b";
    let part = |header: &str| format!("--b\r\n{header}\r\n\r\nDELETE\r\n--b--\r\n");
    for (headers, body) in [
        (&[][..], "a=1&_method=DELETE".into()),
        (&["Content-Type: "], "%5Fmethod=DELETE".into()),
        (&[JSON], r#"{"a":{"b":"}"},"\u005fmethod" :"DELETE"}"#.into()),
        (&["Content-Type: application/vnd.api+json"], r#"{"_method":"DELETE"}"#.into()),
        (&[multipart], part("Content-Disposition: form-data; name=\"_method\"")),
        (&[multipart], part("content-disposition: form-data;\r\n name*=utf-8''%5Fmethod")),
        (&[multipart], part("Content-ID: _method")),
        (&[multipart], part("Content-Disposition: form-data;\r\nname=\"_method\"x")),
        (&[multipart], part("Content-Disposition: form-data; name=_method,x")),
        (&[multipart], part("Content-Disposition: form-data; name = '_method' x")),
        (&[multipart], part("Content-Disposition: form-data; name*0=\"_me\"; name*1=\"thod\"")),
        (
            &[multipart],
            part(&format!(
                "Content-Disposition: a={};{}name=_method",
                "x".repeat(900),
                " ".repeat(900)
            )),
        ),
        (&[], "_method%00x=DELETE".into()),
        (&[], "a=1&[_method]=DELETE".into()),
        (&[], format!("{}_method]=DELETE", "[]".repeat(300))),
        (&[multipart], part("Content-Disposition: form-data; name=\"[_method]\"")),
    ] {
        is_denied(&rig, rig.send("POST", "/a", headers, body), "_method");
    }
    is_denied(&rig, rig.post("/a?%5B_method%5D=DELETE", "{}"), "_method");
    let inner = json!({ "id": "1", "method": "POST", "url": "/a", "body": "X21ldGhvZD1ERUxFVEU=",
        "headers": { "Content-Type": "application/x-www-form-urlencoded" } });
    is_denied(&rig, rig.post("/v1.0/$batch", batch(inner)), "_method");
    rig.send("POST", "/a", &[JSON, "Content-Encoding: gzip"], "x").error(415, "denied");

    arrives(
        &rig,
        rig.post("/a", json!({ "method": "card", "httpMethod": "GET", "a": { "_method": 1 } })),
    );
    let file = part("Content-Disposition: form-data; name=\"method\"; filename=\"_method\"");
    arrives(&rig, rig.send("POST", "/a", &[multipart], file));
    // A mail as a file. Reading a header anew at each line's end would take hours over these.
    let mail = format!("Content-Disposition: inline\n{}", "a: b\n".repeat(40_000));
    arrives(&rig, rig.send("POST", "/a", &[multipart], part(&mail)));
    arrives(&rig, rig.post("/a", json!({ "long": "x".repeat(600 << 10) })));
}

#[test]
fn a_long_body_is_cut_off_before_its_method() {
    let rig = Rig::new("allow = ['POST /**']");
    let body = format!(r#"{{"long":"{}","_method":"DELETE"}}"#, "x".repeat(2 << 20));
    let mut caller = rig.world.connect();
    let _ =
        caller.write_all(request("POST", "/as/triage/v1/apis/rec/a", &[JSON], &body).as_bytes());
    let _ = caller.read_to_end(&mut Vec::new());
    let mut arrived = Vec::new();
    until("the start has arrived", || {
        arrived = rig.api.take();
        !arrived.is_empty()
    });
    assert!(!String::from_utf8_lossy(&arrived[0].body).contains(r#""_method":"#));
    assert_eq!(rig.world.audit("--changes")[0]["outcome"], "interrupted");
}

#[test]
fn the_source_of_a_copy_or_a_move_is_judged() {
    let rig = other_api("/root", "allow = ['* /public/**', 'GET /shared/**']");
    let origin = &rig.api.origin;
    let put = |header: &str, source: &str| {
        rig.send("PUT", "/public/x", &[&format!("{header}: {source}")], "")
    };
    for header in
        ["x-ms-copy-source", "x-ms-rename-source", "x_ms_file_rename_source", "X-Amz-Copy-Source"]
    {
        for source in [
            format!("{origin}/root/private/y"),
            format!("{origin}/root/public/../private/y"),
            format!("{origin}.example/root/public/y"),
            "/root/public/%2e%2e/private/y".into(),
            "/public/y".into(),
            "root/public/y".into(),
        ] {
            is_denied(&rig, put(header, &source), "source");
        }
        arrives(&rig, put(header, &format!("{origin}/root/public/y?snapshot=1")));
    }
    arrives(&rig, put("x-ms-copy-source", "/root/shared/y"));
    is_denied(&rig, put("x-ms-rename-source", "/root/shared/y"), "may not DELETE");
}

#[test]
fn an_approved_call_is_sent_once_even_after_a_401() {
    let rig = Rig::new(MAIL);
    rig.api.answer("401 Unauthorized", "{}");
    scope(|scope| {
        let call = scope.spawn(|| rig.post("/v1.0/me/sendMail", "{}"));
        rig.approve(&rig.waiting(1)[0], "").ok();
        assert_eq!(call.join().unwrap().status, 401);
    });
    assert_eq!(rig.api.take().len(), 1);
}
