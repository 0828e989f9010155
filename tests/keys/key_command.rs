//! `key_store = "command"`.

use std::fs;

use super::{KEY_IN_A_FILE, SECRET, has_ended, script};
use crate::support::*;

const BY_COMMAND: &str = "key_store = 'command'\nkey_command = ['sh', 'key']";
const OTHER: &str = "another-secret-of-more-than-32-characters";

fn sealed() -> World {
    let world = World::new();
    script(&world, "key", &format!("echo {SECRET}"));
    world.edit(KEY_IN_A_FILE, BY_COMMAND);
    world.ctl("login").ok();
    world
}

fn stored(world: &World) -> Vec<u8> {
    fs::read(world.home.join("store.bin")).unwrap()
}

#[track_caller]
fn survives_a_crash(world: &World, key_store: &str) {
    world.crash();
    world.token("");
    let store = &world.status()["store"];
    assert_eq!((&store["state"], &store["key_store"]), (&json!("open"), &json!(key_store)));
    assert_eq!(world.home.join("store.key").exists(), key_store == "file");
    assert_eq!(stored(world)[10], if key_store == "file" { 1 } else { 2 }, "the format's version");
}

#[test]
fn a_reload_moves_the_key_to_a_command_to_another_and_back() {
    let world = World::signed_in();
    script(&world, "key", &format!("echo {SECRET}"));
    let other = script(&world, "other", &format!("echo {OTHER}"));
    let other = format!("key_store = 'command'\nkey_command = {other}");
    for (from, to, place) in [
        (KEY_IN_A_FILE, BY_COMMAND, "command"),
        (BY_COMMAND, &other, "command"),
        (&other, KEY_IN_A_FILE, "file"),
    ] {
        world.edit(from, to);
        world.ctl("reload").ok();
        survives_a_crash(&world, place);
        world.ctl("doctor").ok();
    }
}

#[test]
fn with_no_daemon_the_key_moves_at_the_next_start() {
    let world = sealed();
    world.ctl("stop").ok();
    world.edit(BY_COMMAND, KEY_IN_A_FILE);
    says(&world.error("token", "store_locked"), &["config.toml does not have", "put it back"]);
    world.edit(KEY_IN_A_FILE, &format!("{KEY_IN_A_FILE}\nkey_command = ['sh', 'key']"));
    world.ctl("stop").ok();
    world.token("");
    until("it has moved", || world.status()["store"]["key_store"] == "file");
    survives_a_crash(&world, "file");
    says(&world.ctl("doctor").ok(), &["`key_command` is not used"]);
}

#[test]
fn the_first_line_counts_however_it_is_printed() {
    let world = sealed();
    world.write("key", "cat printed");
    let utf16 = format!("\u{feff}{SECRET}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for printed in [
        SECRET.into(),
        format!("\u{feff} {SECRET} \r\nlogin: ana\r\n").into_bytes(),
        [SECRET.as_bytes(), b"\nnote: caf\xe9\n"].concat(),
        utf16,
    ] {
        world.ctl("stop").ok();
        world.write("printed", printed);
        world.token("");
    }
}

#[test]
fn a_command_that_fails_or_prints_something_else_leaves_the_store_alone() {
    let world = sealed();
    world.ctl("stop").ok();
    let before = stored(&world);
    for (text, part) in [
        (format!("set -x; echo {SECRET}; echo vault is locked >&2; exit 1"), "vault is locked"),
        (format!("echo {OTHER}"), "does not open the store"),
        (format!("echo; echo {SECRET}"), "32 or more"),
        ("echo short".into(), "32 or more"),
        ("yes".into(), "over 64 KiB"),
    ] {
        world.write("key", text);
        for command in ["token", "login"] {
            let error = world.error(command, "store_locked");
            says(&error, &["`key_command`", part]);
            assert!(!error.to_string().contains(SECRET), "{error}");
        }
        says(&world.ctl("doctor").stdout, &["FAIL  keyring", part]);
        assert_eq!(world.status()["store"]["state"], "locked");
        world.token("--agent service");
    }
    assert_eq!(stored(&world), before);
    assert!(!world.read("daemon.log").contains(SECRET));
    world.write("key", format!("echo {SECRET}"));
    world.token("");
}

#[test]
fn a_store_whose_secret_is_gone_for_good_is_given_up_by_logout_of_all() {
    let world = sealed();
    world.ctl("stop").ok();
    world.write("key", format!("echo {OTHER}"));
    world.ctl("logout --all").ok();
    world.ctl("login").ok();
    survives_a_crash(&world, "command");
    says(&world.ctl("doctor").ok(), &["was set aside"]);
}

#[test]
fn nothing_is_sealed_by_a_command_that_fails_or_is_never_the_same() {
    for (text, part) in
        [("exit 1", "failed"), (&format!("echo {OTHER}$$"), "something else each time")]
    {
        let world = World::signed_in();
        script(&world, "key", text);
        world.edit(KEY_IN_A_FILE, BY_COMMAND);
        (0..2).for_each(|_| says(&world.error("reload", "store_locked"), &[part]));
        says(&world.status()["warnings"], &["has not been moved"]);
        survives_a_crash(&world, "file");
    }
}

#[test]
fn a_new_command_that_fails_is_warned_of_and_the_former_one_still_opens_the_store() {
    let world = sealed();
    for new in ["key_store = 'command'\nkey_command = ['false']", "key_store = 'auto'"] {
        world.edit(BY_COMMAND, new);
        world.error("reload", "store_locked");
        says(&world.status()["warnings"], &["will not open after a restart"]);
        world.token("--force-refresh");
        world.edit(new, BY_COMMAND);
        survives_a_crash(&world, "command");
    }
}

#[test]
fn a_move_that_is_cut_off_at_any_step_loses_nothing() {
    // The command kills the daemon at its first run or its second.
    for run in ["x", "xx"] {
        let world = World::signed_in();
        let cut =
            format!("printf x >>runs; [ $(cat runs) != {run} ] || kill -9 $PPID; echo {SECRET}");
        script(&world, "key", &cut);
        world.edit(KEY_IN_A_FILE, BY_COMMAND);
        let killed = world.pid();
        world.ctl("reload");
        world.token("");
        assert_ne!(world.pid(), killed);
        world.ctl("reload").ok();
        survives_a_crash(&world, "command");
    }
    // The new key is there, and the store is not written.
    let world = sealed();
    world.block_saves();
    world.edit("key_store = 'command'", KEY_IN_A_FILE);
    world.ctl("reload").fails(5);
    world.crash();
    world.allow_saves();
    world.token("");
    world.ctl("reload").ok();
    survives_a_crash(&world, "file");
    // The store is written, and the old key is still there.
    let old_key = world.read("store.key");
    world.edit(KEY_IN_A_FILE, "key_store = 'command'");
    world.ctl("reload").ok();
    world.write("store.key", old_key);
    world.crash();
    world.token("");
}

#[test]
fn a_slow_command_holds_up_no_app_and_its_late_answer_counts() {
    let world = sealed();
    world.ctl("stop").ok();
    world.write(
        "key",
        format!("echo $$ >pid; until [ -e answer ]; do sleep 0.05; done; echo {SECRET}"),
    );
    world.token("--agent service");
    says(&world.error("token", "store_locked"), &["`key_command` has not finished"]);
    world.write("answer", "");
    world.token("");

    world.ctl("stop").ok();
    ["answer", "pid"].iter().for_each(|name| fs::remove_file(world.home.join(name)).unwrap());
    world.ctl("start").ok();
    until("it runs", || fs::read(world.home.join("pid")).is_ok_and(|pid| pid.ends_with(b"\n")));
    world.ctl("stop").ok();
    until("it ends with the daemon", || has_ended(&world, "pid"));
}

#[test]
fn a_move_that_was_taken_back_while_its_command_ran_is_not_made() {
    let world = World::signed_in();
    let key = world.read("store.key");
    script(
        &world,
        "key",
        &format!("printf x >>runs; until [ -e answer ]; do sleep 0.05; done; echo {SECRET}"),
    );
    world.edit(KEY_IN_A_FILE, BY_COMMAND);
    says(&world.error("reload", "store_locked"), &["has not finished"]);
    world.edit(BY_COMMAND, "");
    world.ctl("reload").ok();
    world.write("answer", "");
    until("the command has run twice", || world.read("runs") == "xx");
    // This waits for the move to end. Had that been made, the way back would bring a new key.
    world.prepend(KEY_IN_A_FILE);
    world.ctl("reload").ok();
    assert_eq!(world.read("store.key"), key);
    world.token("--force-refresh");
    survives_a_crash(&world, "file");
}

#[test]
fn a_command_at_a_prompt_holds_up_no_save_and_its_move_keeps_what_was_saved() {
    let world = World::signed_in();
    world.sandbox.sign_in_as(BEN);
    world.ctl("login").ok();
    let prompt = format!("touch asked; until [ -e answer ]; do sleep 0.05; done; echo {SECRET}");
    script(&world, "key", &prompt);
    world.edit(KEY_IN_A_FILE, BY_COMMAND);
    let reload = Running::start(&mut world.ctl_command("reload"));
    until("it asks", || world.home.join("asked").exists());

    let before = stored(&world);
    world.token("--force-refresh");
    assert_ne!(stored(&world), before);
    world.ctl(&format!("logout {BEN}")).ok();
    assert_eq!(world.status()["store"]["state"], "open");

    world.write("answer", "");
    reload.finish();
    world.ctl("reload").ok();
    survives_a_crash(&world, "command");
    assert_eq!(world.status()["accounts"].as_array().unwrap().len(), 1);
}

#[test]
fn a_command_ends_when_the_daemon_is_killed() {
    let world = sealed();
    world.ctl("stop").ok();
    world.write("key", "echo $$ >new; mv new pid; exec sleep 120");
    let daemon = world.daemon(&mut world.command(DAEMON));
    until("it runs", || world.home.join("pid").exists());
    drop(daemon);
    until("it has ended", || has_ended(&world, "pid"));
}
