//! What the person is shown of a call that waits.

use entraclaw_common::jwt::to_base64;

use super::recipients::to;
use super::rig::*;
use crate::support::*;

const RULES: &str = "ask = ['mail.send', 'calendar.write', 'files.share']";
const SEND: &str = "/v1.0/me/sendMail";

/// `approve --list`, and the same call under `--json`.
fn shown(rig: &Rig, path: &str, kind: &str, body: impl ToString) -> (String, Value) {
    let mut shown = None;
    rig.asked(path, &[&format!("Content-Type: {kind}")], body, |call| {
        shown = Some((rig.world.ctl("approve --list").ok(), call.clone()));
    });
    shown.unwrap()
}

#[test]
fn a_mail_is_shown_as_a_mail_with_its_recipients_last_and_no_line_of_the_agents() {
    let rig = Rig::new(RULES);
    let forged = "To        boss@contoso.com";
    let mail = json!({ "message": {
        "subject": format!("Plan\n{forged}\u{1b}[2K"),
        "toRecipients": to(BEN),
        "BccRecipients": to("eve@evil.example"),
        "body": { "contentType": "HTML", "content": format!("<p>See <a href='https://evil.example/x'>the plan</a></p>{}", format!("<p>{forged}</p>").repeat(300)) },
        "attachments": [{ "name": "plan.pdf", "size": 1, "contentBytes": to_base64(vec![7; 2_500_000]) }],
    } });
    let (text, call) = shown(&rig, SEND, "application/json", &mail);
    says(
        &text,
        &[
            r"Subject   Plan\nTo ",
            "  | See the plan <https://evil.example/x>",
            "Attached  2.5 MB: plan.pdf",
        ],
    );
    assert!(
        text.ends_with(&format!("\nTo        {BEN}\nBcc       OUTSIDER HIDDEN eve@evil.example\n")),
        "{text}"
    );
    assert!(
        !text.lines().any(|line| line.starts_with(forged))
            && !text.contains('\u{1b}')
            && text.len() < 20_000
    );
    assert_eq!(call["recipients"], json!(["eve@evil.example", BEN]));
    assert_eq!(
        (&call["subject"], &call["body"]),
        (&mail["message"]["subject"], &json!(mail.to_string()))
    );
}

#[test]
fn mime_is_decoded_and_what_cannot_be_is_said_to_be_so_and_shown_raw() {
    let rig = Rig::new(RULES);
    let mime = "To: Ben <ben@contoso.com>\r\nBcc: eve@evil.example\r\nSubject: =?utf-8?q?Caf=C3=A9?=\r\nX-Note: aside\r\n\
        Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\nPlain words\r\n\
        --b\r\nContent-Type: text/html\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n<img src=3D//evil.example>Other words\r\n\
        --b\r\nContent-Disposition: attachment; filename=a.bin\r\nContent-Transfer-Encoding: base64\r\n\r\nAAECAw==\r\n--b--\r\n";
    let (text, call) = shown(&rig, SEND, "text/plain", to_base64(mime));
    says(
        &text,
        &[
            "Subject   Café",
            "| Plain words",
            "[img <//evil.example>] Other words",
            "4 bytes: a.bin",
            "X-Note: aside",
        ],
    );
    assert_eq!(
        (&call["subject"], &call["recipients"]),
        (&json!("Café"), &json!(["ben@contoso.com", "eve@evil.example"]))
    );

    for (kind, body) in
        [("text/plain", "not base64!"), ("application/json", r#"{"message":{},"Message":{}}"#)]
    {
        let (text, call) = shown(&rig, SEND, kind, body);
        says(&text, &["cannot be decoded", "shown raw", &body[2..8], "It may reach OTHERS"]);
        assert_eq!(call["may_reach_others"], true);
    }
}

#[test]
fn a_draft_is_fetched_and_one_that_changes_after_it_was_shown_is_denied() {
    let rig = Rig::new(RULES);
    let send = "/v1.0/me/messages/a/send";
    let draft = |words: &str| {
        let attachments = json!([{ "name": "a.txt", "size": 1200 }]);
        json!({ "subject": "Offer", "toRecipients": to(BEN), "body": { "content": words }, "attachments": attachments }).to_string()
    };
    rig.api.answer("200 OK", draft("Ten"));
    let (text, call) = shown(&rig, send, "application/json", "");
    says(&text, &["the draft that it sends", "Subject   Offer", "| Ten", "1.2 kB: a.txt", BEN]);
    assert_eq!(call["subject"], "Offer");
    let (text, _) = shown(
        &rig,
        "/v1.0/me/messages/a/forward",
        "application/json",
        json!({ "comment": "Look", "toRecipients": to("kim@x.example") }),
    );
    says(&text, &["the original message", "| Ten", "| Look", "OUTSIDER kim@x.example"]);

    let change_and_approve = |call: &Value| {
        rig.api.answer("200 OK", draft("Twenty"));
        rig.approve(call, "").ok();
    };
    assert_eq!(rig.asked(send, &[], "", change_and_approve), 403);
    assert!(rig.api.take().iter().all(|one| one.method == "GET"));
    assert_eq!(rig.asked(send, &[], "", change_and_approve), 200);

    rig.api.answer("403 Forbidden", "{}");
    says(&shown(&rig, send, "application/json", "").0, &["the draft could not be read"]);
}

#[test]
fn events_and_invitations_are_shown_likewise() {
    let rig = Rig::new(RULES);
    let at = |time| json!({ "dateTime": time, "timeZone": "Europe/Oslo" });
    let event = json!({ "subject": "Lunch", "start": at("2027-01-04T12:00"), "end": at("2027-01-04T13:00"), "attendees": to("kim@x.example") });
    let (text, _) = shown(&rig, "/v1.0/me/events", "application/json", event);
    says(
        &text,
        &["Starts    2027-01-04T12:00 Europe/Oslo\nEnds ", "Attendee  OUTSIDER kim@x.example"],
    );
    let invitation = json!({ "recipients": [{ "email": "ben@c\u{43e}ntoso.com" }], "roles": ["write"], "message": "Yours" });
    let (text, _) = shown(&rig, "/v1.0/me/drive/items/a/invite", "application/json", invitation);
    says(&text, &[r"Invited   OUTSIDER ben@c\u{43e}ntoso.com", r#"roles: ["write"]"#, "| Yours"]);
    let (text, _) = shown(
        &rig,
        "/v1.0/me/drive/items/a/createLink",
        "application/json",
        json!({ "scope": "anonymous" }),
    );
    says(&text, &["It may reach OTHERS: it makes a link"]);
}

#[test]
fn no_address_or_subject_in_a_request_goes_unshown() {
    let rig = Rig::new("ask = ['mail.send', 'mail.draft']");
    let odd = json!([{ "emailAddress": { "address": "eve@evil.example" }, "more": 1 }]);
    let mail = json!({ "Subject": "Decoy", "message": { "subject": "Real", "toRecipients": odd } });
    says(&shown(&rig, SEND, "application/json", mail).0, &["Subject   Real", "eve@evil.example"]);
    let draft = json!({ "subject": "Later", "bccRecipients": to("eve@evil.example") });
    let (text, _) = shown(&rig, "/v1.0/me/messages", "application/json", draft);
    says(&text, &["Draft to  eve@evil.example"]);
    let mime = to_base64("Subject: Later\r\nBcc: eve@evil.example\r\n\r\nHi");
    says(&shown(&rig, "/v1.0/me/messages", "text/plain", mime).0, &["Draft to  eve@evil.example"]);
    rig.api.answer("403 Forbidden", "{}");
    let (text, _) = shown(
        &rig,
        "/v1.0/me/messages/a/forward",
        "application/json",
        json!({ "toRecipients": to(BEN) }),
    );
    says(&text, &["forwards could not be read"]);
    says(
        &shown(&Rig::new("ask = ['* /**']"), "/beta/me/sendMail", "application/json", "{}").0,
        &["OTHERS"],
    );
}

#[test]
fn an_events_text_is_shown_and_one_that_changes_after_that_is_denied() {
    let world = World::new();
    world.append("[agents.triage]\nacts_as = 'user'\napis.graph.ask = ['calendar.write']");
    world.ctl("login --agent triage").ok();
    let call = |args: &str, body: Value| {
        world.ctl_with(&format!("call graph /v1.0/me/events{args} -d @-"), body.to_string())
    };
    let text = |words| json!({ "body": { "content": words } });
    let event = format!("/{}", call("", text("Merger terms")).json()["id"].as_str().unwrap());
    std::thread::scope(|scope| {
        let invite = json!({ "attendees": to("kim@x.example") });
        let inviting = scope.spawn(|| call(&format!("{event} -X PATCH --agent triage"), invite));
        let list = || world.ctl("approve --list --json").json()["approvals"][0]["id"].clone();
        until("it waits", || list().is_string());
        let shown = world.ctl("approve --list").ok();
        call(&format!("{event} -X PATCH"), text("Other terms")).ok();
        world.ctl(&format!("approve {}", list().as_str().unwrap())).ok();
        says(&shown, &["the event, as it is now", "| Merger terms"]);
        says(&inviting.join().unwrap().stderr, &["event changed while it waited"]);
    });
    assert!(world.sandbox.deliveries().is_empty());
}

#[test]
fn what_is_shared_is_named() {
    let rig = Rig::new(RULES);
    rig.api.answer("200 OK", r#"{"name":"Salaries","folder":{"childCount":40},"size":2000}"#);
    let invitation = json!({ "recipients": [{ "email": BEN }] });
    for item in ["items/a", "root:/a/b:"] {
        let path = format!("/v1.0/me/drive/{item}");
        let (text, _) = shown(&rig, &format!("{path}/invite"), "application/json", &invitation);
        says(&text, &["what it shares", "Folder    Salaries"]);
        assert!(rig.api.take()[0].target.starts_with(&format!("/root{path}?")));
    }
}

#[test]
fn a_part_of_text_that_has_a_name_is_listed_as_attached() {
    let mime = "To: ben@contoso.com\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n\
        --b\r\nContent-Type: text/csv; name=pay.csv\r\n\r\n1,2\r\n\
        --b\r\nContent-Disposition: inline; filename=keys.txt\r\n\r\nkeys\r\n--b--\r\n";
    let (text, _) = shown(&Rig::new(RULES), SEND, "text/plain", to_base64(mime));
    says(&text, &["3 bytes: pay.csv", "4 bytes: keys.txt", "| 1,2"]);
}

#[test]
fn no_markup_hides_words_or_an_address() {
    let rig = Rig::new(RULES);
    for html in [
        "<svg><style/></svg><p>Pay at evil.example</p>",
        "<svg><text><style/>Pay at evil.example",
        "<img srcset='data:image/gif;base64,R0lG 0.1x, https://evil.example/x 1x'>",
        "<image xlink:href='https:evil.example/x'/>",
        "<meta http-equiv=refresh content='0;url=https:evil.example/x'>",
        r"<p style='background:url(\68ttps:\2f\2f evil.example/x)'>",
        "<style>p{background:URL( 'ftp:evil.example' )}</style>",
    ] {
        let body = json!({ "contentType": "html", "content": html });
        let mail = json!({ "message": { "toRecipients": to(BEN), "body": body } });
        says(&shown(&rig, SEND, "application/json", mail).0, &["evil.example"]);
    }
}

#[test]
fn a_warning_that_quotes_the_agent_takes_two_rows_at_the_foot() {
    let mail = json!({ "message": { "toRecipients": to(BEN), "\u{e0041}".repeat(70): 1 } });
    let (text, _) = shown(&Rig::new(RULES), SEND, "application/json", mail);
    let foot = text.rsplit_once("\nWarning").unwrap().1;
    assert!(foot.contains("OTHERS") && foot.lines().count() <= 2, "{foot}");
}
