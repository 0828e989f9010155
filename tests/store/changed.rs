//! The store's files change under a running daemon.

use super::{delete, set_aside, stored};
use crate::support::*;

/// Ana has signed in since the backup, which has Ben alone, was made.
fn with_a_backup() -> (World, Vec<u8>) {
    let world = World::new();
    world.sandbox.sign_in_as(BEN);
    world.ctl("login").ok();
    let backup = stored(&world);
    world.ctl("logout").ok();
    world.sandbox.sign_in_as(ANA);
    world.ctl("login").ok();
    (world, backup)
}

#[test]
fn a_deleted_file_is_written_again_by_a_renewal_by_status_and_by_stop() {
    let world = World::signed_in();
    for names in [&["store.key"][..], &["store.bin"], &["store.key", "store.bin"]] {
        for command in ["token Mail.Read", "status", "stop"] {
            names.iter().for_each(|name| delete(&world, name));
            world.ctl(command).ok();
            assert!(names.iter().all(|name| world.home.join(name).exists()), "{command}");
            world.ctl("stop --force").ok();
            assert_eq!(world.claims("")["oid"], ANA_ID);
        }
    }
}

#[cfg(unix)]
#[test]
fn a_deleted_key_is_written_again_when_the_system_stops_the_daemon() {
    let world = World::new();
    let daemon = world.daemon(&mut world.command(DAEMON));
    world.ctl("login").ok();
    delete(&world, "store.key");
    daemon.signal(rustix::process::Signal::TERM);
    daemon.finish();
    world.token("");
}

#[test]
fn a_replaced_key_is_written_again_and_the_other_is_kept() {
    let world = World::signed_in();
    let other = "A".repeat(43);
    world.write("store.key", &other);
    world.token("");
    assert_eq!(set_aside(&world, "store.key"), [other.as_bytes()]);
    world.crash();
    world.token("");
}

#[test]
fn a_backup_that_is_put_back_is_kept_and_reported_and_can_be_used() {
    let (world, backup) = with_a_backup();
    world.write("store.bin", &backup);
    assert_eq!(world.claims("")["oid"], ANA_ID);
    says(&world.ctl("status").ok(), &["Store      unsaved", "was replaced", "stop --force"]);
    for command in ["login", "logout --all", "stop"] {
        says(&world.error(command, "misconfigured")["message"], &["was replaced"]);
    }
    world.ctl("stop --force").ok();
    assert_eq!(stored(&world), backup);
    assert_eq!(world.claims("")["oid"], BEN_ID);
}

#[test]
fn a_backup_is_reported_before_any_renewal_and_moving_it_away_keeps_what_the_daemon_holds() {
    let (world, backup) = with_a_backup();
    world.write("store.bin", &backup);
    says(&world.status()["store"]["problem"]["hint"], &["move the file away"]);
    delete(&world, "store.bin");
    world.ctl("stop").ok();
    assert_eq!(world.claims("")["oid"], ANA_ID);
}

#[test]
fn a_backup_that_came_without_its_key_gets_it() {
    let (world, backup) = with_a_backup();
    world.write("store.bin", &backup);
    delete(&world, "store.key");
    world.ctl("stop --force").ok();
    assert_eq!(world.claims("")["oid"], BEN_ID);
}

#[test]
fn another_homes_store_and_key_are_both_left_alone() {
    let world = World::signed_in();
    let other = World::signed_in();
    world.write("store.bin", stored(&other));
    world.write("store.key", other.read("store.key"));
    world.token("");
    world.ctl("stop --force").ok();
    assert_eq!(
        (stored(&world), world.read("store.key")),
        (stored(&other), other.read("store.key"))
    );
}

#[test]
fn a_store_that_is_put_into_an_empty_home_is_read_and_not_replaced() {
    let (world, backup) = with_a_backup();
    world.ctl("stop").ok();
    delete(&world, "store.bin");
    world.error("token", "login_required");
    world.write("store.bin", backup);
    world.ctl("login").ok();
    world.crash();
    assert_eq!(world.claims("")["oid"], BEN_ID);
}
