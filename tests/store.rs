//! The store: what may go wrong with it, and what must keep opening.

use std::fs;

use crate::support::*;

fn set_aside(world: &World) -> Vec<Vec<u8>> {
    let files = fs::read_dir(&world.home).unwrap().flatten();
    let aside =
        files.filter(|file| file.file_name().to_string_lossy().starts_with("store.bin.damaged-"));
    aside.map(|file| fs::read(file.path()).unwrap()).collect()
}

#[test]
fn a_damaged_store_is_reported_and_set_aside_never_deleted() {
    let world = World::signed_in();
    type Damage = fn(&World, Vec<u8>) -> Vec<u8>;
    let cases: [(Damage, &str); 4] = [
        (|_, whole| whole[..whole.len() / 2].to_vec(), "login"),
        (|_, whole| vec![0; whole.len()], "login"),
        (|world, whole| (world.write("store.key", "A".repeat(43)), whole).1, "login"),
        (|world, whole| (fs::remove_file(world.home.join("store.key")), whole).1, "logout --all"),
    ];
    for (at, (damage, remedy)) in cases.into_iter().enumerate() {
        world.ctl("stop").ok();
        let damaged = damage(&world, fs::read(world.home.join("store.bin")).unwrap());
        world.write("store.bin", &damaged);
        says(&world.error("token", "login_required")["message"], &["is damaged"]);
        says(&world.ctl("status").ok(), &["Store      damaged", "Next       entraclawctl login"]);
        world.token("--agent service");

        world.ctl(remedy).ok();
        assert!(set_aside(&world).contains(&damaged) && set_aside(&world).len() == at + 1);
        assert_eq!(world.status()["store"]["state"], "open");
    }
    world.ctl("login").ok();
    world.crash();
    world.token("");
}

#[test]
fn a_newer_store_is_left_untouched() {
    let world = World::new();
    let newer = b"entraclaw\x00\x02 laid out in some new way";
    world.write("store.bin", newer);
    for command in ["token", "login", "logout --all"] {
        says(&world.error(command, "misconfigured"), &["format version 2", "upgrade"]);
    }
    assert_eq!(fs::read(world.home.join("store.bin")).unwrap(), newer);
}

#[test]
fn while_writes_fail_tokens_are_served_and_the_old_store_stays_whole() {
    let world = World::signed_in();
    let (store, blocker) = (world.home.join("store.bin"), world.home.join("store.bin.new"));
    let before = fs::read(&store).unwrap();
    // A folder in the way fails every write, for any user on any system.
    fs::create_dir(&blocker).unwrap();
    world.token("Mail.Read");
    says(&world.ctl("status").ok(), &["Store      unsaved", "cannot write"]);
    assert_eq!(fs::read(&store).unwrap(), before);

    fs::remove_dir(&blocker).unwrap();
    until("it saves unaided", || world.status()["store"]["state"] == "open");
    world.crash();
    world.token("Mail.Read");
    let requests = world.sandbox.token_requests();
    assert_eq!(requests[1].field("refresh_token").unwrap(), requests[0].reply["refresh_token"]);

    fs::create_dir(&blocker).unwrap();
    says(&world.error("logout", "misconfigured")["message"], &["a restart would undo that"]);
    world.error("token Mail.Read", "login_required");
}

#[cfg(unix)]
#[test]
fn a_full_disk_stops_no_token() {
    let world = World::signed_in();
    world.ctl("stop").ok();
    let before = fs::read(world.home.join("store.bin")).unwrap();
    let _daemon =
        world.daemon(world.command("sh").args(["-c", "ulimit -f 0; exec \"$0\"", DAEMON]));
    world.token("");
    assert_eq!(world.status()["store"]["state"], "unsaved");
    assert_eq!(fs::read(world.home.join("store.bin")).unwrap(), before);
}

#[cfg(target_os = "linux")]
#[test]
fn with_no_keyring_auto_uses_a_file_and_says_so_and_keyring_refuses() {
    let world = World::new();
    world.edit("\"file\"", "\"keyring\"");
    world.error("login", "store_locked");
    assert!(!world.home.join("store.key").exists() && world.sandbox.counters().device_code == 0);
    world.edit("\"keyring\"", "\"auto\"");
    world.ctl("reload").ok();
    says(&world.ctl("login").stderr, &["store.key", "not in a keyring"]);
    assert_eq!(world.status()["store"]["key_store"], "file");
    world.edit("\"auto\"", "\"keyring\"");
    world.error("reload", "store_locked");
    world.edit("secret_file = \"web.secret\"", "");
    world.ctl_with("credential set web", WEB_SECRET).ok();
    says(&world.status()["warnings"], &["has not been moved"]);
}

/// Under Wine. On a real Windows it would leave an entry in the user's Credential Manager.
#[cfg(windows)]
#[test]
#[ignore = "writes to Credential Manager"]
fn the_key_alone_goes_to_credential_manager() {
    let world = World::new();
    world.edit("\"file\"", "\"auto\"");
    world.ctl("login").ok();
    world.crash();
    world.token("");
    assert_eq!(world.status()["store"]["key_store"], "keyring");
    assert!(!world.home.join("store.key").exists());
    world.edit("\"auto\"", "\"file\"");
    world.ctl("reload").ok();
    assert_eq!(world.status()["store"]["key_store"], "file");
}

/// This test stays for good, and so do its files. Their keys and tokens are throwaway ones.
#[test]
fn a_store_of_format_1_opens_whole() {
    let world = World::new();
    let sample = |name: &str| {
        fs::read(format!("{}/tests/stores/v1/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    ["store.bin", "store.key"].iter().for_each(|name| world.write(name, sample(name)));
    world.edit("secret_file = \"web.secret\"", "");
    world.edit("certificate_file = \"blueprint.pem\"", "");
    world
        .sandbox
        .add_certificate(BLUEPRINT_ID, &String::from_utf8(sample("blueprint.crt")).unwrap());
    world.token("--agent service");
    world.token("--agent autonomous");

    // The sign-ins were made at a sandbox on this port, to which nothing is sent here.
    world.edit(
        &format!("authority_host = \"{}", world.sandbox.url()),
        "authority_host = \"https://127.0.0.1:44301",
    );
    world.ctl("reload").ok();
    let account = |id: &str, username: &str, state: &str, default: bool| json!({ "id": format!("{id}.{TENANT_ID}"), "username": username, "tenant": TENANT_ID, "state": state, "default": default });
    let accounts =
        [account(ANA_ID, ANA, "signed_in", true), account(BEN_ID, BEN, "login_required", false)];
    assert_eq!(world.status()["accounts"], json!(accounts));
}
