//! Caches written here. The interop tests have real MSAL write them.

use crate::support::*;

const FILE: &str = "token_cache.bin";

/// A world in which no one is signed in, and a refresh token of Ana's that works.
fn with_a_token() -> (World, String) {
    let world = World::new();
    world.ctl("login").ok();
    let reply = json!(world.sandbox.token_requests().pop().unwrap())["reply"].take();
    world.ctl("logout").ok();
    (world, reply["refresh_token"].as_str().unwrap().into())
}

/// Ana's tokens: each one's client, host, secret and time.
fn cache(tokens: &[[&str; 4]]) -> String {
    let account = format!("{ANA_ID}.{TENANT_ID}");
    let tokens = tokens.iter().enumerate().map(|(at, [client, host, secret, time])| {
        let token = json!({
            "home_account_id": account, "client_id": client, "environment": host, "secret": secret,
            "last_modification_time": time,
        });
        (at.to_string(), token)
    });
    let entry = json!({ "home_account_id": account, "username": ANA, "realm": "organizations" });
    let cache =
        json!({ "RefreshToken": Value::from_iter(tokens), "Account": { "a": entry }, "New": 1 });
    format!("{cache:#}\n")
}

#[test]
fn the_newest_token_of_our_client_is_taken_and_the_rest_explained() {
    let (world, token) = with_a_token();
    let cache = cache(&[
        [CLIENT_ID, "127.0.0.1", "older", "999"],
        [CLIENT_ID, "127.0.0.1", &token, "1000"],
        [WEB_ID, "127.0.0.1", "another client's", "2000"],
        [CLIENT_ID, "login.example", "another cloud's", "3000"],
    ]);
    world.write(FILE, &cache);
    let ran = world.ctl("import");
    says(&ran.ok(), &[&format!("Imported {ANA}"), "newer sign-in", WEB_ID, "login.example"]);
    says(&ran.stderr, &["remove it", FILE]);
    assert!(!format!("{ran:?}").contains(&token));
    assert_eq!(world.read(FILE), cache);
    world.crash();
    assert_eq!(world.claims("--agent reviewer")["oid"], ANA_ID);
}

#[test]
fn a_working_sign_in_is_kept_and_an_ended_one_replaced() {
    let world = World::signed_in();
    world.write(FILE, cache(&[[CLIENT_ID, "127.0.0.1", "dead", "1"]]));
    says(&world.ctl("import").ok(), &["signed in here already"]);
    world.token("");
    world.sandbox.revoke_sign_ins(ANA);
    world.error("token --force-refresh", "login_required");
    assert_eq!(world.ctl("import --json").json()["imported"], json!([ANA]));
}

#[test]
fn a_cache_that_powershell_copied_is_read() {
    let (world, token) = with_a_token();
    let text = format!("\u{feff}{}", cache(&[[CLIENT_ID, "127.0.0.1", &token, "1"]]));
    let wide = text.replace('\n', "\r\n");
    world.write("copy.json", wide.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    Ran::of(world.ctl_command("import copy.json").current_dir(&world.home), b"").ok();
    world.token("");
}

#[test]
fn what_is_no_cache_is_refused_without_being_quoted() {
    let world = World::new();
    says(&world.error("import", "bad_request"), &["there is no", FILE]);
    for (contents, named) in [
        (&br#"{"RefreshToken": {"a": "hunter2"}}"#[..], "not an MSAL cache"),
        (b"{\n\"RefreshToken\": {\"a\": {\"secret\": \"hunter2", "line 2"),
        (br#"{"access_token": "hunter2"}"#, "not an MSAL cache"),
        (b"{\"caf\xe9\": \"hunter2\"}", "neither UTF-8 nor UTF-16"),
        (b"\x01\0\0\0\xd0\x8c\x9d\xdfhunter2", "Windows"),
    ] {
        world.write(FILE, contents);
        let error = world.error("import", "bad_request");
        says(&error, &[named]);
        assert!(!error.to_string().contains("hunter2"));
    }
    assert!(!world.home.join("store.bin").exists());
}
