//! The entry that Windows runs at logon.

use crate::support::*;

const RUN: &str = r"HKCU\Software\Microsoft\Windows\CurrentVersion\Run";

/// Under Wine. On a real Windows it would replace the user's own entry.
#[test]
#[ignore = "writes to the user's registry"]
fn install_takes_over_and_uninstall_leaves_nothing() {
    let world = World::signed_in();
    let entries = || Ran::of(world.command("reg").args(["query", RUN]), b"").stdout;
    let before = world.pid();
    world.ctl("service install").ok();
    let (installed, status) = (entries(), world.status());
    world.ctl("service uninstall").ok();

    says(&installed, &["entraclawctl.exe", " start", world.home.to_str().unwrap()]);
    assert!(status["service"] == "Windows" && status["pid"] != before, "{status}");
    assert!(!entries().contains("entraclawctl"));
    world.token("");
}
