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
