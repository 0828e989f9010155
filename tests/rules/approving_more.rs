//! `approve --for` and `approve --always`, and `approval_timeout`.

use super::recipients::to;
use super::rig::*;
use crate::support::*;

const SEND: &str = "/v1.0/me/sendMail";
const KIM: &str = "kim@partner.example";

fn mail(address: &str) -> Value {
    json!({ "message": { "toRecipients": to(address) } })
}

fn approve_with(rig: &Rig, flags: &str, path: &str, body: impl ToString) -> String {
    let mut said = String::new();
    let status = rig.asked(path, &[JSON], body, |call| said = rig.approve(call, flags).stderr);
    assert_eq!(status, 200, "{said}");
    said
}

#[track_caller]
fn assert_waits(rig: &Rig, path: &str, body: impl ToString) {
    assert_eq!(rig.asked(path, &[JSON], body, |_| ()), 403);
}

#[test]
fn for_a_while_passes_calls_under_the_same_entry_that_reach_no_one_new() {
    let rig = Rig::new("ask = ['mail.send', 'calendar.write', 'POST /v1.0/things/*']");
    approve_with(&rig, "--for 10m", SEND, mail(KIM));
    rig.post("/v1.0/users/me/sendMail", mail(&KIM.to_uppercase())).json();
    says(&rig.world.ctl("agents").ok(), &[&format!("mail.send to {KIM}, for another")]);
    let sent = rig.world.audit("--changes");
    assert!(sent[0]["approval"].is_string() && sent[0]["approval"] == sent[1]["approval"]);
    assert_waits(&rig, SEND, mail(BEN));
    assert_waits(&rig, SEND, r#"{"message":{},"MESSAGE":{}}"#);
    assert_waits(&rig, "/v1.0/me/events", json!({ "attendees": to(KIM) }));

    approve_with(&rig, "--for 8h", "/v1.0/things/a", json!({ "n": 1 }));
    rig.post("/v1.0/things/a", json!({ "n": 2 })).json();
    rig.post("/v1.0/things/b", json!({ "n": 2 })).json();
    assert_waits(&rig, &format!("/v1.0/things/{KIM}"), "{}");
    assert_waits(&rig, "/v1.0/things/b?to=kim%40partner.example", "{}");
    assert_waits(&rig, "/v1.0/things/a", json!({ "n": KIM }));
    rig.asked(SEND, &[JSON], mail(BEN), |call| {
        for time in ["9h", "0s", "10"] {
            says(
                &rig.approve(call, &format!("--json --for {time}")).error("bad_request"),
                &["eight hours"],
            );
        }
    });
}

#[test]
fn a_read_that_is_approved_for_a_while_passes_no_change() {
    let rig = Rig::new("ask = ['* /**']");
    std::thread::scope(|scope| {
        let read = scope.spawn(|| rig.send("GET", "/v1.0/me", &[], ""));
        says(&rig.approve(&rig.waiting(1)[0], "--for 1h").stderr, &["all reads"]);
        read.join().unwrap().json();
    });
    rig.send("GET", "/v1.0/me/messages", &[], "").json();
    assert_waits(&rig, "/v1.0/me/messages/a/move", "{}");
}

#[test]
fn a_suspension_a_logout_a_restart_or_other_rules_end_it_and_a_plain_reload_does_not() {
    let rig = Rig::new("ask = ['mail.send']");
    for commands in [
        ["agent suspend triage", "agent resume triage"],
        ["logout", "login"],
        ["stop", "start"],
        ["agent allow triage --api rec --allow mail.read", "status"],
    ] {
        approve_with(&rig, "--for 1h", SEND, mail(KIM));
        rig.world.ctl("reload").ok();
        rig.post(SEND, mail(KIM)).json();
        commands.iter().for_each(|command| drop(rig.world.ctl(command).ok()));
    }
    assert_waits(&rig, SEND, mail(KIM));
}

#[test]
fn always_builds_an_agents_rules_and_lets_mail_reach_only_those_shown() {
    let rig = Rig::new("ask = ['* /**']");
    says(
        &approve_with(&rig, "--always", "/v1.0/things/1234/poke", "{}"),
        &["POST /v1.0/things/*/poke"],
    );
    rig.post("/v1.0/things/99/poke", "{}").json();
    says(&approve_with(&rig, "--always", "/v1.0/me/messages", mail(KIM)), &["mail.draft"]);
    assert!(!rig.world.read("config.toml").contains("recipients"));

    says(
        &approve_with(&rig, "--always", SEND, mail(KIM)),
        &["mail.send", KIM, "other_recipients", "is in config.toml"],
    );
    rig.post(SEND, mail(KIM)).json();
    assert_waits(&rig, SEND, mail("other@partner.example"));
    approve_with(&rig, "--always", SEND, mail(BEN));
    says(&rig.world.read("config.toml"), &[&format!(r#"recipients = ["{KIM}", "{BEN}"]"#)]);

    let before = rig.world.read("config.toml");
    for odd in ["*@partner.example", "a@b.example,c@d.example"] {
        rig.asked(SEND, &[JSON], mail(odd), |call| {
            drop(rig.approve(call, "--always --json").error("bad_request"))
        });
    }
    assert_eq!(rig.world.read("config.toml"), before);
}

#[test]
fn always_is_never_wider_than_the_entry_that_asked() {
    let rig = Rig::new("ask = ['POST /v1.0/me/messages/*/move']");
    approve_with(&rig, "--always", "/v1.0/me/messages/a/move", "{}");
    rig.post("/v1.0/me/messages/b/move", "{}").json();
    rig.post("/v1.0/me/messages/b/copy", "{}").error(403, "denied");

    let rig = Rig::new("ask_tools = ['*']");
    for name in ["send", "mail.read", "mail.read,mail.send"] {
        let said = approve_with(&rig, "--always", "", tool_call(1, name));
        says(&said, &[&format!("]:\n  allow_tools = [\"{name}\"]")]);
        rig.post("", tool_call(2, name)).json();
    }
    assert_waits(&rig, "", tool_call(2, "mail.send"));
    for name in ["s*", "resources/read"] {
        rig.asked("", &[JSON], tool_call(3, name), |call| {
            drop(rig.approve(call, "--always --json").error("bad_request"))
        });
    }
}

#[test]
fn approval_timeout_sets_when_a_call_ends_within_its_bounds() {
    let rig = Rig::new("ask = ['mail.send']");
    rig.world.edit("[agents.triage]", "[agents.triage]\napproval_timeout = '1h'");
    rig.world.ctl("reload").ok();
    let before = entraclaw_common::time::now();
    rig.asked(SEND, &[JSON], "{}", |call| {
        assert!(call["expires_at"].as_u64().unwrap() >= before + 3600)
    });
    for (from, to) in [("'1h'", "'61m'"), ("'61m'", "'9s'"), ("'9s'", "'soon'")] {
        rig.world.edit(from, to);
        says(&rig.world.error("reload", "misconfigured"), &["approval_timeout", "10s"]);
    }
}

#[test]
fn a_caller_can_learn_that_its_own_call_waits_and_of_no_other() {
    let rig = Rig::new("ask = ['mail.send']");
    let waits = |agent, name| {
        rig.world.http("GET", &format!("/as/{agent}/internal/waits/{name}"), "").json()
    };
    rig.asked(SEND, &["Entraclaw-Wait: w1"], "{}", |_| {
        assert_eq!(
            [waits("triage", "w1"), waits("triage", "w2"), waits("assistant", "w1")],
            [true, false, false]
        );
    });
    assert_eq!(waits("triage", "w1"), false);
}

#[test]
fn always_writes_no_rule_that_the_agents_choice_of_path_has_widened() {
    let rig = Rig::new("ask = ['* /**']");
    let before = rig.world.read("config.toml");
    for path in [
        "/v1.0/*",
        "/v1.0/things/%2A",
        "/v1.0/things?$expand=all",
        "/v1.0/users('a')/poke",
        "/v1.0/policies('a')",
        "/v1.0/%75sers('a')/poke",
        "/v1.0/me/mailFolders/inbox/messageRules",
        "/v1.0/me/mailFolders/inbox/messageRules/a/microsoft.graph.messageRule",
        "/v1.0/me/mailFolders/lists/messageRules",
        "/v1.0/me/calendars/tables/calendarPermissions",
        "/v1.0/chats/lists/members",
        "/v1.0/me/drive/items/a/permissions/lists/grant",
        "/v1.0/me/drive/root/children/lists/subscriptions",
        "/v1.0/subscriptions",
        "/v1.0/sites/s/lists/Tables/subscriptions",
        "/v1.0/me/drive/items/a/permissions/p/microsoft.graph.grant",
        "/beta/me/sendMail",
        "/beta/me/messages/a/send",
        "/beta/me/drive/items/a/createLink",
    ] {
        rig.asked(path, &[JSON], "{}", |call| {
            drop(rig.approve(call, "--always --json").error("bad_request"))
        });
    }
    rig.asked("/v1.0/users('shared@contoso.com')/sendMail", &[JSON], mail(KIM), |call| {
        drop(rig.approve(call, "--always --json").error("bad_request"))
    });
    assert_eq!(rig.world.read("config.toml"), before);
    for path in [
        "/v1.0/me/1234",
        "/1/2/3",
        "/v1.0/auditLogs/1",
        "/v1.0/sites/s/lists/Members/items",
        "/v1.0/%70olicies/1",
        "/v1.0/%75sers/1/poke",
        "/v1.0/identity/conditionalAccess/1",
        "/v1.0/sites/a/drive/items/b/createUploadSession",
    ] {
        says(&approve_with(&rig, "--always", path, "{}"), &[&format!("POST {path}")]);
    }
    for (ask, path) in [
        ("ask = ['* /v1.0/groups/*']", "/v1.0/groups/%2A"),
        ("ask = ['POST /v1.0/me/messages/*/*']", "/v1.0/me/messages/%2A/move"),
        ("ask = ['POST /v1.0/users/*/poke']", "/v1.0/users('a')/poke"),
    ] {
        let rig = Rig::new(ask);
        rig.asked(path, &[JSON], "{}", |call| {
            drop(rig.approve(call, "--always --json").error("bad_request"))
        });
    }
}

/// Sends a call with no body, and approves it with `flags`.
fn approve_bare(rig: &Rig, flags: &str, method: &str, path: &str, headers: &[&str]) {
    std::thread::scope(|scope| {
        let call = scope.spawn(|| rig.send(method, path, headers, ""));
        rig.approve(&rig.waiting(1)[0], flags).ok();
        call.join().unwrap().json();
    });
}

#[test]
fn always_for_a_call_that_shares_nothing_lets_nothing_be_shared_unasked() {
    let item = "/v1.0/me/drive/items/a";
    for ask in ["ask = ['* /**']", "ask = ['files.share']"] {
        for (method, action) in [("GET", "permissions"), ("DELETE", "permissions/p")] {
            let rig = Rig::new(ask);
            let path = format!("{item}/{action}");
            approve_bare(&rig, "--always", method, &path, &[]);
            rig.send(method, &path, &[], "").json();
            assert_waits(&rig, &format!("{item}/createLink"), json!({ "scope": "anonymous" }));
        }
    }
    let rig = Rig::new("ask = ['* /**']");
    approve_bare(&rig, "--always", "GET", "/v1.0/me/todo/lists/delta", &[]);
    assert_waits(&rig, "/v1.0/me/todo/lists", "{}");
}

#[test]
fn for_a_while_passes_no_use_of_a_source_that_was_not_shown() {
    let rig = Rig::new("ask = ['* /out/*', '* /secret/*']");
    let [copy, rename] = ["copy", "rename"].map(|it| format!("x-ms-{it}-source: /root/secret/x"));
    approve_bare(&rig, "--for 1h", "PUT", "/out/a", &[]);
    approve_bare(&rig, "--for 1h", "PUT", "/out/a", &[&copy]);
    rig.send("PUT", "/out/a", &[&copy], "").json();
    approve_bare(&rig, "", "PUT", "/out/a", &[&rename]);

    let rig =
        Rig::new("allow = ['POST /v1.0/me/messages/*/copy']\nask = ['* /v1.0/me/messages/*']");
    let copy = "x-ms-copy-source: /root/v1.0/me/messages/a";
    approve_bare(&rig, "--for 1h", "POST", "/v1.0/me/messages/b/copy", &[copy]);
    approve_bare(&rig, "", "DELETE", "/v1.0/me/messages/a", &[copy]);
}

#[test]
fn for_a_while_passes_no_other_kind_of_call_that_names_the_same_source() {
    let rig = Rig::new("allow = ['mail.manage', 'mail.draft']\nask = ['GET /secret/*']");
    let headers = [JSON, "x-ms-copy-source: /root/secret/x"];
    let approve = |call: &Value| drop(rig.approve(call, "--for 1h").ok());
    assert_eq!(rig.asked("/v1.0/me/messages/a/move", &headers, "{}", approve), 200);
    rig.send("POST", "/v1.0/me/messages/b/move", &headers, "{}").json();
    assert_eq!(rig.asked("/v1.0/me/messages", &headers, "{}", |_| ()), 403);
}

#[test]
fn always_writes_no_rule_for_the_source_of_a_move() {
    for rules in [
        "allow = ['mail.manage']\nask = ['* /**']",
        "allow = ['mail.manage', 'calendar.read']\nask = ['DELETE /v1.0/me/events/*']",
    ] {
        let rig = Rig::new(rules);
        let source = "x-ms-rename-source: /root/v1.0/me/events/a";
        rig.asked("/v1.0/me/messages/a/move", &[JSON, source], "{}", |call| {
            drop(rig.approve(call, "--always --json").error("bad_request"))
        });
    }
}

#[test]
fn for_a_while_does_not_pass_an_unknown_change_that_may_send_or_names_someone_by_id() {
    let rig = Rig::new("ask = ['* /**']");
    approve_with(&rig, "--for 1h", "/beta/me/messages/a/send", "{}");
    assert_waits(&rig, "/beta/me/messages/a/send", "{}");
    approve_with(&rig, "--for 1h", "/v1.0/things/1/poke", "{}");
    rig.post("/v1.0/things/1/poke", "{}").json();
    assert_waits(&rig, "/v1.0/things/2/poke", "{}");
    approve_with(&rig, "--for 1h", "/v1.0/groups/1/threads", "{}");
    assert_waits(&rig, "/v1.0/groups/1/threads", "{}");
    approve_with(&rig, "--for 1h", "/v1.0/things", "{}");
    let id = "0b1e7a52-3c4d-4e5f-8a9b-0c1d2e3f4a5b";
    for body in
        [json!({ "id": format!("users/{id}") }), json!({ id: true }), json!({ "@odata.id": "a" })]
    {
        assert_waits(&rig, "/v1.0/things", body);
    }
}

#[test]
fn for_a_while_passes_an_unknown_change_to_no_other_owner_and_under_no_open_rule() {
    for (ask, first, second) in [
        (
            "POST /beta/**",
            "/beta/me/outlook/masterCategories",
            "/beta/me/drive/items/x/permissions",
        ),
        ("POST /v1.0/users/*/poke", "/v1.0/users/1/poke", "/v1.0/users/2/poke"),
        ("POST /v1.0/sites/*/pages", "/v1.0/sites/1/pages", "/v1.0/sites('2')/pages"),
        ("POST /v1.0/me/*", "/v1.0/me/poke", "/v1.0/me/revokeSignInSessions"),
    ] {
        let rig = Rig::new(&format!("ask = ['{ask}']"));
        approve_with(&rig, "--for 1h", first, "{}");
        rig.post(first, "{}").json();
        assert_waits(&rig, second, "{}");
    }
}
