//! Calls that wait for the person.

use std::thread::scope;

use super::rig::*;
use crate::support::*;

const SEND: &str = "/v1.0/me/sendMail";

#[test]
fn what_is_approved_is_what_is_sent_and_only_once() {
    let rig = Rig::new(MAIL);
    let body = "{\"to\": \"ben\u{202e}\", \"text\": \"\\u001b[2Khi\"}";
    scope(|scope| {
        let call = scope.spawn(|| rig.send("POST", &format!("{SEND}?a=b"), &["Prefer: x"], body));
        let waiting = rig.waiting(1).remove(0);
        let about = ["agent", "api", "method", "path", "account", "body"].map(|key| &waiting[key]);
        assert_eq!(json!(about), json!(["triage", "rec", "POST", SEND, ANA, body]));
        let shown = rig.world.ctl("approve --list").ok();
        says(
            &shown,
            &["/root/v1.0/me/sendMail?a=b", "prefer: x", r#"  "to": "ben\u{202e}","#, r"\u001b"],
        );
        assert_eq!(rig.world.status()["approvals"], 1);
        says(&rig.world.ctl("status").ok(), &["1 call for approval", "entraclawctl approve"]);
        assert!(rig.api.take().is_empty());

        rig.approve(&waiting, "").ok();
        call.join().unwrap().json();
        assert_eq!(rig.api.take()[0].body, body.as_bytes());
        rig.approve(&waiting, "--json").error("bad_request");

        let again = scope.spawn(|| rig.post(SEND, body));
        rig.approve(&rig.waiting(1)[0], "--deny").ok();
        says(&again.join().unwrap().error(403, "denied"), &["refused"]);
    });
    assert!(rig.api.take().is_empty());
    says(&json!(rig.world.audit("--agent triage")), &["approved POST rec", "refused POST rec"]);
}

#[test]
fn a_hang_up_withdraws_a_call_and_one_agents_queue_is_short() {
    let rig = Rig::new(MAIL);
    let gateway = Gateway::start(&rig.world, "--agent triage");
    let path = format!("/v1/apis/rec{SEND}");
    let calls: Vec<_> =
        (0..8).map(|_| mischief::begin(&gateway, "POST", &path, &[], "{}")).collect();
    let first = rig.waiting(8).remove(0);
    rig.post(SEND, "{}").error(429, "throttled");
    let own = format!("/internal/approvals/{}", first["id"].as_str().unwrap());
    gateway.api("POST", &own, json!({ "approve": true })).error(403, "denied");
    gateway.api("GET", "/internal/approvals", "").error(403, "denied");
    drop(calls);
    rig.waiting(0);
    rig.approve(&first, "--json").error("bad_request");
    assert!(rig.api.take().is_empty());
}

#[test]
fn a_change_that_would_now_refuse_or_redirect_a_call_wins() {
    let reload = |from: &'static str, to: &'static str| {
        move |world: &World| {
            world.edit(from, to);
            world.ctl("reload").ok();
        }
    };
    let other_account = |world: &World| {
        world.sandbox.sign_in_as(BEN);
        world.ctl("login").ok();
        world.ctl(&format!("accounts --default {BEN}")).ok();
    };
    let changes: [&dyn Fn(&World); 5] = [
        &reload("POST /v1.0/me/sendMail", "POST /other"),
        &reload("/root", "/elsewhere"),
        &reload("[agents.triage]", "[agents.triage]\napp = 'web'"),
        &|world| drop(world.ctl("logout").ok()),
        &other_account,
    ];
    for change in changes {
        let rig = Rig::new(MAIL);
        scope(|scope| {
            let call = scope.spawn(|| rig.post(SEND, "{}"));
            let waiting = rig.waiting(1).remove(0);
            change(&rig.world);
            rig.approve(&waiting, "");
            assert!(call.join().unwrap().header("entraclaw-error").is_some());
        });
        assert!(rig.api.take().is_empty());
    }
}

#[test]
fn a_body_that_cannot_be_shown_whole_is_not_asked_about() {
    let rig = Rig::new(MAIL);
    says(&rig.post(SEND, "x".repeat(4_200_000)).error(403, "denied"), &["4 MiB"]);
    rig.send("POST", SEND, &["Content-Encoding: gzip"], "x").error(415, "denied");
    rig.world.error("approve", "bad_request");
}

#[test]
fn an_mcp_cancellation_withdraws_its_own_call_alone() {
    let rig = &Rig::new(TOOLS);
    let in_session = |id: &str, body: Value| {
        rig.send("POST", "", &[JSON, &format!("Mcp-Session-Id: {id}")], body)
    };
    scope(|scope| {
        let [ours, theirs] =
            ["a", "b"].map(|id| scope.spawn(move || in_session(id, tool_call(7, "send"))));
        assert_eq!(rig.waiting(2)[0]["tool"], "send");
        in_session(
            "a",
            json!({ "method": "notifications/cancelled", "params": { "requestId": 7 } }),
        )
        .json();
        says(&ours.join().unwrap().error(403, "denied"), &["cancelled"]);
        rig.world.ctl("reload").ok();
        rig.approve(&rig.waiting(1)[0], "").ok();
        theirs.join().unwrap().json();
    });
}

#[test]
fn one_approval_is_not_for_a_list_of_tool_calls() {
    let rig = Rig::new(TOOLS);
    let gateway = Gateway::start(&rig.world, "--agent triage");
    let body = json!([tool_call(1, "send"), tool_call(2, "send")]).to_string();
    let _call = mischief::begin(&gateway, "POST", "/v1/apis/rec", &[], &body);
    until("the call is judged", || {
        assert_eq!(rig.world.status()["approvals"].as_u64().unwrap_or_default(), 0);
        json!(rig.world.audit("--agent triage")).to_string().contains("denied")
    });
}

#[test]
fn a_change_of_the_agents_sign_in_client_wins() {
    let rig = Rig::new(MAIL);
    let own = format!("[agents.triage]\nclient_id = '{MAIL_CLIENT_ID}'");
    rig.world.edit("[agents.triage]", &own);
    rig.world.write("config.toml", rig.world.read("config.toml").replace("User.Read", "Mail.Read"));
    rig.world.ctl("reload").ok();
    rig.world.ctl("login --agent triage").ok();
    scope(|scope| {
        let call = scope.spawn(|| rig.post(SEND, "{}"));
        let waiting = rig.waiting(1).remove(0);
        rig.world.edit(&own, "[agents.triage]");
        rig.world.ctl("reload").ok();
        rig.approve(&waiting, "");
        says(&call.join().unwrap().error(403, "denied"), &["changed while it waited"]);
    });
}
