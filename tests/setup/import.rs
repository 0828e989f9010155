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

/// A cache with a token of this length for each of these made-up people.
fn crowd(people: std::ops::Range<u32>, length: usize) -> String {
    let tokens = people.map(|at| {
        let token = json!({
            "home_account_id": format!("person-{at}.{TENANT_ID}"), "client_id": CLIENT_ID,
            "environment": "127.0.0.1", "secret": "x".repeat(length),
        });
        (at.to_string(), token)
    });
    json!({ "RefreshToken": Value::from_iter(tokens) }).to_string()
}

fn accounts(world: &World) -> usize {
    world.ctl("accounts --json").json()["accounts"].as_array().unwrap().len()
}

#[cfg(target_os = "linux")]
#[test]
fn a_thousand_accounts_take_one_save() {
    use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

    let world = World::signed_in();
    world.write(FILE, crowd(0..1000, 100));
    let watch = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC).unwrap();
    // Like events in a row are merged, so the draft's creation is watched too.
    inotify::add_watch(&watch, &world.home, WatchFlags::CREATE | WatchFlags::MOVED_TO).unwrap();
    world.ctl("import").ok();
    let mut buffer = [std::mem::MaybeUninit::uninit(); 4096];
    let mut events = inotify::Reader::new(&watch, &mut buffer);
    let mut saves = 0;
    while let Ok(event) = events.next() {
        saves += usize::from(event.file_name() == Some(c"store.bin"));
    }
    world.crash();
    assert_eq!((saves, accounts(&world)), (1, 1001));
}

#[test]
fn what_would_make_the_store_too_large_to_read_is_refused_whole() {
    let world = World::signed_in();
    world.write(FILE, crowd(0..1, 200 << 10));
    world.ctl("import").ok();
    world.write(FILE, crowd(1..5, (4 << 20) - (40 << 10)));
    says(&world.error("import", "misconfigured")["message"], &["limit of 16 MiB"]);
    assert_eq!((accounts(&world), &world.status()["store"]["state"]), (2, &json!("open")));
    world.crash();
    assert_eq!(accounts(&world), 2);
    world.token("");
}

#[test]
fn an_old_cache_does_not_take_a_name_from_whoever_has_it_now() {
    let (world, token) = with_a_token();
    world.sandbox.sign_in_as(BEN);
    world.ctl("login").ok();
    world.write(FILE, cache(&[[CLIENT_ID, "127.0.0.1", &token, "1"]]).replace(ANA, BEN));
    world.ctl("import").ok();
    assert_eq!(world.claims(&format!("--account {BEN}"))["oid"], BEN_ID);
}
