//! What an entry of `[apis]` adds to each call.

use super::rig::*;
use crate::support::*;

fn set(rig: &Rig, keys: &str) -> Ran {
    rig.world.edit("[apis.rec]\n", &format!("[apis.rec]\n{keys}\n"));
    rig.world.ctl("reload")
}

#[test]
fn its_headers_go_with_every_call_in_place_of_the_callers() {
    let rig = Rig::new("allow = ['mail.send']\nrecipients = ['*@contoso.com']");
    set(&rig, "headers = { 'X-Team' = 'blue', Prefer = 'a' }").ok();
    let draft = json!({ "toRecipients": super::recipients::to("ben@contoso.com") });
    rig.api.answer("200 OK", draft.to_string());
    let own = ["X-Team: red", "X_Team: red", "Prefer: b"];
    rig.send("POST", "/v1.0/me/messages/a/send", &own, "").json();
    let [read, sent] = &rig.api.take()[..] else { panic!("the draft is read, then sent") };
    assert_eq!(read.header("x-team"), Some("blue"));
    let values = |end| {
        let named = sent.headers.iter().filter(|(name, _)| name.ends_with(end));
        named.map(|(_, value)| &**value).collect::<Vec<_>>()
    };
    assert_eq!([values("team"), values("prefer")], [&["blue"][..], &["a", "b"]]);
}

#[test]
fn its_headers_are_judged() {
    let rig = Rig::new("allow = ['PUT /public/*']");
    set(&rig, "headers = { x-ms-copy-source = '/root/private/a' }").ok();
    says(&rig.send("PUT", "/public/a", &[], "").error(403, "denied"), &["GET /private/a"]);
}

#[test]
fn its_headers_cannot_set_what_the_daemon_owns() {
    let rig = Rig::new(MAIL);
    let config = rig.world.read("config.toml");
    let owned = [
        "Authorization",
        "Host",
        "Cookie",
        "Content-Length",
        "Transfer_Encoding",
        "Connection",
        "Accept-Encoding",
        "Entraclaw-Agent",
        "X-HTTP-Method",
        "X-Original-URL",
    ];
    let owned = owned.map(|name| (format!("{name} = 's3cret'"), "the daemon sets"));
    let others = [
        ("'a b' = 's3cret'", "not a header's name"),
        ("a = 's3cret', A = 'b'", "twice"),
        ("a = \"s3cret\\r\\nHost: b\"", "control character"),
        ("a = 1", "wrong type"),
    ];
    for (header, why) in owned.into_iter().chain(others.map(|(text, why)| (text.into(), why))) {
        let said = set(&rig, &format!("headers = {{ {header} }}")).fails(5);
        says(&said, &["apis.rec.headers.", why]);
        assert!(!said.contains("s3cret"), "{said}");
        rig.world.write("config.toml", &config);
    }
    rig.world.append("[apis.model]\nurl = 'https://localhost'\nsecret_header = 'x-api-key'");
    rig.world.append("headers = { X_Api_Key = 'a' }");
    says(&rig.world.ctl("reload").fails(5), &["the daemon sets"]);
}

#[test]
fn calls_declare_cp1_unless_that_is_turned_off_and_a_handed_token_does_not() {
    let rig = Rig::new(MAIL);
    let declared = || {
        rig.get("/v1.0/me").json();
        let arrived = rig.api.take().remove(0);
        claims(&arrived.header("authorization").unwrap()["Bearer ".len()..])["xms_cc"].take()
    };
    assert_eq!(declared(), json!(["cp1"]));
    assert_eq!(rig.world.claims("User.Read")["xms_cc"], Value::Null);
    set(&rig, "cae = false").ok();
    assert_eq!(declared(), Value::Null);
}
