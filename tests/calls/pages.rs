//! `--paginate`.

use std::time::Duration;

use super::server::*;
use crate::support::*;

fn page(items: &str, next: &str) -> String {
    reply(200, &[], &format!(r#"{{"@odata.nextLink": {}, "value": [{items}]}}"#, json!(next)))
}

#[test]
fn a_mailbox_comes_as_one_list_with_or_without_a_gateway() {
    let world = World::signed_in();
    let all = json!({ "value": world.ctl("call graph /v1.0/me/messages").json()["value"] });
    assert_eq!(all["value"].as_array().unwrap().len(), 3);
    let args = "call graph /v1.0/me/messages?$top=1 --paginate";
    assert_eq!([world.ctl(args).json(), behind_gateway(&world, args).json()], [all.clone(), all]);
}

#[test]
fn later_pages_are_gets_and_their_items_keep_their_spelling() {
    let api = Server::start(|seen| match &*seen.line {
        "POST /api/list" => page("", "list?2"),
        "GET /api/list?2" => page("1.10, 18446744073709551616", "?3"),
        "GET /api/list?3" => reply(200, &[], &format!(r#"{{"nextLink": "{}/api/4"}}"#, seen.url)),
        _ => reply(200, &[], r#"{"value": [{"b": "\u00e9", "a": 1}], "@odata.deltaLink": "d"}"#),
    });
    let list = api.world().ctl("call own /list --paginate -d {} -H ConsistencyLevel:eventual").ok();
    let items = r#"1.10,18446744073709551616,{"b":"\u00e9","a":1}"#;
    assert_eq!(list, format!("{{\"value\":[{items}],\"@odata.deltaLink\":\"d\"}}\n"));
    let last = api.seen().remove(3);
    assert_eq!((&*last.line, &*last.headers["consistencylevel"]), ("GET /api/4", "eventual"));
}

#[test]
fn retry_after_is_obeyed_in_both_its_forms() {
    let date =
        ["Date: Sun, 06 Nov 1994 08:49:37 GMT", "Retry-After: Sun, 06 Nov 1994 08:49:38 GMT"];
    let waits = [reply(429, &["Retry-After: 2"], ""), reply(503, &date, "")];
    let mut replies = [page("1", "b")].into_iter().chain(waits).chain([page("2", "")]);
    let api = Server::start(move |_| replies.next().unwrap());
    let ran = api.world().ctl("call own /a --paginate");
    assert_eq!(ran.json(), json!({ "value": [1, 2] }));
    says(&ran.stderr, &["Waiting 2s", "Waiting 1s"]);
    let seen = api.seen();
    assert!(seen[2].at - seen[1].at >= Duration::from_secs(2));
    assert!(seen[3].at - seen[2].at >= Duration::from_secs(1));
}

#[test]
fn waiting_has_its_limits() {
    let api = Server::start(|seen| {
        reply(503, &[&format!("Retry-After: {}", seen.line.split_once('?').unwrap().1)], "")
    });
    let world = api.world();
    for (args, requests) in [("?0", 6), ("?86400", 1), ("?0 -X POST", 1)] {
        let before = api.seen().len();
        says(&world.ctl(&format!("call own {args} --paginate")).fails(22), &["503"]);
        assert_eq!(api.seen().len() - before, requests, "{args}");
    }
}

#[test]
fn a_list_that_breaks_off_fails_and_is_not_json() {
    let other = Server::start(|_| page("2", ""));
    let api = Server::start(|seen| match seen.line.split_once('?') {
        Some((_, next)) => page("1", next),
        None if seen.line.ends_with("gone") => reply(410, &[], "resync required"),
        None if seen.line.ends_with("half") => reply(200, &[], r#"{"value": [2]"#),
        None if seen.line.ends_with("ping") => page("2", "pong"),
        None => page("3", "ping"),
    });
    let world = api.world();
    for (next, code, why) in [
        (&*format!("{}/api/b", other.url), 2, "not sent the API's token"),
        ("gone", 22, "resync required"),
        ("half", 2, "page 2 is not"),
        ("ping", 6, "has come already"),
    ] {
        let ran = world.ctl(&format!("call own /a?{next} --paginate"));
        assert_eq!(ran.code, Some(code), "{ran:?}");
        says(&ran.stderr, &[why]);
        assert!(ran.stdout.starts_with(r#"{"value":[1"#) && !ran.stdout.contains(']'), "{ran:?}");
    }
    assert!(other.seen().is_empty());
    says(&world.ctl("call graph /v1.0/me --paginate").fails(2), &["leave out --paginate"]);
}

#[cfg(target_os = "linux")]
#[test]
fn pages_are_written_as_they_come_and_none_is_held() {
    let (arrived, last) = std::sync::mpsc::channel();
    let (resume, measured) = std::sync::mpsc::channel();
    let item = json!("x".repeat(16 << 20)).to_string();
    let api = Server::start(move |seen| match &*seen.line {
        "GET /api/1" => page(&item, "2"),
        "GET /api/2" => page(&item, "3"),
        _ => {
            arrived.send(()).unwrap();
            measured.recv().map(|()| page("", "")).unwrap()
        }
    });
    let world = api.world();
    let list = world.scratch.path().join("list");
    let mut call = world.ctl_command("call own /1 --paginate");
    let mut call = call.stdout(std::fs::File::create(&list).unwrap()).spawn().unwrap();
    last.recv_timeout(Duration::from_secs(90)).unwrap();
    let peak = peak_memory(call.id());
    let written = list.metadata().unwrap().len();
    resume.send(()).unwrap();
    assert!(call.wait().unwrap().success());
    assert!(peak < 10 << 20 && written > 32 << 20, "{peak} held, {written} written");
}

#[test]
fn a_page_from_outside_the_api_cannot_bring_a_call_with_the_token() {
    let api = Server::start(|seen| match &*seen.line {
        "GET /api/list" => redirect(302, &format!("{}/outside", seen.url)),
        _ => page("1", &format!("{}/api/chosen", seen.url)),
    });
    let ran = api.world().ctl("call own /list --paginate --location");
    says(&ran.stderr, &["outside the API"]);
    assert_eq!(api.lines(), ["GET /api/list", "GET /outside"]);
}
