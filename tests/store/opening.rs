//! Stores that do not open, and those that must keep opening.

use std::fs;

use super::{delete, set_aside, stored};
use crate::support::*;

#[test]
fn a_damaged_store_is_reported_and_set_aside_never_deleted() {
    let world = World::signed_in();
    type Damage = fn(&World, Vec<u8>) -> Vec<u8>;
    let cases: [(Damage, &str); 3] = [
        (|_, whole| whole[..whole.len() / 2].to_vec(), "login"),
        (|_, whole| vec![0; whole.len()], "logout --all"),
        (|world, whole| (world.write("store.key", "A".repeat(43)), whole).1, "login"),
    ];
    for (at, (damage, remedy)) in cases.into_iter().enumerate() {
        world.ctl("stop").ok();
        let damaged = damage(&world, stored(&world));
        world.write("store.bin", &damaged);
        says(&world.error("token", "login_required")["message"], &["is damaged"]);
        says(&world.ctl("status").ok(), &["Store      damaged", "Next       entraclawctl login"]);
        world.token("--agent service");

        world.ctl(remedy).ok();
        let aside = set_aside(&world, "store.bin");
        assert!(aside.contains(&damaged) && aside.len() == at + 1);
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
fn a_store_whose_key_is_missing_waits_for_it() {
    let world = World::signed_in();
    world.edit("secret_file = \"web.secret\"", "");
    let key = world.read("store.key");
    let store = stored(&world);
    let losses: [fn(&World); 2] =
        [|world| delete(world, "store.key"), |world| world.write("store.key", "")];
    for lose in losses {
        world.ctl("stop").ok();
        lose(&world);
        for command in ["token", "login", "credential set web", &format!("logout {ANA}")] {
            let error =
                world.ctl_with(&format!("--json {command}"), WEB_SECRET).error("store_locked");
            says(&error, &["store.key", "logout --all"]);
        }
        assert_eq!(world.status()["store"]["state"], "locked");
        assert_eq!(stored(&world), store);
    }
    world.write("store.key", key);
    world.token("");
}

#[test]
fn logout_of_all_gives_it_up_and_doctor_tells_how_to_bring_it_back() {
    let world = World::signed_in();
    world.ctl("stop").ok();
    let key = world.read("store.key");
    let store = stored(&world);
    delete(&world, "store.key");
    world.ctl("logout --all").ok();
    assert_eq!(set_aside(&world, "store.bin"), [&store[..]]);
    says(&world.ctl("audit").ok(), &["set the store aside"]);
    world.ctl("login").ok();
    says(&world.ctl("doctor").ok(), &["warn  store", "store.bin.damaged-", "rename it store.bin"]);

    world.ctl("logout").ok();
    world.ctl("stop").ok();
    world.write("store.bin", store);
    world.write("store.key", key);
    world.token("");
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
