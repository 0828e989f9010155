//! Each command is cut off after each of its writes, and run again.

use entraclaw_sandbox::Fault;

use super::tenant::*;
use crate::support::*;

/// Graph makes this write, and then answers nothing until the command has given up.
#[track_caller]
fn cut(world: &World, command: &str, write: usize) {
    world.sandbox.fault(Fault::CutGraph { write: write as u32 });
    world.error(&format!("{command} --yes"), "unavailable");
    world.sandbox.clear_faults();
}

/// Every resumed run must leave as many objects as a whole one, and pass `check`.
fn at_every_write(
    prepare: impl Fn() -> World + Sync,
    command: &str,
    writes: usize,
    check: impl Fn(&World) + Sync,
) {
    let whole = prepare();
    whole.sandbox.reset_journal();
    apply(&whole, command);
    assert_eq!(whole.sandbox.graph_writes().len(), writes);
    let expected = census(&whole);
    at_once(writes, |at| {
        let world = prepare();
        if at > 0 {
            cut(&world, command, at);
        }
        // The worst case: the write is made, its reply is lost, and the next run cannot see it.
        world.sandbox.set_replication_delay(1000);
        cut(&world, command, 1);
        world.ctl("stop").ok();
        let mut resumed = Running::start(&mut world.ctl_command(&format!("{command} --yes")));
        resumed.wait_for("waiting for Entra to replicate");
        world.sandbox.set_replication_delay(0);
        let (code, said) = resumed.finish();
        assert_eq!(code, Some(0), "{said}");
        assert_eq!(census(&world), expected, "cut after write {}", at + 1);
        check(&world);
    });
}

fn is_whole(world: &World, command: &str) {
    changes_nothing(world, command);
    assert_eq!(certificates(world).len(), 1);
}

#[test]
fn the_client() {
    at_every_write(empty, "provision client", 3, |world| {
        changes_nothing(world, "provision client");
        world.ctl("login").ok();
    });
}

#[test]
fn an_agent_that_acts_as_the_user() {
    at_every_write(signed_in, USER, 7, |world| is_whole(world, USER));
}

#[test]
fn an_agent_that_acts_as_itself() {
    at_every_write(empty, SELF, 6, |world| is_whole(world, SELF));
}

#[test]
fn an_agent_with_a_user() {
    at_every_write(empty, AGENT_USERS, 6, |world| is_whole(world, AGENT_USERS));
}

fn with_an_agent() -> World {
    let world = empty();
    apply(&world, AGENT_USERS);
    world
}

#[test]
fn a_deletion() {
    at_every_write(with_an_agent, "provision delete mate", 2, |world| {
        assert!(!world.read("config.toml").contains("agents.mate"));
    });
}

#[test]
fn a_rotation_keeps_a_working_key_throughout() {
    at_once(2, |at| {
        let world = with_an_agent();
        let works = || {
            world.ctl("stop").ok();
            world.token("--agent mate");
        };
        let old = certificates(&world);
        cut(&world, "provision rotate", at + 1);
        works();
        let new = certificates(&world).pop().unwrap();
        apply(&world, "provision rotate");
        assert!(!old.contains(&new));
        assert_eq!(certificates(&world), [new]);
        works();
    });
}

#[test]
fn removing_a_credential_removes_the_key_that_was_to_replace_it() {
    let world = with_an_agent();
    cut(&world, "provision rotate", 1);
    world.ctl("credential remove blueprint").ok();
    says(&world.ctl(&format!("{AGENT_USERS} --dry-run")).ok(), &["make a key"]);
}
