//! `exec --confine`. Every file, socket and process that is probed is the test's own.

#[cfg(target_os = "linux")]
mod files;
#[cfg(target_os = "linux")]
mod layouts;
#[cfg(target_os = "linux")]
mod links;
#[cfg(target_os = "linux")]
mod processes;
#[cfg(target_os = "linux")]
mod refusals;
#[cfg(target_os = "linux")]
pub(crate) mod user;

use crate::support::*;

#[test]
fn read_and_write_mean_nothing_without_confine() {
    let world = World::new();
    for flag in ["--read", "--write"] {
        says(&world.ctl(&format!("exec --agent service {flag} . -- x")).fails(2), &["--confine"]);
    }
}

#[cfg(not(target_os = "linux"))]
#[test]
fn a_system_with_no_wall_refuses() {
    let error = World::new().error("exec --agent service --confine -- x", "misconfigured");
    says(&error, &["needs Linux", "entraclawctl serve"]);
}
