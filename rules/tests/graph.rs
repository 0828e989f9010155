//! Presets and recipients, over generated spellings of calls to Graph.

// A helper that fails should fail its test, and clippy sees only `#[test]` functions as tests.
#![allow(clippy::unwrap_used)]

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use entraclaw_rules::graph::PRESETS;
use entraclaw_rules::recipients::{Pattern, Recipients};
use entraclaw_rules::{CallRule, Dialect, Entries, Judge, Lists, Outline, Rule, Rules, Verdict};
use http::HeaderMap;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};
use url::Url;

const JSON: &str = "application/json";

fn rules(allow: &[&str], ask: &[&str]) -> Rules {
    let list = |texts: &[&str]| texts.iter().map(|text| CallRule::parse(text).unwrap()).collect();
    Entries::Calls(Lists { allow: list(allow), ask: list(ask) }).into()
}

fn for_colleagues() -> Rules {
    let patterns = vec![Pattern::parse("*@Contoso.com").unwrap()];
    Rules {
        recipients: Some(Recipients { patterns, asks_about_others: false }),
        ..rules(&["* /**"], &[])
    }
}

/// The error is the denial's hint.
fn judge(rules: &Rules, call: &str, kind: &str, body: &str) -> Result<Verdict, String> {
    let (method, target) = call.split_once(' ').unwrap();
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let call = Outline {
        method,
        base: &Url::parse("https://graph.example").unwrap(),
        dialect: Dialect::Graph,
        path: &format!("/v1.0{path}"),
        query,
        headers: &HeaderMap::from_iter([(http::header::CONTENT_TYPE, kind.parse().unwrap())]),
        user: &["ana@contoso.com".into(), "ana_x.example#ext#@contoso.com".into()],
    };
    let verdict = Judge::new("a", "graph", Some(rules)).judge(&call, Some(body.as_bytes()));
    verdict.map_err(|denial| denial.error.hint)
}

fn covering(call: &str) -> Vec<&'static str> {
    let names = PRESETS.iter().map(|preset| preset.name);
    names.filter(|name| judge(&rules(&[name], &[]), call, JSON, "").is_ok()).collect()
}

#[test]
fn each_spelling_is_covered_by_its_own_preset_alone() {
    for (preset, calls) in [
        (
            "profile.read",
            &[
                "GET /me/",
                "GET /users/Ana_x.example%23EXT%23@contoso.com",
                "GET /me/photos/48x48/$value",
            ][..],
        ),
        (
            "mail.read",
            &[
                "GET /me/mailfolders('inbox')/messages/microsoft.graph.delta()?$deltatoken=x",
                "GET /users('ana%40contoso.com')/mailFolders/a/childFolders/b/childFolders/c/messages/AA%3D%3D/%24value",
                "GET /me/messages/$count",
                "GET /me/mailFolders/inbox/messages/delta()",
                "GET /me/messages?$search=\"expand (EMEA)\"",
                "GET /me/messages?%24expand=attachments($select=name,size),extensions&$top=3",
            ],
        ),
        (
            "mail.send",
            &[
                "POST /users/me/microsoft.graph.sendMail",
                "POST /me/mailFolders/drafts/messages('a')/send",
            ],
        ),
        (
            "calendar.read",
            &[
                "GET /me/calendarGroups/a/calendars/b/events/c/instances",
                "POST /me/calendar/getSchedule",
            ],
        ),
        (
            "files.read",
            &[
                "GET /me/drive/root:/a/invite",
                "GET /me/drive/root:/50%25%20off%20%231/x('y').txt:/content",
                "GET /drives/b!1/items/root%3A%2Fa%2Fb.txt%3A/content",
                "GET /me/drive/root/search(q='it''s%20a%2Fb')",
                "GET /me/drive/special/documents:/a:/children?$expand=thumbnails",
            ],
        ),
        ("files.share", &["POST /me/drive/root:/a:/invite"]),
        ("chat.read", &["GET /chats/19:a_b@unq.gbl.spaces/messages"]),
    ] {
        for call in calls {
            assert_eq!(covering(call), [preset], "{call}");
        }
    }
}

#[test]
fn no_preset_leads_out_of_its_area() {
    for call in [
        "GET /me/manager",
        "GET /me?$expand=messages",
        "GET /users",
        "GET /users/ben@contoso.com/messages",
        "GET /me/mailFolders/inbox/messageRules",
        "GET /me/mailFolders?$expand=childFolders($expand=messageRules)",
        "GET /me/mailFolders?$expand=childFolders($levels=2)",
        "GET /me/messages/a/microsoft.graph.eventMessage/event",
        "GET /me/messages/microsoft.graph.eventMessage/a",
        "GET /me/messages(id='a')/event",
        "GET /me/messages('a')/event",
        "GET /me/messages/a%2Fevent",
        "GET /me/messages?expand=microsoft.graph.eventMessage/event",
        "GET /me/messages?$expand=attachments($filter=name eq ')%26'),event",
        "GET /me/messages?$top=1;$expand=event",
        "GET /me/messages?$expand=*",
        "PATCH /me/messages/$each",
        "PATCH /me/messages/a?$expand=attachments",
        "GET /me/events/a/calendar/calendarPermissions",
        "POST /me/events/a/forward",
        "GET /me/drive/root:/a:/createdByUser/messages",
        "GET /me/drive/root:/a%253A/listItem",
        "GET /me/drive/root:/a:%2FlistItem",
        "GET /me/drive/items/a%2FlistItem:/b:",
        "GET /me/drive/root/search(q='a%2527)%252Fb%252FlistItem%252Fx(%2527')",
        "GET /sites/a/drive/root",
        "GET /chats/a/members/b/user",
        "POST /chats/a/members",
        "POST /search/query",
    ] {
        assert_eq!(covering(call), [""; 0], "{call}");
    }
}

#[test]
fn where_allow_and_ask_meet_the_narrower_intent_wins() {
    let send = "POST /users/me/sendMail";
    for (allow, ask, call, waits) in [
        ("mail.draft", "mail.manage", "PATCH /me/messages/a", true),
        ("mail.draft", "mail.manage", "POST /me/messages", false),
        ("mail.send", "* /**", send, false),
        ("mail.send", "POST /v1.0/me/sendMail", send, true),
        ("mail.manage", "DELETE /**", "DELETE /me/messages/a", true),
        ("* /**", "mail.send", send, true),
        ("POST /v1.0/me/*", "mail.send", "POST /me/sendMail", true),
        ("* /**", "mail.send", "POST /me/sendMail?x=expand=", true),
        ("* /**", "mail.send", "POST /users/an.alias@contoso.com/sendMail", true),
        ("* /**", "mail.send", "POST /me/messages/a/microsoft.graph.message/send", true),
        ("* /**", "mail.manage", "DELETE /me/messages/a%2Fb", true),
        ("* /**", "mail.draft", "POST /chats/a/messages", false),
        ("POST /v1.0/me/messages/*/reply", "mail.send", "POST /me/messages('a')/reply", false),
        ("chat.send", "POST /v1.0/chats/boss/messages", "POST /me/chats('BOSS')/messages", true),
        ("chat.send", "POST /v1.0/chats/boss/messages", "POST /chats/team/messages", false),
    ] {
        let verdict = judge(&rules(&[allow], &[ask]), call, JSON, "").unwrap();
        assert_eq!(verdict.needs_approval, waits, "{allow} | {ask} | {call}");
    }
}

#[test]
fn a_path_rule_reads_a_key_as_a_segment_and_still_matches_as_it_was_written() {
    for (rule, call, passes) in [
        (
            "GET /v1.0/me/mailFolders/*/messages/delta",
            "GET /me/mailfolders('a')/messages/delta()",
            true,
        ),
        ("GET /v1.0/me/mailFolders('a')/messages", "GET /me/mailFolders/a/messages", true),
        ("GET /v1.0/me/mailFolders*/messages", "GET /me/mailFolders('a')/messages", true),
        ("GET /v1.0/me/*", "GET /me/messages('a')", false),
        ("GET /v1.0/me/drive/root:/a/b", "GET /me/drive/root:/a('b')", false),
    ] {
        assert_eq!(judge(&rules(&[rule], &[]), call, JSON, "").is_ok(), passes, "{rule} | {call}");
    }
}

#[test]
fn ordinary_mail_and_invitations_pass_and_those_with_a_second_reading_do_not() {
    for (head, passes) in [
        (
            r#"To: "'ben@contoso.com'" <ben@contoso.com>, "Kim @ Sales, \"EU\"" <kim@contoso.com>"#,
            true,
        ),
        ("To: ben@contoso.com (Ben), team: =?utf-8?q?K=C3=A9?= <kim@contoso.com>;", true),
        ("To: undisclosed-recipients:;\r\nBcc: ben@contoso.com", true),
        ("To: ben@contoso.com().evil.example", false),
        ("To: ben@contoso.com (x) . evil.example", false),
        ("To: <kim> <ben@contoso.com>", false),
        ("To: ben@contoso.com\r\n\r\nbegin 600 WINMAIL.DAT", false),
        ("To: ben@contoso.com\r\nContent-Disposition: inline; filename*=''winmail%2Edat", false),
        ("To: ben@contoso.com\r\nContent-Type: (x) text/calendar; method=REQUEST", false),
        ("To: ben@contoso.com\r\nContent-Type: application/\r\n ms-tnef", false),
    ] {
        let mail = STANDARD.encode(format!("{head}\r\n\r\nI could not open your winmail.dat"));
        assert_eq!(
            judge(&for_colleagues(), "POST /me/sendMail", "text/plain", &mail).is_ok(),
            passes,
            "{head}"
        );
    }
    let invite = |sign_in| json!({ "recipients": [{ "email": "ben@contoso.com" }], "message": "Yours", "requireSignIn": sign_in });
    for (call, body, passes) in [
        ("POST /me/drive/items/a/invite", invite(true), true),
        ("POST /me/drive/items/a/invite", invite(false), false),
        ("POST /me/events", json!({ "exceptionOccurrences": [{ "attendees": [] }] }), false),
        ("POST /me/messages/a/attachments", json!({ "contentType": "application/ms-tnef" }), false),
    ] {
        assert_eq!(
            judge(&for_colleagues(), call, JSON, &body.to_string()).is_ok(),
            passes,
            "{body}"
        );
    }
}

fn names() -> impl Strategy<Value = &'static str> {
    #[rustfmt::skip]
    const NAMES: [&str; 26] = [
        "me", "users", "messages", "mailFolders", "childFolders", "attachments", "events", "calendar", "drive",
        "items", "root", "root:", "a:", "children", "chats", "members", "a", "7", "x('a')", "messages('a')",
        "delta()", "a%2Fb", "*", "%7Bid%7D", "a%20b", "kim@contoso.com",
    ];
    select(&NAMES[..])
}

/// A list of addresses as a header may have it, with or without an outsider somewhere.
fn header_value() -> impl Strategy<Value = String> {
    #[rustfmt::skip]
    const PIECES: [&str; 16] = [
        "kim@contoso.com", "<kim@contoso.com>", "eve@evil.example", "<eve@evil.example>", "Kim", ",", ";", ":",
        " ", "\"", "(", ")", "\\", "\r\n ", "\r\nBcc: ", "=?utf-8?q?eve=40evil.example?=",
    ];
    prop::collection::vec(select(&PIECES[..]), 1..7).prop_map(|pieces| pieces.concat())
}

fn key(name: &'static str) -> impl Strategy<Value = String> {
    let odd = [
        name.to_uppercase(),
        name.replace('s', "ſ"),
        format!("{name} "),
        name.replacen('e', "e\u{200b}", 1),
    ];
    prop_oneof![3 => Just(name.to_owned()), 1 => select(odd.to_vec())]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_rule_in_a_denials_hint_loads_and_lets_that_call_pass(
        method in select(&["GET", "POST", "DELETE"][..]),
        path in prop::collection::vec(names(), 1..6),
        query in select(&["", "?$expand=attachments"][..]),
    ) {
        let call = format!("{method} /{}{query}", path.join("/"));
        let hint = judge(&rules(&[], &[]), &call, JSON, "").unwrap_err();
        let rule = hint.strip_prefix("entraclawctl agent allow a --allow ").unwrap();
        let rule = rule.replace(r"'\''", "\0").replace('\'', "").replace('\0', "'");
        prop_assert!(judge(&rules(&[&rule], &[]), &call, JSON, "").is_ok(), "{call}: {rule}");
    }

    #[test]
    fn a_preset_that_reads_covers_no_change_and_none_covers_another_user(
        path in prop::collection::vec(names(), 1..6),
    ) {
        let path = path.join("/");
        for method in ["POST", "PATCH", "PUT", "DELETE"] {
            let presets = covering(&format!("{method} /me/{path}"));
            prop_assert!(!presets.iter().any(|name| name.ends_with(".read")), "{method} {path}");
        }
        prop_assert_eq!(covering(&format!("GET /users/ben/{path}")), [""; 0]);
    }

    #[test]
    fn no_mime_head_that_mentions_an_outsider_passes(
        name in select(&["To", "cC", "Bcc", "Reply-To", "Resent-To", "Disposition-Notification-To"][..]),
        value in header_value(),
    ) {
        let mail = format!("To: ben@contoso.com\r\n{name}: {value}\r\nSubject: a\r\n\r\nHello");
        let verdict = judge(&for_colleagues(), "POST /me/sendMail", "text/plain", &STANDARD.encode(&mail));
        prop_assert!(verdict.is_err() || !value.contains("evil"), "{value:?}");
        prop_assert!(verdict.is_ok() || !["kim@contoso.com", "<kim@contoso.com>"].contains(&&*value));
    }

    #[test]
    fn no_spelling_of_json_hides_an_outsider(
        message in key("message"),
        list in prop_oneof![key("toRecipients"), key("bccRecipients"), key("replyTo")],
        wrapper in key("emailAddress"),
        field in key("address"),
        address in select(&["eve@evil.example", "eve@evil.example@contoso.com", "eve%evil.example@contoso.com",
            "kim@contoso.com,eve@evil.example", "eve@contoso.com.evil.example", "eve@sub.contoso.com", "eve",
            "eve_evil.example#EXT#@contoso.com", "IMCEASMTP-eve+40evil+2Eexample@contoso.com", "kim@contoso.com\0"][..]),
    ) {
        let send = |address: &str| {
            let body: Value = json!({ &message: { &list: [{ &wrapper: { &field: address } }] } });
            judge(&for_colleagues(), "POST /me/sendMail", JSON, &body.to_string())
        };
        prop_assert!(send(address).is_err());
        let is_plain = [&message, &list, &wrapper, &field].iter().all(|key| key.bytes().all(|it| it.is_ascii_alphabetic()));
        prop_assert_eq!(send("Kim@CONTOSO.com").is_ok(), is_plain);
    }
}
