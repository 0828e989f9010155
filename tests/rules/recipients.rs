//! `recipients`, against an API whose answers the test writes.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread::scope;

use super::rig::*;
use crate::support::*;

const RULES: &str = "allow = ['* /**']\nrecipients = ['*@contoso.com', 'kim@partner.example']";
const SEND: &str = "/v1.0/me/sendMail";
const EVE: &str = "eve@evil.example";

pub(super) fn to(address: &str) -> Value {
    json!([{ "emailAddress": { "address": address } }])
}

fn mail(address: &str) -> Value {
    json!({ "message": { "toRecipients": to("Kim@Partner.example"), "bccRecipients": to(address) } })
}

#[test]
fn the_trail_says_whom_a_mail_went_to_and_a_denial_says_how_to_allow_one() {
    let rig = Rig::new(RULES);
    rig.post(SEND, mail("ben@contoso.com")).json();
    let denial = rig.post(SEND, mail(EVE)).error(403, "denied");
    assert_eq!(rig.api.take().len(), 1);
    let lines = rig.world.audit("--changes");
    let of = |outcome: &str| &lines.iter().find(|line| line["outcome"] == outcome).unwrap()["recipients"];
    assert_eq!(*of("ok"), json!(["ben@contoso.com", "kim@partner.example"]));
    says(of("denied"), &[EVE]);
    says(&rig.world.ctl("audit --changes").ok(), &["to ben@contoso.com"]);
    rig.world.follow(&denial);
    rig.post(SEND, mail(EVE)).json();
}

#[test]
fn stored_recipients_are_read_first_and_any_doubt_sends_nothing() {
    let rig = Rig::new(RULES);
    let own = to(ANA);
    let ben = to("ben@contoso.com");
    let member = |email: Value| json!({ "value": [{ "email": ANA }, { "email": email }] });
    for (call, stored, passes) in [
        ("POST /me/messages('a')/send", json!({ "toRecipients": ben }), true),
        (
            "POST /me/messages/a/send",
            json!({ "toRecipients": ben, "bccRecipients": to(EVE) }),
            false,
        ),
        ("POST /me/messages/a/send", json!({}), false),
        ("POST /me/messages/a/reply", json!({ "from": ben[0], "toRecipients": to(EVE) }), true),
        ("POST /me/messages/a/reply", json!({ "from": ben[0], "replyTo": to(EVE) }), false),
        ("POST /me/messages/a/reply", json!({ "from": own[0], "toRecipients": to(EVE) }), false),
        ("POST /me/messages/a/replyAll", json!({ "from": ben[0], "toRecipients": own }), true),
        ("POST /me/messages/a/replyAll", json!({ "from": ben[0], "toRecipients": to(EVE) }), false),
        ("DELETE /me/events/a", json!({ "isOrganizer": true, "attendees": ben }), true),
        ("DELETE /me/events/a", json!({ "isOrganizer": true, "attendees": to(EVE) }), false),
        ("POST /me/events/a/accept", json!({ "organizer": to(EVE)[0] }), false),
        ("POST /chats/a/messages", member("ben@contoso.com".into()), true),
        ("POST /chats/a/messages", member(Value::Null), false),
        (
            "POST /chats/a/messages",
            json!({ "value": [{ "email": ANA }], "@odata.nextLink": "x" }),
            false,
        ),
    ] {
        rig.api.answer("200 OK", stored.to_string());
        let (method, path) = call.split_once(' ').unwrap();
        let reply = rig.send(method, &format!("/v1.0{path}"), &[JSON], "");
        let methods: Vec<_> = rig.api.take().into_iter().map(|one| one.method).collect();
        let expected = if passes { (200, vec!["GET", method]) } else { (403, vec!["GET"]) };
        assert_eq!(
            (reply.status, methods.iter().map(String::as_str).collect()),
            expected,
            "{call} {stored}"
        );
    }
    let series = json!({ "type": "seriesMaster", "attendees": ben, "exceptionOccurrences": [{ "attendees": to(EVE) }] });
    rig.api.answer("200 OK", series.to_string());
    says(&rig.post("/v1.0/me/events/a/cancel", "{}").error(403, "denied"), &[EVE]);
    for (answer, status) in
        [("404 Not Found", 403), ("429 Slow", 429), ("503 Down", 503), ("302 Found", 403)]
    {
        rig.api.answer(answer, json!({ "toRecipients": ben }).to_string());
        assert_eq!(rig.post("/v1.0/me/messages/a/send", "").status, status);
    }
    let batch =
        json!({ "requests": [{ "id": "1", "method": "POST", "url": "/me/messages/a/send" }] });
    says(&rig.post("/v1.0/$batch", batch).error(403, "denied"), &["call of its own"]);
    assert!(rig.api.take().iter().all(|one| one.method == "GET"));
}

#[test]
fn denied_calls_cannot_have_the_daemon_read_from_graph_without_end() {
    let rig = Rig::new(RULES);
    let statuses: Vec<_> =
        (0..200).map(|_| rig.post("/v1.0/me/messages/a/send", "").status).collect();
    assert!(statuses.starts_with(&[403; 60]) && statuses.contains(&429), "{statuses:?}");
    assert_eq!(rig.api.take().len(), statuses.iter().filter(|status| **status == 403).count());
    rig.post(SEND, mail("ben@contoso.com")).json();
}

#[test]
fn others_may_wait_and_a_draft_that_is_readdressed_meanwhile_is_denied() {
    let rig = Rig::new(&format!("{RULES}\nother_recipients = 'ask'"));
    scope(|scope| {
        let call = scope.spawn(|| rig.post(SEND, mail(EVE)));
        rig.approve(&rig.waiting(1)[0], "").ok();
        call.join().unwrap().json();
        assert_eq!(rig.api.take().len(), 1);

        rig.api.answer("200 OK", json!({ "toRecipients": to(EVE) }).to_string());
        let call = scope.spawn(|| rig.post("/v1.0/me/messages/a/send", ""));
        let waiting = rig.waiting(1).remove(0);
        rig.api.answer("200 OK", json!({ "toRecipients": to("mallory@evil.example") }).to_string());
        rig.approve(&waiting, "").ok();
        says(&call.join().unwrap().error(403, "denied"), &["changed while it waited"]);
    });
    assert!(rig.api.take().iter().all(|one| one.method == "GET"));
}

#[test]
fn a_forward_is_denied_if_its_original_has_changed_but_not_if_it_was_only_opened() {
    let rig = Rig::new("ask = ['mail.send']");
    for (later, status) in [("Shown", 200), ("Swapped", 403)] {
        let original = |subject, key| json!({ "subject": subject, "changeKey": key }).to_string();
        rig.api.answer("200 OK", original("Shown", "1"));
        let forward = json!({ "toRecipients": to(EVE) });
        let answered = rig.asked("/v1.0/me/messages/a/forward", &[JSON], forward, |call| {
            rig.api.answer("200 OK", original(later, "2"));
            rig.approve(call, "").ok();
        });
        assert_eq!(answered, status);
    }
}

#[test]
fn a_body_may_have_4_mib_and_a_longer_one_is_refused_by_name() {
    let rig = Rig::new(RULES);
    let of = |length: usize| {
        let mut mail = mail("ben@contoso.com");
        mail["message"]["body"]["content"] = "x".repeat(length).into();
        mail
    };
    rig.post(SEND, of(4_000_000)).json();
    says(&rig.post(SEND, of(6_000_000)).error(403, "denied"), &["4 MiB"]);
    rig.send("PUT", "/v1.0/me/drive/root:/messages.bin:/content", &[], "x".repeat(6_000_000))
        .json();
    assert_eq!(rig.api.take().len(), 2);
}

/// Graph goes on with a change whose caller has hung up, so a check must wait for its answer.
#[test]
fn another_agents_change_cannot_get_between_the_check_and_the_sending() {
    let world = World::new();
    let graph = TcpListener::bind("127.0.0.1:0").unwrap();
    world.append(&format!(
        "[apis.rec]\nurl = 'http://{}'\nscopes = ['User.Read']\n[agents.triage]\nacts_as = 'user'\n[agents.triage.apis.rec]\n{RULES}",
        graph.local_addr().unwrap()
    ));
    world.ctl("login").ok();
    let next = || {
        let stream = graph.accept().unwrap().0;
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        (head[0].split(' ').next().unwrap().to_owned(), stream)
    };
    let answer = |mut stream: std::net::TcpStream, body: Value| {
        let length = body.to_string().len();
        write!(
            stream,
            "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}"
        )
        .unwrap();
    };
    let open_calls = |agent: &str| {
        let status = world.status();
        status["agents"].as_array().unwrap().iter().find(|it| it["name"] == agent).unwrap()["open_calls"].clone()
    };
    let mut other = world.connect();
    let patch =
        request("PATCH", "/as/assistant/v1/apis/rec/v1.0/me/messages/other-id-of-a", &[], "");
    other.write_all(patch.as_bytes()).unwrap();
    let (method, patching) = next();
    assert_eq!(method, "PATCH");
    drop(other);
    until("the hang-up is on record", || {
        json!(world.audit("--changes")).to_string().contains("abandoned")
    });
    scope(|scope| {
        let send = scope.spawn(|| {
            world.raw(&request("POST", "/as/triage/v1/apis/rec/v1.0/me/messages/a/send", &[], ""))
        });
        until("the sending has begun", || open_calls("triage") == 1);
        graph.set_nonblocking(true).unwrap();
        world.status();
        assert!(graph.accept().is_err(), "the draft was read while it was being changed");
        graph.set_nonblocking(false).unwrap();
        answer(patching, json!({}));
        answer(next().1, json!({ "toRecipients": to(EVE) }));
        says(&send.join().unwrap().error(403, "denied"), &[EVE]);
    });
}

#[test]
fn what_is_written_into_another_users_data_reaches_that_user() {
    let rig = Rig::new(RULES);
    for call in [
        "POST /events",
        "POST /messages",
        "POST /todo/lists/a/tasks",
        "PUT /drive/root:/a.txt:/content",
    ] {
        let (method, path) = call.split_once(' ').unwrap();
        let send = |user: &str| rig.send(method, &format!("/v1.0/{user}{path}"), &[JSON], "{}");
        says(&send(&format!("users/{EVE}")).error(403, "denied"), &[EVE]);
        send(&format!("users('{EVE}')")).error(403, "denied");
        assert!(rig.api.take().is_empty());
        for user in [&format!("users/{ANA}"), "users/ben@contoso.com"] {
            send(user).json();
        }
        rig.api.take();
    }
    for action in ["calendar/getSchedule", "findMeetingTimes", "messages/a/permanentDelete"] {
        rig.post(&format!("/v1.0/users/{EVE}/{action}"), "{}").json();
    }
    rig.post(&format!("/v1.0/users/{EVE}/sendMail"), mail("ben@contoso.com")).json();
}
