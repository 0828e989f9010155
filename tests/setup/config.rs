//! The limit on config.toml's size.

use crate::support::*;

const LIMIT: usize = 1 << 20;

#[test]
fn a_config_may_have_1_mib_and_past_that_the_old_settings_stay() {
    let world = World::signed_in();
    let config = world.read("config.toml");
    let padded = |size: usize| format!("{config}{}", "#".repeat(size - config.len()));
    world.write("config.toml", padded(LIMIT));
    world.ctl("reload").ok();
    world.write("config.toml", padded(LIMIT + 1));
    says(&world.error("reload", "misconfigured")["message"], &["limit of 1 MiB"]);
    world.token("--agent assistant");
}

/// Parsing this one would take far more memory than the daemon is given.
#[cfg(target_os = "linux")]
#[test]
fn a_huge_config_is_refused_unparsed() {
    let world = World::new();
    world.prepend(&format!("x = [{}]", "{a=1},".repeat(15 * LIMIT / 6)));
    let mut daemon = world.command("sh");
    daemon.args(["-c", "ulimit -v 400000; exec \"$0\"", DAEMON]);
    says(&Ran::of(&mut daemon, b"").fails(5), &["limit of 1 MiB"]);
}
