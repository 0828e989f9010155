//! Nothing that is as good as a token reaches an agent that is handed none.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::rig::*;
use crate::support::*;

pub(crate) fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn cookie_sent(rig: &Rig, agent: &str, headers: &[&str]) -> Option<String> {
    rig.api.take();
    rig.world.raw(&request("GET", &format!("/as/{agent}/v1/apis/rec/a"), headers, ""));
    rig.api.take()[0].header("cookie").map(From::from)
}

#[test]
fn an_echoed_token_is_masked_in_the_head_and_in_an_errors_body() {
    let rig = Rig::new("allow = ['GET /**']");
    rig.get("/a").json();
    let token = rig.api.take()[0].header("authorization").unwrap().replace("Bearer ", "");
    let signature = token.rsplit('.').next().unwrap();
    let said =
        format!("bad token {token}, that is {}", token[..token.len() - 3].replace('.', "%2E"));
    let head = |status| {
        format!(
            "{status} {token}\r\nWWW-Authenticate: Bearer error=\"{token}\"\r\nX-Seen: {signature}"
        )
    };
    for (head, body) in [
        (head(400), said.clone().into_bytes()),
        (head(302) + "\r\nLocation: https://other.example/?t=" + &token, said.clone().into_bytes()),
        (head(500) + "\r\nContent-Encoding: gzip", gzip(&said)),
    ] {
        rig.api.answer(&head, body);
        let reply = rig.send("GET", "/a", &["Accept-Encoding: br, gzip"], "");
        assert!(!format!("{reply:?}").contains(&signature[..16]), "{reply:?}");
        says(&reply.body, &["bad token ***"]);
        assert_eq!(rig.api.take()[0].header("accept-encoding"), Some("gzip"));
    }
    // What cannot be read is not passed on, but its status is.
    for (head, body) in [
        ("400 No\r\nContent-Encoding: br", said.clone().into_bytes()),
        ("400 No\r\nContent-Encoding: gzip", gzip(&(" ".repeat(50 << 20) + &said))),
    ] {
        rig.api.answer(head, body);
        let reply = rig.get("/a");
        assert!(reply.status == 400 && reply.body.starts_with("the API answered"), "{reply:?}");
    }
}

#[test]
fn cookies_stay_in_the_daemon_apart_for_each_agent_and_account() {
    let rig = Rig::new("allow = ['GET /**']");
    let session = "session=0123456789abcdef0123";
    rig.api.answer(
        &format!(
            "200 OK\r\nSet-Cookie: {session}; Path=/; HttpOnly\r\nSet-Cookie: b=1; Path=/other"
        ),
        "{}",
    );
    assert_eq!(rig.get("/a").header("set-cookie"), None);
    rig.api.answer("400 No", session);
    assert_eq!(rig.get("/a").body, format!("session={}", "*".repeat(20)));
    rig.api.answer(
        "400 No\r\nSet-Cookie: id=fedcba9876543210; Path=/other\r\nLocation: /ops/fedcba9876543210",
        "fedcba9876543210",
    );
    let reply = rig.get("/a");
    assert_eq!(
        (reply.header("location"), reply.body.trim_matches('*')),
        (Some("/ops/fedcba9876543210"), "")
    );
    rig.api.answer("200 OK", "{}");
    assert_eq!(cookie_sent(&rig, "triage", &[]).unwrap(), session);
    assert_eq!(
        cookie_sent(&rig, "triage", &["Cookie: own=1"]).unwrap(),
        format!("{session}; own=1")
    );
    assert_eq!(cookie_sent(&rig, "assistant", &[]), None);

    rig.world.sandbox.sign_in_as(BEN);
    rig.world.ctl("login").ok();
    rig.world.ctl(&format!("accounts --default {BEN}")).ok();
    assert_eq!(cookie_sent(&rig, "triage", &[]), None);
    rig.world.ctl("logout --all").ok();
    rig.world.sandbox.sign_in_as(ANA);
    rig.world.ctl("login").ok();
    assert_eq!(cookie_sent(&rig, "triage", &[]), None);
}

#[test]
fn an_agent_that_holds_tokens_sees_cookies_and_a_jar_has_a_bound() {
    let rig = Rig::new("allow = ['GET /**']");
    for n in 0..40 {
        rig.api.answer(&format!("200 OK\r\nSet-Cookie: c{n}={}", "x".repeat(1000)), "{}");
        let reply = rig.world.http("GET", "/as/assistant/v1/apis/rec/a", "");
        assert!(reply.header("set-cookie").is_some());
    }
    rig.api.answer("200 OK\r\nSet-Cookie: c0=; Max-Age=0", "{}");
    let sent = cookie_sent(&rig, "assistant", &[]).unwrap();
    assert!(sent.contains("c0=") && (8 << 10..=16 << 10).contains(&sent.len()), "{}", sent.len());
    assert!(!cookie_sent(&rig, "assistant", &[]).unwrap().contains("c0="));
}

fn list() -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/list" })
}

#[test]
fn denied_tools_are_hidden_however_the_list_is_packed() {
    let rig = Rig::new(TOOLS);
    let tools = r#"{"result":{"tools":[{"name":"erase"},{"name":"fetch"}]}}"#;
    let events = "Content-Type: text/event-stream";
    for (head, body) in [
        ("Content-Encoding: gzip".into(), gzip(tools)),
        (format!("Content-Encoding: GZIP\r\n{events}"), gzip(&format!("data: {tools}\n\n"))),
        (JSON.into(), format!("\u{feff}{tools}").into_bytes()),
        (events.into(), format!("\u{feff}data: {tools}\n\n").into_bytes()),
    ] {
        rig.api.answer(&format!("200 OK\r\n{head}"), body);
        let reply = rig.post("", list());
        assert!(reply.body.contains("fetch") && !reply.body.contains("erase"), "{reply:?}");
        assert_eq!(reply.header("content-encoding"), None);
    }
    rig.api.answer("200 OK\r\nContent-Encoding: gzip", &gzip(tools)[..30]);
    rig.post("", list()).error(503, "unavailable");
    rig.api.answer("200 OK\r\nContent-Encoding: br", tools);
    rig.post("", list()).error(503, "unavailable");
    rig.api.answer("200 OK\r\nContent-Encoding: gzip", gzip(&" ".repeat(50 << 20)));
    says(&rig.post("", list()).error(503, "unavailable"), &["over 8 MiB"]);
}

#[test]
fn lists_that_are_never_read_are_bounded_for_their_own_agent() {
    let rig = Rig::new(TOOLS);
    rig.world
        .append(&format!("[agents.other]\nacts_as = 'user'\n[agents.other.apis.rec]\n{TOOLS}"));
    rig.world.ctl("reload").ok();
    let tool = json!({ "name": "fetch", "description": "x".repeat(7 << 20) });
    rig.api.answer("200 OK", json!({ "result": { "tools": [tool] } }).to_string());
    let begin = |agent: &str| {
        let mut caller = rig.world.connect();
        let asked =
            request("POST", &format!("/as/{agent}/v1/apis/rec"), &[JSON], &list().to_string());
        caller.write_all(asked.as_bytes()).unwrap();
        let mut start = [0; 12];
        caller.read_exact(&mut start).unwrap();
        (String::from_utf8_lossy(&start[9..]).into_owned(), caller)
    };
    let unread: Vec<_> = (0..6).map(|_| begin("triage")).collect();
    let statuses: Vec<_> = unread.iter().map(|(status, _)| status).collect();
    assert_eq!(statuses, ["200", "200", "200", "200", "429", "429"]);
    assert_eq!(begin("other").0, "200");
    drop(unread);
    until("its memory is free again", || begin("triage").0 == "200");
}
