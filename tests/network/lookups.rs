//! A name whose lookup never ends.

use std::process::Command;

use crate::support::mischief::{add_neighbours, begin};
use crate::support::recorder::Recorder;
use crate::support::*;

/// Stands in for the system's resolver, so that no query leaves. It notes each lookup of
/// `slow.invalid` and never ends it, and takes any other name for loopback.
const RESOLVER: &str = r#"
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int getaddrinfo(const char *name, const char *service, const void *hints, void *found) {
    if (strcmp(name, "slow.invalid") == 0) {
        FILE *notes = fopen(getenv("LOOKUPS"), "a");
        fputc('x', notes);
        fclose(notes);
        for (;;) pause();
    }
    int (*real)(const char *, const char *, const void *, void *) = dlsym(RTLD_NEXT, "getaddrinfo");
    return real("127.0.0.1", service, hints, found);
}
"#;

#[test]
#[ignore = "needs cc"]
fn a_slow_name_holds_up_no_other_name_no_save_and_no_logout() {
    let world = World::new();
    add_neighbours(&world);
    let _api = Recorder::add(&world, "");
    world.edit("[apis.rec]\nurl = 'http://127.0.0.1", "[apis.rec]\nurl = 'http://localhost");
    world.append("[apis.slow]\nurl = 'https://slow.invalid'\nscopes = ['User.Read']");
    world.write("resolver.c", RESOLVER);
    world.write("lookups", "");
    let compile = ["-shared", "-fPIC", "-o", "resolver.so", "resolver.c", "-ldl"];
    Ran::of(Command::new("cc").args(compile).current_dir(&world.home), b"").ok();
    let mut daemon = world.command(DAEMON);
    daemon.env("LD_PRELOAD", world.home.join("resolver.so"));
    let _daemon = world.daemon(daemon.env("LOOKUPS", world.home.join("lookups")));
    world.ctl("login").ok();
    world.token("--agent boxed --cae User.Read");

    let boxed = Gateway::start(&world, "--agent boxed");
    // More than the daemon has workers.
    let calls: Vec<_> = (0..40).map(|_| begin(&boxed, "GET", "/v1/apis/slow/", &[], "")).collect();
    until("the name is looked up", || !world.read("lookups").is_empty());
    // Each has been served its token, and its next step is the lookup.
    until("all the calls are under way", || {
        world.status()["tokens"]["hits"].as_u64() >= Some(calls.len() as u64)
    });
    world.http("GET", "/as/good/v1/apis/rec/", "").json();
    world.token("--force-refresh");
    assert_eq!(world.status()["store"]["state"], "open");
    world.ctl("logout").ok();
    assert_eq!(world.read("lookups"), "x");
}
