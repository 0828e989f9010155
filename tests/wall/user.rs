//! A world that belongs to an ordinary user.

use std::fs;
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use tempfile::TempDir;

use crate::support::*;

/// `exec` looks for all the homes of its user, so tests that run side by side each need their own.
fn unused_id() -> u32 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    20_000 + (std::process::id() % 400 * 100 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 40_000
}

/// Shell functions. `can NAME COMMAND...` prints the name if the command succeeds.
const PROBES: &str = r#"
can() { name=$1; shift; if "$@" >/dev/null 2>&1; then echo "$name"; fi; }
connect() { perl -MSocket -e 'socket S, AF_UNIX, SOCK_STREAM, 0; $_ = shift; s/^@/\0/; connect S, pack_sockaddr_un $_ or die' "$1"; }
"#;

pub(crate) struct User {
    pub(crate) world: World,
    /// Not in the user's home. It has the programs in `bin`, and the runtime folder.
    pub(crate) elsewhere: TempDir,
    /// For every command, the daemon included.
    pub(crate) env: Vec<(&'static str, PathBuf)>,
    id: u32,
}

impl User {
    pub(crate) fn new() -> Self {
        let world = World::new();
        let elsewhere = tempfile::tempdir().unwrap();
        let user = Self { world, elsewhere, env: Vec::new(), id: unused_id() };
        for folder in [user.at("work"), user.away("bin"), user.away("runtime")] {
            fs::create_dir(folder).unwrap();
        }
        // By another process: a file that we had open for writing could be busy in a fork.
        Ran::of(user.world.command("cp").args([CTL, DAEMON]).arg(user.away("bin")), b"").ok();
        user.own_all();
        user
    }

    /// A path in the user's home.
    pub(crate) fn at(&self, name: &str) -> PathBuf {
        self.world.scratch.path().join(name)
    }

    pub(crate) fn away(&self, name: &str) -> PathBuf {
        self.elsewhere.path().join(name)
    }

    pub(crate) fn own_all(&self) {
        self.own(self.world.scratch.path());
        self.own(self.elsewhere.path());
    }

    pub(crate) fn own(&self, path: &Path) {
        Ran::of(self.world.command("chown").args(["-R", &self.id.to_string()]).arg(path), b"").ok();
    }

    pub(crate) fn listen(&self, path: &Path) -> UnixListener {
        let listener = UnixListener::bind(path).unwrap();
        self.own(path);
        listener
    }

    /// Changes config.toml before the daemon has started.
    pub(crate) fn edit(&self, from: &str, to: &str) {
        self.world.edit(from, to);
        self.own_all();
    }

    /// `script`, in the work folder. `$AWAY` is [`Self::elsewhere`].
    pub(crate) fn shell(&self, script: &str) -> Command {
        let mut command = self.world.command("/bin/sh");
        command.args(["-c", script]).uid(self.id).gid(self.id).current_dir(self.at("work"));
        command.env("PATH", format!("{}:/usr/bin:/bin", self.away("bin").display()));
        command.env("XDG_RUNTIME_DIR", self.away("runtime")).env("AWAY", self.elsewhere.path());
        // So that a signal to the group reaches nothing but what this test started.
        command.envs(self.env.clone()).process_group(0);
        command
    }

    pub(crate) fn sh(&self, script: &str) -> Ran {
        Ran::of(&mut self.shell(script), b"")
    }

    /// `script` under `exec`, whose `flags` a shell expands.
    pub(crate) fn exec(&self, flags: &str, script: &str) -> Command {
        let mut command = self.shell(&format!(
            r#"exec entraclawctl exec --agent service {flags} -- sh -c "$SCRIPT""#
        ));
        command.env("SCRIPT", format!("{PROBES}{script}"));
        command
    }

    pub(crate) fn run(&self, flags: &str, script: &str) -> Ran {
        Ran::of(&mut self.exec(flags, script), b"")
    }

    /// Each probe must fail inside the wall, and succeed with none, which shows that it can.
    #[track_caller]
    pub(crate) fn stops(&self, flags: &str, probes: &[&str]) {
        let lines = probes.iter().enumerate().map(|(at, probe)| format!("can {at} {probe}\n"));
        let script = lines.collect::<String>();
        let passed = |flags: &str| -> Vec<_> {
            let printed = self.run(flags, &script).ok();
            printed.lines().map(|at| probes[at.parse::<usize>().unwrap()]).collect()
        };
        assert_eq!(passed(&format!("--confine {flags}")), [""; 0], "these passed the wall");
        assert_eq!(passed(""), probes, "with no wall");
    }
}

impl Drop for User {
    fn drop(&mut self) {
        let _ = self.shell("entraclawctl stop --force").current_dir("/").output();
    }
}

/// `text` with CRLF, with a byte-order mark, and in both kinds of UTF-16.
pub(crate) fn as_editors_save(text: &str) -> [Vec<u8>; 4] {
    let crlf = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    let utf16 = |unit: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(unit).collect();
    [
        crlf.into(),
        format!("\u{feff}{text}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ]
}
