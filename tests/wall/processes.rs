//! What works as it does with no wall, and what cannot be done to others.

use std::net::TcpListener;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener};

use rustix::process::Signal;

use super::user::User;
use crate::support::*;

#[test]
#[ignore = "needs root and bubblewrap"]
fn the_gateway_the_network_and_the_streams_work() {
    let user = User::new();
    let token = user.run("--confine", "entraclawctl token").ok();
    assert_eq!(claims(token.trim())["appid"], WEB_ID);
    assert_eq!(user.sh("entraclawctl audit --json --agent service").json()["program"], "sh");
    // Even from a folder that is not on the PATH.
    user.sh(
        "PATH=/usr/bin $AWAY/bin/entraclawctl exec --agent service --confine -- entraclawctl token",
    )
    .ok();

    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let script = format!(
        "perl -MIO::Socket::INET -e 'IO::Socket::INET->new(\"localhost:{}\") or die' || exit
        cat /etc/resolv.conf -; echo said >&2",
        server.local_addr().unwrap().port()
    );
    let [inside, outside] =
        ["--confine", ""].map(|flags| Ran::of(&mut user.exec(flags, &script), b"typed"));
    assert_eq!((inside.ok(), inside.stderr.as_str()), (outside.ok(), "said\n"));
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn signals_and_the_exit_status_pass() {
    let user = User::new();
    user.run("--confine", "exit 42").fails(42);
    user.run("--confine", "kill -KILL $$").fails(137);
    for signal in [Signal::TERM, Signal::INT, Signal::USR1] {
        let script = format!("trap 'exit 9' {}; sleep 600 & echo ready; wait", signal.as_raw());
        let mut running = Running::start(&mut user.exec("--confine", &script));
        running.wait_for("ready");
        running.signal(signal);
        // This reads to the end of the pipes, so the `sleep` has ended too.
        assert_eq!(running.finish().0, Some(9));
    }
    let mut running = Running::start(&mut user.exec("--confine", "echo ready; sleep 600"));
    running.wait_for("ready");
    running.signal(Signal::KILL);
    running.finish();
}

/// `script` under `exec`, on a terminal of its own.
fn on_a_terminal(user: &User, flags: &str, script: &str) -> Running {
    let exec = format!(r#"exec entraclawctl exec --agent service {flags} -- sh -c "$SCRIPT""#);
    Running::start(
        user.shell(&format!("exec script -qec '{exec}' /dev/null")).env("SCRIPT", script),
    )
}

#[test]
#[ignore = "needs root, bubblewrap and util-linux's script"]
fn the_terminal_works_and_ctrl_c_is_the_commands_to_handle() {
    let user = User::new();
    let script = "trap 'echo caught; read line; read line </dev/tty; echo got $line; exit 3' INT
        test -t 0 && test -t 2 || exit; sleep 600 & echo ready; wait";
    let mut running = on_a_terminal(&user, "--confine", script);
    running.wait_for("ready");
    running.type_line("\x03");
    running.wait_for("caught");
    running.type_line("typed");
    running.wait_for("got typed");
    assert_eq!(running.finish().0, Some(3));
}

#[cfg(target_arch = "x86_64")]
#[test]
#[ignore = "needs root, bubblewrap and util-linux's script"]
fn it_cannot_type_into_the_terminal() {
    let user = User::new();
    // TIOCSTI, plainly and with high bits that the kernel ignores.
    let script = r#"perl -e '$key = "x"; for (0x5412, 0x100005412) {
        print syscall(16, 0, $_, $key) == 0 || $!{EIO} ? "[let through]" : "[$!]" }'"#;
    let [inside, outside] =
        ["--confine", ""].map(|flags| on_a_terminal(&user, flags, script).finish().1);
    assert_eq!(inside.matches("[Operation not permitted]").count(), 2, "{inside}");
    // A kernel that has turned TIOCSTI off answers EIO.
    assert_eq!(outside.matches("[let through]").count(), 2, "{outside}");
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn it_cannot_see_or_signal_a_process_outside() {
    let user = User::new();
    let mut other = Running::start(&mut user.shell("echo ready; read line"));
    other.wait_for("ready");
    let pid = other.child.id();
    user.stops("--read /proc", &[&format!("kill -0 {pid}"), &format!("cat /proc/{pid}/cmdline")]);

    // The shell that runs `exec` is in the command's process group.
    let heard = |flags| {
        let exec =
            format!("entraclawctl exec --agent service {flags} -- sh -c 'echo ran; kill -URG 0'");
        user.sh(&format!("trap 'echo heard' URG; {exec}; true")).ok()
    };
    assert_eq!([heard("--confine"), heard("")], ["ran\n", "ran\nheard\n"]);
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn it_has_no_capability_and_can_get_none() {
    let user = User::new();
    let any = "grep -E '^Cap.*[1-9a-f]0*$' /proc/self/status";
    user.stops(
        "",
        &[any, "unshare --user --map-root-user true", "grep NoNewPrivs:.0 /proc/self/status"],
    );
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn an_abstract_socket_is_closed_unless_doctor_says_that_it_is_open() {
    let user = User::new();
    let name = user.at("abstract").display().to_string();
    let _listener =
        UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    let probe = format!("connect @{name}");
    let doctor = user.sh("entraclawctl doctor").stdout;
    if doctor.contains("ok    confine") {
        user.stops("", &[&probe]);
    } else {
        says(&doctor, &["warn  confine", "abstract sockets"]);
        user.run("--confine", &probe).ok();
    }
}

#[test]
#[ignore = "needs root and bubblewrap"]
fn it_can_open_no_vsock_by_either_call() {
    let user = User::new();
    // Neither connects to anything. Call 425 is io_uring_setup, which is given no room to work.
    let script = r#"perl -e 'socket S, 40, 1, 0; print $!{EPERM} ? "refused " : "passed ";
        syscall 425, 0, 0; print $!{EPERM} ? "refused" : "passed"'"#;
    assert_eq!(user.run("--confine", script).ok(), "refused refused");
}
