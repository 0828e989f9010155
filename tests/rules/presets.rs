//! Presets, and the scopes that they need.

use super::rig::*;
use crate::support::recorder::Recorder;
use crate::support::*;

#[test]
fn a_preset_covers_the_users_own_names_and_a_batch_and_a_denial_names_the_next() {
    let rig = Rig::new("allow = ['mail.read']");
    let id = rig.world.claims("User.Read")["oid"].as_str().unwrap().to_owned();
    for user in ["me".into(), format!("users/{id}"), format!("users('{}')", ANA.to_uppercase())] {
        rig.get(&format!("/v1.0/{user}/mailFolders('inbox')/messages")).json();
    }
    rig.get(&format!("/v1.0/users/{BEN}/messages")).error(403, "denied");
    rig.get("/beta/me/messages").error(403, "denied");
    let batch = |url: &str| json!({ "requests": [{ "id": "1", "method": "GET", "url": url, "depends_on": [] }] });
    rig.post("/v1.0/$batch", batch(&format!("/users/{id}/messages"))).json();
    rig.post("/v1.0/$batch", batch(&format!("{}/root/v1.0//me/messages", rig.api.origin))).json();
    rig.post("/v1.0/$batch", batch("https://elsewhere.example/v1.0/me/messages"))
        .error(403, "denied");
    let denial = rig.post("/v1.0/$batch", batch("/me/events")).error(403, "denied");
    assert_eq!(rig.api.take().len(), 5);

    assert_eq!(denial["hint"], "entraclawctl agent allow triage --api rec --allow calendar.read");
    rig.world.follow(&denial);
    rig.get("/v1.0/me/events").json();
    let hint = &rig.send("DELETE", "/v1.0/me/contacts/AAMk", &[], "").error(403, "denied")["hint"];
    says(hint, &["--allow 'DELETE /v1.0/me/contacts/*'"]);
}

#[test]
fn under_files_read_the_daemon_fetches_the_content_with_no_token() {
    let rig = Rig::new("allow = ['files.read', 'GET /v1.0/sites/**']");
    let storage = Recorder::start();
    storage.answer("206 Partial Content\r\nset-cookie: a=b", "ell");
    rig.api.answer(&format!("302 Found\r\nlocation: {}/file?tempauth=s3cret", storage.origin), "");
    let reply = rig.send(
        "GET",
        "/v1.0/me/drive/root:/a.txt:/content",
        &["Range: bytes=1-3", "X-Own: 1"],
        "",
    );
    assert_eq!((reply.status, &*reply.body, reply.header("set-cookie")), (206, "ell", None));
    let fetched = storage.take().remove(0);
    let headers = ["range", "authorization", "x-own"].map(|name| fetched.header(name));
    assert_eq!(
        (&*fetched.target, headers),
        ("/file?tempauth=s3cret", [Some("bytes=1-3"), None, None])
    );

    assert_eq!(rig.get("/v1.0/sites/a/drive/items/b/content").status, 302);
    assert_eq!(rig.get("/v1.0/me/drive/items/b").status, 302);
    assert!(storage.take().is_empty());
    assert!(!json!(rig.world.audit("")).to_string().contains("s3cret"));
}

#[test]
fn the_scopes_that_a_sign_in_lacks_are_named_until_login_has_asked_for_them() {
    let world = World::signed_in();
    world.ctl("agent add helper --network open --allow mail.read --allow tasks.read").ok();
    let lacking = || {
        world.ctl("agents --json").json()["agents"]
            .as_array()
            .unwrap()
            .iter()
            .find(|it| it["name"] == "helper")
            .unwrap()["lacking_scopes"]
            .clone()
    };
    says(&lacking(), &["Tasks.Read"]);
    says(
        &world.ctl("agents").ok(),
        &["an admin must consent to", "entraclawctl login --agent helper"],
    );
    says(&world.ctl("doctor").stdout, &["FAIL  scopes helper", "Tasks.Read"]);
    let refused = world.ctl("call graph /v1.0/me/todo/lists --agent helper");
    for said in [&refused.stdout, &refused.stderr] {
        says(said, &["lacks Tasks.Read", "entraclawctl login --agent helper"]);
    }

    world.ctl("login --agent helper").ok();
    assert_eq!(lacking(), json!([]));
    world.ctl("call graph /v1.0/me/todo/lists --agent helper").ok();
    says(&world.ctl("doctor").stdout, &["ok    scopes helper"]);
}

#[test]
fn the_manual_has_the_table_that_the_command_prints() {
    let page = include_str!("../../docs/rules.md");
    let listed = World::new().ctl("agent presets --json").json();
    let presets = listed["presets"].as_array().unwrap();
    assert_eq!(presets.len(), 15);
    for preset in presets {
        let marked = |scope: &Value| {
            let mark =
                if preset["admin_scopes"].as_array().unwrap().contains(scope) { "†" } else { "" };
            format!("`{}`{mark}", scope.as_str().unwrap())
        };
        let scopes: Vec<_> = preset["scopes"].as_array().unwrap().iter().map(marked).collect();
        let [name, about] = ["name", "about"].map(|key| preset[key].as_str().unwrap());
        says(page, &[&format!("| `{name}` | {about} | {} |", scopes.join(", "))]);
    }
}

#[test]
fn each_request_in_a_batch_of_the_python_sdk_is_judged() {
    let rig = Rig::new("allow = ['mail.read', 'mail.send']\nrecipients = ['*@contoso.com']");
    let version = format!("{}/root/v1.0", rig.api.origin);
    let batch = |path: &str, address: &str| {
        let mail = json!({ "message": { "toRecipients": super::recipients::to(address) } });
        json!({ "requests": [
            { "id": "1", "method": "GET", "url": format!("{version}{path}"), "depends_on": [],
                "headers": { "accept": "application/json" }, "body": null },
            { "id": "2", "method": "POST", "url": format!("{version}/users/me-token-to-replace/sendMail"),
                "depends_on": ["1"], "headers": { "content-type": "application/json" }, "body": mail },
        ] })
    };
    let sound = batch("/me/messages?%24top=1", "ben@contoso.com");
    rig.post("/v1.0/$batch", &sound).json();
    for (path, address, why) in [
        ("/me/events", "ben@contoso.com", "calendar.read"),
        ("/me/messages", "eve@evil.example", "eve@evil.example"),
    ] {
        says(&rig.post("/v1.0/$batch", batch(path, address)).error(403, "denied"), &[why]);
    }
    let bodies: Vec<_> = rig.api.take().into_iter().map(|arrived| arrived.body).collect();
    assert_eq!(bodies, [sound.to_string().into_bytes()]);
}

#[test]
fn a_compressed_body_that_must_be_read_gets_the_415_that_brings_a_plain_one() {
    let rig = Rig::new(
        "allow = ['mail.send', 'files.write']\nask = ['tasks.write']\nrecipients = ['*@contoso.com']",
    );
    let send = |method, path| rig.send(method, path, &[JSON, "Content-Encoding: gzip"], "packed");
    for path in ["/v1.0/me/sendMail", "/v1.0/$batch", "/v1.0/me/todo/lists"] {
        says(&send("POST", path).error(415, "denied"), &["compressed"]);
    }
    send("POST", "/v1.0/me/events").error(403, "denied");
    assert!(rig.api.take().is_empty());
    rig.send("PUT", "/v1.0/me/drive/root:/a.txt:/content", &["Content-Encoding: gzip"], "packed")
        .json();
}

#[test]
fn graphs_own_links_pass_and_a_hint_is_narrow_or_says_that_it_is_not() {
    let rig = Rig::new("allow = ['profile.read', 'files.read', 'calendar.read']");
    for path in
        ["/me/drive/delta(token=12ab)", "/drives/d/delta", "/me/calendarGroup/calendars/c/events"]
    {
        rig.get(&format!("/v1.0{path}")).json();
    }
    let denial = |method, path| rig.send(method, path, &[], "").error(403, "denied");
    for (method, path) in
        [("GET", "/v1.0/me?$expand=manager"), ("POST", "/v1.0/me/events?$expand=extensions")]
    {
        says(&denial(method, path)["message"], &["ALL below the path", "leave out $expand"]);
    }
    let channel = "/v1.0/teams/1/channels/19:4a95f7d8db4c4e7f@thread.tacv2/messages";
    says(&denial("GET", channel)["hint"], &["'GET /v1.0/teams/*/channels/*/messages'"]);
}
