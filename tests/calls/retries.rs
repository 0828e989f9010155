//! A single call that is asked to wait, or is ended by a signal.

use std::time::Duration;

use super::server::*;
use crate::support::*;

#[test]
fn a_429_is_sent_again_after_a_fraction_of_seconds() {
    let api = serving([reply(429, &["Retry-After: 1.128"], ""), reply(201, &[], "made")]);
    assert_eq!(api.world().ctl("call own /a -d {}").ok(), "made");
    let seen = api.seen();
    assert!(seen[1].at - seen[0].at >= Duration::from_millis(1128));
    assert_eq!(*seen[1].body, *b"{}");
}

#[test]
fn a_503_that_names_no_wait_repeats_a_read_and_never_a_change() {
    let api = serving([reply(503, &[], ""), reply(200, &[], "body"), reply(503, &[], "")]);
    let world = api.world();
    assert_eq!(world.ctl("call own /a").ok(), "body");
    says(&world.ctl("call own /a -X DELETE").fails(22), &["503"]);
    assert_eq!(api.lines(), ["GET /api/a", "GET /api/a", "DELETE /api/a"]);
}

#[cfg(unix)]
#[test]
fn a_signal_leaves_no_part_of_a_file() {
    use rustix::process::Signal;

    let api = Server::start(|_| reply(429, &["Retry-After: 600"], ""));
    let world = api.world();
    let folder = world.scratch.path().join("out");
    std::fs::create_dir(&folder).unwrap();
    for signal in [Signal::TERM, Signal::INT] {
        let mut call = Running::start(world.ctl_command("call own /a -o").arg(folder.join("a")));
        call.wait_for("Waiting");
        assert_eq!(folder.read_dir().unwrap().count(), 1);
        call.signal(signal);
        assert_eq!(call.finish().0, None, "it dies of the signal");
        assert_eq!(folder.read_dir().unwrap().count(), 0);
    }
}
