//! Keys that a command holds. The real devices are in `manual/keys.rs`.

mod chain;
mod credentials;
#[cfg(unix)]
mod key_command;
#[cfg(unix)]
mod signer;

use crate::support::*;

const KEY_IN_A_FILE: &str = "key_store = \"file\"";
const SECRET: &str = "7Qw1mZ0cVb5nXr8TtYk2LpHs4DfGj6Ue9AoIi3NxCvM=";

/// A value for `config.toml`, which runs the file `name` in the home as a shell's script.
#[cfg(unix)]
fn script(world: &World, name: &str, text: &str) -> String {
    world.write(name, text);
    format!("['sh', '{name}']")
}

/// Whether the process whose ID is in the file `name` has ended.
#[cfg(unix)]
fn has_ended(world: &World, name: &str) -> bool {
    let pid = world.read(name).trim().parse().unwrap();
    // A container's first process may collect no orphan.
    let is_zombie =
        std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| stat.contains(") Z"));
    is_zombie
        || rustix::process::test_kill_process(rustix::process::Pid::from_raw(pid).unwrap()).is_err()
}

fn header(token: &str) -> Value {
    entraclaw_common::jwt::Claims::header_of(token).unwrap().0.into()
}

#[test]
fn a_wrong_setting_is_refused_by_name() {
    let certificate = "certificate_file = \"blueprint.pem\"";
    let secret = "secret_file = \"web.secret\"";
    for (at, instead, parts) in [
        (KEY_IN_A_FILE, "key_store = 'command'".into(), ["key_store", "`key_command` is missing"]),
        (KEY_IN_A_FILE, "key_command = ['x']".into(), ["key_command", "needs `key_store`"]),
        (
            KEY_IN_A_FILE,
            "key_store = 'command'\nkey_command = 'pass show x'".into(),
            ["key_command", "not a list"],
        ),
        (
            KEY_IN_A_FILE,
            "key_store = 'command'\nkey_command = []".into(),
            ["key_command", "no program"],
        ),
        (
            certificate,
            format!("{certificate}\nsign_command = ['x', 1]"),
            ["sign_command", "not a list"],
        ),
        (
            certificate,
            format!("{certificate}\nsign_command = ['']"),
            ["sign_command", "no program"],
        ),
        (
            certificate,
            format!("{certificate}\nkey_file = 'k'\nsign_command = ['x']"),
            ["sign_command", "key_file"],
        ),
        (secret, "sign_command = ['x']".into(), ["sign_command", "needs `certificate_file`"]),
        (
            secret,
            format!("{secret}\nsend_certificate_chain = true"),
            ["send_certificate_chain", "needs a certificate"],
        ),
    ] {
        let world = World::new();
        world.edit(at, &instead);
        says(&world.error("start", "misconfigured")["message"], &parts);
    }
}

/// This test stays for good, and so do its files. Their keys and secrets are throwaway ones.
#[test]
fn a_store_of_format_2_opens_whole() {
    let world = World::new();
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stores/v2/store.bin");
    world.write("store.bin", std::fs::read(sample).unwrap());
    world.write("secret", SECRET);
    let print = if cfg!(windows) { "['cmd', '/c', 'type', 'secret']" } else { "['cat', 'secret']" };
    world.edit(KEY_IN_A_FILE, &format!("key_store = 'command'\nkey_command = {print}"));
    world.edit("secret_file = \"web.secret\"", "");
    world.token("--agent service");

    // The sign-in was made at a sandbox on this port, to which nothing is sent here.
    let authority = format!("authority_host = \"{}", world.sandbox.url());
    world.edit(&authority, "authority_host = \"https://127.0.0.1:44301");
    world.ctl("reload").ok();
    let account = &world.status()["accounts"][0];
    assert_eq!((&account["username"], &account["state"]), (&json!(ANA), &json!("signed_in")));
}
