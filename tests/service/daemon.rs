//! The daemon as a process: one owner, its signals, its config and its socket.

use crate::support::*;

#[test]
fn twenty_commands_at_once_end_with_one_daemon() {
    let world = World::new();
    let started = at_once(20, |_| world.ctl("start --json").json());
    assert!(started.iter().all(|one| one["pid"] == world.pid()), "{started:?}");
    assert_eq!(world.read("daemon.log").matches("is listening").count(), 1);
    world.ctl("stop").ok();
    says(&world.ctl("status").fails(7), &["not running", "entraclawctl start"]);
    assert!(!world.socket().exists());
}

#[test]
fn a_second_daemon_exits_and_harms_nothing() {
    let world = World::signed_in();
    let pid = world.pid();
    says(&Ran::of(&mut world.command(DAEMON), b"").fails(8), &["another entraclawd is running"]);
    assert_eq!(world.pid(), pid);
    world.token("");
}

#[test]
fn the_daemon_explains_itself_and_refuses_wrong_arguments_before_it_touches_the_home() {
    let world = World::new();
    let run = |args: &str| Ran::of(world.command(DAEMON).args(args.split(' ')), b"");
    for help in ["--help", "-h", "--check --help"] {
        let help = run(help).ok();
        says(&help, &["Usage: entraclawd", "--check", "ENTRACLAW_HOME", "SIGHUP"]);
        assert!(help.lines().all(|line| line.len() <= 72), "too wide for a man page: {help}");
    }
    for version in ["--version", "-V"] {
        assert_eq!(run(version).ok(), format!("entraclawd {}\n", env!("CARGO_PKG_VERSION")));
    }
    for (args, cause) in [
        ("--chek", "--chek"),
        ("start", "start"),
        ("--check=yes", "--check"),
        ("--json", "--json needs --check"),
        ("--draft=online", "--draft needs --check"),
        ("--check --draft", "--draft"),
        ("--check --draft soon", "`offline` or `online`"),
    ] {
        says(&run(args).fails(2), &[cause, "entraclawd --help"]);
    }
    assert!(!world.home.join("daemon.lock").exists());
}

#[test]
fn the_sign_in_and_its_newest_refresh_token_survive_a_crash() {
    let world = World::signed_in();
    world.token("Mail.Read");
    world.crash();
    assert!(world.socket().exists());
    world.token("Mail.Read");
    let requests = world.sandbox.token_requests();
    assert_eq!(requests[1].field("refresh_token").unwrap(), requests[0].reply["refresh_token"]);
}

#[test]
fn nothing_is_started_where_the_environment_says_not_to_and_nothing_falls_back() {
    let world = World::new();
    let elsewhere = world.scratch.path().join("elsewhere");
    Ran::of(world.ctl_command("token").env("ENTRACLAW_NO_SPAWN", "1"), b"").fails(7);
    assert!(!world.socket().exists());
    world.ctl("login").ok();
    Ran::of(world.ctl_command("token").env("ENTRACLAW_SOCKET", elsewhere), b"").fails(7);
    let no_secret =
        Ran::of(world.ctl_command("token").env("ENTRACLAW_URL", world.sandbox.url()), b"");
    says(&no_secret.fails(7), &["ENTRACLAW_URL"]);
}

#[test]
fn a_config_from_notepad_or_powershell_works() {
    let world = World::signed_in();
    let text = format!("\u{feff}{}", world.read("config.toml").replace('\n', "\r\n"));
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (at, bytes) in [text.into_bytes(), utf16].into_iter().enumerate() {
        world.write("config.toml", bytes);
        world.ctl("reload").ok();
        world.token(&format!("--agent service {}/.default", resource(at as u64)));
    }
}

#[test]
fn a_misspelt_key_is_named_and_the_old_settings_stay() {
    let world = World::signed_in();
    world.edit("key_store", "key_stor");
    says(
        &world.ctl("reload").fails(5),
        &["config.toml:8: `key_stor`", "did you mean `key_store`?"],
    );
    world.token("--agent assistant");
    says(&world.ctl("status").ok(), &["the old settings are in force"]);
    world.ctl("stop").ok();
    says(&world.ctl("token").fails(5), &["config.toml:8: `key_stor`"]);
}

#[test]
fn a_sign_in_is_never_sent_to_another_client_and_outlasts_the_change() {
    let world = World::signed_in();
    world.edit(CLIENT_ID, WEB_ID);
    world.ctl("reload").ok();
    says(&world.error("token", "login_required")["message"], &[CLIENT_ID]);
    assert_eq!(world.requests(), 0);
    world.edit(WEB_ID, CLIENT_ID);
    world.ctl("reload").ok();
    world.token("");
}

#[cfg(unix)]
mod unix {
    use std::fs::{self, Permissions};
    use std::io::Write;
    use std::os::fd::OwnedFd;
    use std::os::unix::fs::PermissionsExt;
    use std::os::unix::net::UnixStream;
    use std::os::unix::process::CommandExt;

    use rustix::process::Signal;

    use super::*;

    #[test]
    fn hup_reloads_and_term_and_int_stop_cleanly() {
        let world = World::new();
        for (signal, agent) in [(Signal::TERM, "one"), (Signal::INT, "two")] {
            let mut daemon = world.daemon(&mut world.command(DAEMON));
            world.append(&format!("[agents.{agent}]\nacts_as = 'self'\napp = 'web'"));
            daemon.signal(Signal::HUP);
            daemon.wait_for("reloaded");
            world.token(&format!("--agent {agent}"));
            daemon.signal(signal);
            assert_eq!(daemon.finish().0, Some(0));
            assert!(!world.socket().exists());
        }
    }

    #[test]
    fn a_daemon_whose_home_was_deleted_leaves_the_new_one_alone_and_stops() {
        let world = World::new();
        let old = world.daemon(&mut world.command(DAEMON));
        world.ctl("login").ok();
        fs::rename(&world.home, world.scratch.path().join("trash")).unwrap();
        world.sandbox.write_home(&world.home).unwrap();
        world.ctl("login").ok();
        let store = fs::read(world.home.join("store.bin")).unwrap();

        let old_socket = world.scratch.path().join("trash/daemon.sock");
        Ran::of(world.ctl_command("token Mail.Read").env("ENTRACLAW_SOCKET", old_socket), b"").ok();
        says(&old.finish().1, &["was deleted or replaced", "stopped"]);
        assert_eq!(fs::read(world.home.join("store.bin")).unwrap(), store);
        assert_eq!(world.status()["store"]["state"], "open");
    }

    #[test]
    fn a_log_that_no_one_reads_holds_up_nothing() {
        let world = World::new();
        let (_unread, mut log) = UnixStream::pair().unwrap();
        log.set_nonblocking(true).unwrap();
        while log.write(b"x").is_ok() {}
        log.set_nonblocking(false).unwrap();
        let mut daemon = world.command(DAEMON).stderr(OwnedFd::from(log)).spawn().unwrap();
        until("it listens", || world.socket().exists());
        world.token("--agent service");
        world.ctl("stop").ok();
        assert!(daemon.wait().unwrap().success());
    }

    #[test]
    fn a_credential_file_that_hangs_is_named_and_stops_no_save() {
        let world = World::signed_in();
        fs::remove_file(world.home.join("web.secret")).unwrap();
        Ran::of(
            world.command("mkfifo").args(["-m", "600"]).arg(world.home.join("web.secret")),
            b"",
        )
        .ok();
        at_once(20, |at| match at % 2 {
            0 => says(&world.status()["warnings"], &["could not be read in time"]),
            _ => {
                let args = format!("token --agent service {}/.default", resource(at as u64));
                says(&world.error(&args, "unavailable")["message"], &["app `web`"]);
            }
        });
        world.token("--agent autonomous");
        world.ctl("logout").ok();

        world.write("mended.secret", WEB_SECRET);
        world.edit("web.secret", "mended.secret");
        world.ctl("reload").ok();
        world.token("--agent service");
        assert_eq!(world.status()["warnings"], json!([]));
    }

    #[test]
    fn status_warns_of_the_secrets_that_doctor_does() {
        let world = World::new();
        let outside = world.scratch.path().join("web.jwt");
        fs::rename(world.home.join("web.jwt"), &outside).unwrap();
        world.edit("secret_file = \"web.secret\"", &format!("assertion_file = {outside:?}"));
        for path in [outside, world.home.join("blueprint.pem")] {
            fs::set_permissions(path, Permissions::from_mode(0o644)).unwrap();
        }
        world.ctl("start").ok();
        says(&world.ctl("doctor").stdout, &["web.jwt (mode 644)", "blueprint.pem (mode 644)"]);
        let warnings = world.status()["warnings"].take();
        assert_eq!(warnings.as_array().unwrap().len(), 2);
        says(&warnings, &["web.jwt (mode 644)", "blueprint.pem (mode 644)"]);
    }

    #[test]
    fn every_file_is_private_whatever_the_umask() {
        let world = World::new();
        Ran::of(
            world.command("sh").args(["-c", "umask 0; \"$0\" login && \"$0\" audit", CTL]),
            b"",
        )
        .ok();
        for name in
            ["daemon.sock", "daemon.lock", "daemon.log", "store.bin", "store.key", "audit.jsonl"]
        {
            assert_eq!(
                fs::metadata(world.home.join(name)).unwrap().permissions().mode() & 0o777,
                0o600,
                "{name}"
            );
        }
    }

    #[test]
    fn what_others_can_write_is_refused_with_the_chmod_that_mends_it() {
        let world = World::new();
        for (name, mode) in [("", 0o770), ("config.toml", 0o666), ("web.secret", 0o622)] {
            fs::set_permissions(world.home.join(name), Permissions::from_mode(mode)).unwrap();
            let error = world.error("token --agent service", "misconfigured");
            says(&error["message"], &["other users can write"]);
            Ran::of(world.command("sh").args(["-c", error["hint"].as_str().unwrap()]), b"").ok();
        }
        world.token("--agent service");
        for (name, mode) in [("", 0o755), ("web.secret", 0o644)] {
            fs::set_permissions(world.home.join(name), Permissions::from_mode(mode)).unwrap();
        }
        says(&world.ctl("status").ok(), &["other users can read", "Next       chmod 600"]);
    }

    #[test]
    fn a_home_too_deep_for_a_socket_names_the_limit_and_the_way_out() {
        let mut world = World::bare(Default::default());
        world.home = world.scratch.path().join("deep".repeat(30));
        world.sandbox.write_home(&world.home).unwrap();
        says(&world.ctl("token").fails(7), &["107", "ENTRACLAW_SOCKET"]);
        says(
            &Ran::of(&mut world.command(DAEMON), b"").fails(5),
            &["at most 10", "ENTRACLAW_SOCKET"],
        );
        let short = world.scratch.path().join("s");
        let _daemon = world.daemon(world.command(DAEMON).env("ENTRACLAW_SOCKET", &short));
        Ran::of(world.ctl_command("token --agent service").env("ENTRACLAW_SOCKET", &short), b"")
            .ok();
    }

    #[test]
    fn a_client_that_sends_half_or_never_reads_slows_no_one() {
        let world = World::signed_in();
        let [mut half, mut deaf] = [(); 2].map(|()| UnixStream::connect(world.socket()).unwrap());
        half.write_all(b"POST /v1/token HTTP/1.1\r\nContent-Length: 99\r\n\r\n{").unwrap();
        deaf.set_nonblocking(true).unwrap();
        while deaf.write_all(b"GET /v1/accounts HTTP/1.1\r\n\r\n").is_ok() {}
        world.token("");
    }

    #[test]
    fn running_out_of_descriptors_does_not_end_the_accept_loop() {
        let world = World::new();
        // Callers alone cannot use them up, so it starts with some taken.
        let start = "ulimit -n 30; exec \"$0\" 3<&0 4<&0 5<&0 6<&0 7<&0 8<&0 9<&0";
        let mut daemon = world.daemon(world.command("sh").args(["-c", start, DAEMON]));
        let crowd: Vec<_> = (0..60).map(|_| UnixStream::connect(world.socket()).unwrap()).collect();
        daemon.wait_for("cannot accept a connection");
        drop(crowd);
        until("it serves again", || world.ctl("token --agent service").code == Some(0));
    }

    #[cfg(target_os = "linux")]
    #[test]
    #[ignore = "needs root"]
    fn a_started_daemon_keeps_nothing_of_its_starters_and_cannot_be_looked_into() {
        let world = World::new();
        let ctl = shared_copy(&world);
        let nobody = 65534;
        Ran::of(world.command("chown").arg("-R").arg(nobody.to_string()).arg(&world.home), b"")
            .ok();
        let run = |script: &str| {
            Ran::of(
                world
                    .command("sh")
                    .uid(nobody)
                    .env("AGENT_KEY", "k")
                    .args(["-c", script])
                    .arg(&ctl),
                b"",
            )
        };
        let pid = run("\"$0\" start --json 7</dev/zero").json()["pid"].take();
        let environment = fs::read(format!("/proc/{pid}/environ"));
        let descriptors = fs::read_dir(format!("/proc/{pid}/fd"));
        let descriptors: Vec<_> =
            descriptors.unwrap().flatten().flat_map(|entry| fs::read_link(entry.path())).collect();
        let limits = fs::read_to_string(format!("/proc/{pid}/limits"));
        let peek = run(&format!("head -c1 /proc/{pid}/maps"));
        run("\"$0\" stop").ok();
        assert!(!String::from_utf8_lossy(&environment.unwrap()).contains("AGENT_KEY"));
        assert!(!descriptors.iter().any(|path| path.ends_with("zero")), "{descriptors:?}");
        says(
            &limits.unwrap().split_whitespace().collect::<Vec<_>>().join(" "),
            &["core file size 0 0"],
        );
        says(&peek.fails(1), &["Permission denied"]);
    }

    #[test]
    #[ignore = "needs root"]
    fn another_user_is_refused_by_the_modes_and_then_by_who_they_are() {
        let world = World::signed_in();
        let ctl = shared_copy(&world);
        let stranger = || Ran::of(world.command(&ctl).uid(65534).arg("token"), b"");
        says(&stranger().fails(7), &["Permission denied", "only its own user"]);
        for path in [world.home.clone(), world.socket()] {
            fs::set_permissions(path, Permissions::from_mode(0o777)).unwrap();
        }
        says(&stranger().fails(4), &["serves only its own user"]);
        assert_eq!(world.requests(), 0);
    }

    #[test]
    #[ignore = "needs root"]
    fn another_users_files_are_refused() {
        let world = World::new();
        for (name, advice) in [("web.secret", "chown"), ("", "without sudo")] {
            std::os::unix::fs::chown(world.home.join(name), Some(65534), None).unwrap();
            says(
                &world.error("token --agent service", "misconfigured"),
                &["belongs to another user", advice],
            );
            world.ctl("stop").ok();
        }
    }

    #[cfg(target_os = "linux")]
    #[test]
    #[ignore = "needs strace"]
    fn a_sandbox_that_denies_sockets_is_named_as_the_cause() {
        let world = World::signed_in();
        let denying = ["-o", "/dev/null", "-e", "inject=connect:error=EPERM", CTL, "token"];
        says(
            &Ran::of(world.command("strace").args(denying), b"").fails(7),
            &["a sandbox", "entraclawctl exec"],
        );
    }

    /// The binaries, where another user can run them.
    fn shared_copy(world: &World) -> std::path::PathBuf {
        let folder = world.scratch.path();
        fs::set_permissions(folder, Permissions::from_mode(0o755)).unwrap();
        // By another process: a file that we had open for writing could be busy in a fork.
        Ran::of(world.command("cp").args([CTL, DAEMON]).arg(folder), b"").ok();
        folder.join("entraclawctl")
    }
}
