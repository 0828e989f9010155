//! The units as systemd reads them, and the daemon on a socket that systemd's own tool passes it.

use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::path::Path;
use std::time::Duration;
use std::{env, fs};

use super::install::System;
use crate::support::*;

/// All that `systemd-analyze verify` says. It exits 0 on an unknown key, so its words are what count.
fn verify(world: &World, units: &Path, level: &str) -> String {
    let mut command = world.command("systemd-analyze");
    command.env("XDG_RUNTIME_DIR", world.scratch.path()).env("SYSTEMD_LOG_LEVEL", level);
    command.args(["--user", "verify"]);
    let units = ["entraclaw.socket", "entraclaw.service"].map(|name| units.join(name));
    let ran = Ran::of(command.args(units), b"");
    ran.ok() + &ran.stderr
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_packaged_units_are_sound_and_name_the_default_home() {
    let world = World::new();
    let user = world.scratch.path();
    for name in ["entraclaw.socket", "entraclaw.service"] {
        let unit =
            fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("systemd").join(name));
        fs::write(user.join(name), unit.unwrap().replace("/usr/bin/entraclawd", DAEMON)).unwrap();
    }
    assert_eq!(verify(&world, user, "info"), "");

    let home = user.join(".entraclaw");
    world.sandbox.write_home(&home).unwrap();
    let mut daemon = Running::start(world.command(DAEMON).env_remove("ENTRACLAW_HOME"));
    let listening = daemon.wait_for("is listening on ");
    let socket = listening.split_once("is listening on ").unwrap().1;
    says(
        &verify(&world, user, "debug"),
        &[&format!("ListenStream: {socket}\n"), &format!("ENTRACLAW_HOME={}\n", home.display())],
    );
}

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_reads_odd_paths_as_they_were_meant() {
    for folder in ["a b %h & c", r#"it's "a" $b\c"#] {
        let system = System::in_home(r#"my %h "home" $x & it's \n"#);
        let world = &system.world;
        let folder = world.scratch.path().join(folder);
        fs::create_dir(&folder).unwrap();
        for program in [CTL, DAEMON].map(Path::new) {
            // Not `fs::copy`: another test's child could inherit the open file, and keep it busy.
            Ran::of(world.command("cp").arg(program).arg(&folder), b"").ok();
        }
        Ran::of(&mut system.command(&folder.join("entraclawctl"), "service install"), b"").ok();

        assert_eq!(verify(world, &system.units(), "info"), "");
        let read = verify(world, &system.units(), "debug");
        let home = world.home.to_str().unwrap();
        says(&read, &[&format!("ENTRACLAW_HOME={home}\n")]);
        // It shows a socket's address with C's escapes.
        says(&read, &[&format!("ListenStream: {}/daemon.sock\n", home.escape_default())]);
        // It shows a command with a shell's escapes, and undoubles a `$` only as it runs it.
        let daemon = folder.join("entraclawd").display().to_string();
        says(&read.replace('\\', "").replace("$$", "$"), &[&daemon.replace('\\', "")]);
    }
}

#[test]
#[ignore = "needs systemd-socket-activate"]
fn a_request_made_before_a_start_or_during_a_restart_is_answered() {
    let world = World::signed_in();
    world.ctl("stop").ok();
    let notices = world.scratch.path().join("notify");
    let manager = UnixDatagram::bind(&notices).unwrap();
    manager.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    let notice = || {
        let mut notice = [0; 256];
        let length = manager.recv(&mut notice).unwrap();
        String::from_utf8_lossy(&notice[..length]).trim().to_owned()
    };

    // The tool runs one command, once. This one keeps the socket, and starts a daemon for each line.
    let restarter =
        r#"while read -r _; do sh -c 'LISTEN_PID=$$ exec "$0"' "$0"; echo "ended $?"; done"#;
    let mut command = world.command("systemd-socket-activate");
    command.arg("--listen").arg(world.socket());
    command.args(["-E", "ENTRACLAW_HOME", "-E", "DBUS_SESSION_BUS_ADDRESS"]);
    command.arg("-E").arg(format!("NOTIFY_SOCKET={}", notices.display()));
    let mut activator = Running::start(command.args(["/bin/sh", "-c", restarter, DAEMON]));
    activator.wait_for("Listening on");
    let inode = || fs::metadata(world.socket()).unwrap().ino();
    let before = inode();

    for ending in ["stop", "crash", "stop"] {
        let mut early = UnixStream::connect(world.socket()).unwrap();
        early.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        let body = r#"{"scopes": "User.Read"}"#;
        let head = "POST /v1/token HTTP/1.1\r\nhost: localhost\r\nconnection: close";
        write!(early, "{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).unwrap();

        activator.type_line("start");
        assert_eq!(notice(), "READY=1");
        let mut reply = String::new();
        early.read_to_string(&mut reply).unwrap();
        says(&reply, &["200 OK", "access_token"]);

        if ending == "crash" {
            kill(world.pid());
            activator.wait_for("ended 137");
        } else {
            world.http("POST", "/internal/stop", "");
            assert_eq!(notice(), "STOPPING=1");
            activator.wait_for("ended 0");
        }
        assert_eq!(inode(), before);
    }
}
