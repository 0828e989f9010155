//! `service install` and `uninstall` on Linux, against the stand-in `systemctl` beside this file.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use entraclaw_sandbox::Options;

use crate::support::*;

const START: &str = "start entraclaw.socket entraclaw.service";
const STOP: &str = "stop entraclaw.socket entraclaw.service";

pub(super) struct System {
    pub world: World,
}

impl System {
    pub(super) fn in_home(name: &str) -> Self {
        let mut world = World::bare(Options::default());
        world.home = world.scratch.path().join(name);
        world.sandbox.write_home(&world.home).unwrap();
        Self { world }
    }

    fn installed() -> Self {
        let system = Self::in_home("home");
        system.ctl("service install").ok();
        system.asked();
        system
    }

    pub(super) fn command(&self, ctl: &Path, args: &str) -> Command {
        let path =
            format!("{}/tests/service:{}", env!("CARGO_MANIFEST_DIR"), env::var("PATH").unwrap());
        let mut command = self.world.command(ctl);
        command.env("PATH", path).env("CTL", ctl).args(args.split(' '));
        command
    }

    fn ctl(&self, args: &str) -> Ran {
        self.ctl_with(args, &[])
    }

    fn ctl_with(&self, args: &str, variables: &[(&str, &Path)]) -> Ran {
        Ran::of(self.command(Path::new(CTL), args).envs(variables.iter().copied()), b"")
    }

    fn file(&self, name: &str) -> PathBuf {
        self.world.scratch.path().join(name)
    }

    pub(super) fn units(&self) -> PathBuf {
        self.file(".config/systemd/user")
    }

    /// What systemctl was asked since the last look.
    fn asked(&self) -> String {
        let asked = fs::read_to_string(self.file("asked")).unwrap_or_default();
        fs::write(self.file("asked"), "").unwrap();
        asked
    }

    /// The pid of the daemon that systemctl started.
    fn managed(&self) -> Value {
        let started: Value =
            serde_json::from_slice(&fs::read(self.file("started")).unwrap()).unwrap();
        assert_eq!(started["started"], true);
        started["pid"].clone()
    }
}

impl Drop for System {
    fn drop(&mut self) {
        // So that the world's own `stop` has no reason to run the real systemctl.
        let _ = fs::remove_dir_all(self.units());
    }
}

#[test]
fn print_shows_what_install_writes_and_changes_nothing() {
    let system = System::in_home("my 100% home");
    let shown = system.ctl("service install --print").ok();
    says(&shown, &["my 100%% home/daemon.sock", &format!("ExecStart=\"{DAEMON}\"")]);
    assert!(!system.file(".config").exists());
    system.ctl("status").fails(7);

    system.ctl("service install").ok();
    for name in ["entraclaw.socket", "entraclaw.service"] {
        let path = system.units().join(name);
        says(&shown, &[&format!("# {}\n{}", path.display(), fs::read_to_string(&path).unwrap())]);
        says(&system.ctl("service uninstall --print").ok(), &[path.to_str().unwrap()]);
    }
    assert_eq!(system.world.status()["service"], "systemd");
}

#[test]
fn install_takes_over_from_the_commands_daemon_and_keeps_the_sign_in() {
    let system = System { world: World::signed_in() };
    let first = system.world.pid();
    for _ in 0..2 {
        let installed = system.ctl("service install --json").json();
        assert_ne!(installed["pid"], first);
        assert_eq!(installed["pid"], system.managed());
        says(&system.asked(), &[&format!("daemon-reload\n{STOP}\nreenable"), START]);
    }
    assert_eq!(system.world.claims("User.Read")["oid"], ANA_ID);
}

#[test]
fn install_names_the_variables_that_the_service_will_lack() {
    let system = System::in_home("home");
    let proxy = Path::new("ana:hunter2@127.0.0.1:1");
    let ran =
        system.ctl_with("service install", &[("https_proxy", proxy), ("no_proxy", Path::new("*"))]);
    ran.ok();
    says(&ran.stderr, &["HTTPS_PROXY: set `proxy`", "NO_PROXY: set `no_proxy`"]);
    assert!(!format!("{ran:?}").contains("hunter2"));
}

#[test]
fn nothing_is_asked_of_systemd_that_would_lose_an_unsaved_store() {
    let system = System::installed();
    system.ctl("login").ok();
    system.world.block_saves();
    system.ctl("logout").fails(5);
    for command in ["service install", "service uninstall", "stop"] {
        says(&system.ctl(command).fails(5), &["left running", "stop --force"]);
        assert!(!system.asked().contains("stop"), "{command}");
    }
    assert_eq!(system.managed(), system.world.pid());
    assert!(system.units().join("entraclaw.service").exists());
    system.ctl("stop --force").ok();
    says(&system.asked(), &[STOP]);
}

#[test]
fn start_stop_and_the_automatic_start_go_through_systemd() {
    let system = System::installed();
    says(&system.ctl("status").ok(), &["systemd starts it at login"]);
    system.ctl("accounts").ok();
    assert_eq!(system.asked(), "");

    for starter in ["start", "accounts"] {
        let pid = system.managed();
        assert_eq!(system.ctl("stop --json").json(), json!({ "pid": pid, "stopped": true }));
        assert_eq!(system.ctl("stop --json").json(), json!({ "stopped": false }));
        says(&system.ctl("status").fails(7), &["not running", "systemd", "entraclawctl start"]);
        assert_eq!(system.asked(), format!("{STOP}\n{STOP}\n"));
        system.ctl(starter).ok();
        says(&system.asked(), &[START]);
        assert_eq!(system.managed(), system.world.pid());
    }
}

#[test]
fn uninstall_leaves_no_unit_and_no_daemon() {
    let system = System::installed();
    let removed = system.ctl("service uninstall --json").json()["removed"].take();
    assert_eq!(removed.as_array().unwrap().len(), 4);
    for path in removed.as_array().unwrap() {
        assert!(fs::symlink_metadata(path.as_str().unwrap()).is_err(), "{path}");
    }
    assert_eq!(system.asked(), format!("{STOP}\ndaemon-reload\n"));
    system.ctl("status").fails(7);
    assert_eq!(system.ctl("service uninstall --json").json()["removed"], json!([]));
    system.ctl("start").ok();
    assert_eq!(system.asked(), "");
}

#[test]
fn without_systemd_install_says_what_happens_instead() {
    let system = System { world: World::signed_in() };
    let pid = system.world.pid();
    fs::write(system.file("no-systemd"), "").unwrap();
    let no_systemctl = [("PATH", system.world.scratch.path())];
    for ran in [system.ctl("service install"), system.ctl_with("service install", &no_systemctl)] {
        says(&ran.fails(5), &["nothing was installed", "starts the daemon whenever it needs it"]);
    }
    assert!(!system.file(".config").exists());
    assert_eq!(system.world.pid(), pid);
}

#[test]
fn no_second_daemon_is_started_while_systemd_is_out_of_reach() {
    let system = System::installed();
    fs::write(system.file("no-systemd"), "").unwrap();
    assert_eq!(system.ctl("stop --json").json()["stopped"], true);
    says(&system.ctl("accounts").fails(7), &["enable-linger", "service uninstall"]);
    system.ctl("service uninstall").ok();
    system.ctl("accounts").ok();
}

#[test]
fn a_wrong_config_is_explained_and_not_left_to_the_journal() {
    let system = System::installed();
    system.ctl("stop").ok();
    system.world.prepend("tennant = 1");
    says(&system.ctl("start").fails(5), &["tennant"]);
    system.ctl("service uninstall").ok();
    says(&system.ctl("service install").fails(5), &["tennant"]);
    assert!(!system.units().join("entraclaw.service").exists());
}

#[test]
fn the_service_is_for_one_home_alone() {
    let system = System::installed();
    let other = World::new();
    let elsewhere = [("ENTRACLAW_HOME", other.home.as_path())];
    system.ctl_with("start", &elsewhere).ok();
    assert_eq!(system.ctl_with("status --json", &elsewhere).json().get("service"), None);
    system.ctl_with("stop", &elsewhere).ok();
    assert_eq!(system.asked(), "");
    says(&system.ctl_with("service install", &elsewhere).fails(2), &["another ENTRACLAW_HOME"]);
    let directed = [("ENTRACLAW_SOCKET", &*system.world.socket())];
    says(&system.ctl_with("service install", &directed).fails(2), &["unset ENTRACLAW_SOCKET"]);

    let respelt = system.file("link");
    std::os::unix::fs::symlink(&system.world.home, &respelt).unwrap();
    let status = system.ctl_with("status --json", &[("ENTRACLAW_HOME", &respelt)]).json();
    assert_eq!((&status["service"], &status["pid"]), (&json!("systemd"), &system.managed()));
}

#[test]
fn units_go_where_systemd_looks_whatever_the_shell_says() {
    let system = System::in_home("home");
    let config = system.file("config");
    let first = |variables: &[(&str, &Path)]| {
        let shown = system.ctl_with("service install --print --json", variables).json();
        PathBuf::from(shown["write"][0]["path"].as_str().unwrap())
    };
    assert!(first(&[("XDG_CONFIG_HOME", &config)]).starts_with(system.units()));
    assert!(
        first(&[("XDG_CONFIG_HOME", &config), ("MANAGER_CONFIG", &config)]).starts_with(&config)
    );
}

#[test]
fn a_home_that_a_unit_cannot_name_is_refused() {
    let system = System::in_home("home");
    let refusal = |name: &str| {
        system.ctl_with("service install --print", &[("ENTRACLAW_HOME", &system.file(name))])
    };
    says(&refusal("two\nlines").fails(2), &["not printable"]);
    says(&refusal(&"x".repeat(100)).fails(5), &["too long"]);
}

#[test]
fn the_command_that_windows_runs_at_logon_starts_the_home_it_names() {
    let world = World::new();
    let mut command = world.ctl_command("start --home");
    Ran::of(command.arg(&world.home).env_remove("ENTRACLAW_HOME"), b"").ok();
    assert_eq!(world.status()["socket"], world.socket().to_str().unwrap());
}

#[test]
fn a_stop_that_fails_is_an_error_and_removes_nothing() {
    let system = System::installed();
    fs::write(system.file("stuck"), "").unwrap();
    for command in ["stop", "service uninstall"] {
        says(&system.ctl(command).fails(5), &["has not stopped", "Access denied"]);
    }
    assert!(system.units().join("entraclaw.service").exists());
    assert_eq!(system.managed(), system.world.pid());
}

#[test]
fn the_unit_names_a_link_and_not_the_version_behind_it() {
    use std::os::unix::fs::symlink;
    let system = System::in_home("home");
    for folder in ["1.0", "bin", "alone"] {
        fs::create_dir(system.file(folder)).unwrap();
    }
    Ran::of(system.world.command("cp").args([CTL, DAEMON]).arg(system.file("1.0")), b"").ok();
    for name in ["entraclawctl", "entraclawd"] {
        symlink(format!("../1.0/{name}"), system.file("bin").join(name)).unwrap();
    }
    symlink("1.0", system.file("current")).unwrap();
    symlink("../current/entraclawctl", system.file("alone/entraclawctl")).unwrap();

    let names = |mut command: Command, folder: &str| {
        let daemon = system.file(folder).join("entraclawd");
        says(&Ran::of(&mut command, b"").ok(), &[&format!("ExecStart={daemon:?}")]);
    };
    let print = |ctl: &Path| system.command(ctl, "service install --print");
    for (typed, named) in [("bin", "bin"), ("current", "current"), ("alone", "current")] {
        names(print(&system.file(typed).join("entraclawctl")), named);
    }
    let mut by_name = print(Path::new("entraclawctl"));
    by_name.env("PATH", system.file("bin"));
    names(by_name, "bin");
}

#[test]
fn install_warns_if_the_service_cannot_open_the_store() {
    let system = System { world: World::signed_in() };
    assert!(!system.ctl("service install").stderr.contains("warning"));
    system.ctl("stop").ok();
    fs::remove_file(system.world.home.join("store.key")).unwrap();
    let ran = system.ctl("service install");
    ran.ok();
    says(&ran.stderr, &["warning", "under systemd the store does not open", "store.key"]);
}
