//! A daemon whose home is wrong while a service manager holds its socket, or whose socket is deleted.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::process::{Child, Stdio};

use crate::support::*;

/// Passes the home's socket as systemd does. The log goes to `inherited.log` in the scratch folder.
fn on_inherited_socket(world: &World, socket: &UnixListener) -> Child {
    let mut command = world.command("/bin/sh");
    command.args(["-c", r#"LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" 3<&0 </dev/null"#, DAEMON]);
    command.stdin(Stdio::from(OwnedFd::from(socket.try_clone().unwrap())));
    command.stderr(fs::File::create(world.scratch.path().join("inherited.log")).unwrap());
    command.spawn().unwrap()
}

fn stopped_with_socket() -> (World, UnixListener) {
    let world = World::signed_in();
    world.ctl("stop").ok();
    let socket = UnixListener::bind(world.socket()).unwrap();
    (world, socket)
}

#[test]
fn each_caller_is_told_what_is_wrong_with_the_home_until_it_is_mended() {
    let (world, socket) = stopped_with_socket();
    let good = world.read("config.toml");
    let mode = fs::Permissions::from_mode;
    world.prepend("tennant = 1");
    let mut daemon = on_inherited_socket(&world, &socket);
    for _ in 0..30 {
        let error = world.client().token("User.Read").unwrap_err();
        assert_eq!(error.kind(), Some(entraclaw_client::ErrorKind::Misconfigured));
        says(&error, &["config.toml", "tennant"]);
    }
    for command in ["reload", "status", "start"] {
        says(&world.error(command, "misconfigured"), &["tennant"]);
    }
    let log = fs::read_to_string(world.scratch.path().join("inherited.log")).unwrap();
    assert_eq!(log.matches("serving nothing yet").count(), 1, "{log}");

    fs::remove_file(world.home.join("config.toml")).unwrap();
    says(&world.error("token", "misconfigured"), &["entraclawctl init"]);
    world.write("config.toml", good);
    fs::set_permissions(&world.home, mode(0o770)).unwrap();
    says(&world.error("token", "misconfigured"), &["chmod 700"]);
    fs::set_permissions(&world.home, mode(0o700)).unwrap();

    world.ctl("reload").ok();
    assert_eq!(world.claims("User.Read")["oid"], ANA_ID);
    assert_eq!(world.pid(), daemon.id());
    world.ctl("stop").ok();
    assert!(daemon.wait().unwrap().success());
}

#[test]
fn a_daemon_that_serves_nothing_yet_can_be_stopped() {
    let (world, socket) = stopped_with_socket();
    world.prepend("tennant = 1");
    let mut daemon = on_inherited_socket(&world, &socket);
    assert_eq!(world.ctl("stop --json").json()["pid"], daemon.id());
    assert!(daemon.wait().unwrap().success());
    drop(socket);
}

#[test]
fn stop_sees_the_daemon_end_although_its_socket_stays_open_and_silent() {
    let (world, socket) = stopped_with_socket();
    let lock = fs::File::open(world.home.join("daemon.lock")).unwrap();
    lock.lock().unwrap();
    let stop = Running::start(&mut world.ctl_command("stop --force"));
    let caller = socket.accept().unwrap().0;
    let mut is_stopping = false;
    for line in BufReader::new(&caller).lines().map(Result::unwrap) {
        is_stopping |= line.starts_with("POST /internal/stop");
        if is_stopping && line.starts_with("GET /internal/ping") {
            break;
        }
        if line.is_empty() {
            (&caller)
                .write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n{\"pid\":1}")
                .unwrap();
        }
    }
    drop(lock);
    assert_eq!(stop.finish().0, Some(0));
}

#[test]
fn a_second_daemon_answers_who_waits_and_then_exits() {
    let world = World::signed_in();
    let first = world.pid();
    let path = world.scratch.path().join("other.sock");
    let socket = UnixListener::bind(&path).unwrap();
    let waiting = std::os::unix::net::UnixStream::connect(&path).unwrap();
    let mut second = on_inherited_socket(&world, &socket);
    let reply = exchange(waiting, &request("GET", "/v1/status", &[], ""));
    says(&reply.body, &["another entraclawd"]);
    assert_eq!(second.wait().unwrap().code(), Some(8));
    assert_eq!(world.pid(), first);
}

#[test]
fn a_deleted_socket_is_made_again_and_goes_with_its_daemon() {
    let world = World::signed_in();
    let pid = world.pid();
    for _ in 0..2 {
        fs::remove_file(world.socket()).unwrap();
        assert_eq!(world.claims("User.Read")["oid"], ANA_ID);
        assert_eq!(world.pid(), pid);
    }
    world.ctl("stop").ok();
    assert!(!world.socket().exists());
}
