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
    let installed = entries();
    let status = world.status();
    world.ctl("service uninstall").ok();

    says(&installed, &["entraclaw-launch.exe", " --home", world.home.to_str().unwrap()]);
    assert!(status["service"] == "Windows" && status["pid"] != before, "{status}");
    assert!(!entries().contains("entraclaw-launch"));
    world.token("");
}

#[test]
fn the_launcher_asks_for_no_console_and_starts_the_home_it_names() {
    let world = World::new();
    let launcher = env!("CARGO_BIN_EXE_entraclaw-launch");
    let file = std::fs::read(launcher).unwrap();
    let header = u32::from_le_bytes(file[0x3c..0x40].try_into().unwrap()) as usize;
    const WINDOWS_GUI: u8 = 2;
    assert_eq!(file[header + 92], WINDOWS_GUI);

    let mut command = world.command(launcher);
    command.arg("--home").arg(&world.home).env_remove("ENTRACLAW_HOME");
    assert!(command.status().unwrap().success());
    assert_eq!(world.status()["store"]["state"], "empty");
}
