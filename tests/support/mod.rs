//! A scratch home, a sandbox tenant, and the real binaries between them.

mod gateway;
mod http;
pub(crate) mod internet;
pub(crate) mod mischief;
mod process;
pub(crate) mod recorder;
pub(crate) mod relay;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use entraclaw_client::Client;
use entraclaw_common::files;
pub(crate) use entraclaw_sandbox::fixtures::*;
use entraclaw_sandbox::{Options, Sandbox};
pub(crate) use gateway::Gateway;
pub(crate) use http::{Reply, exchange, request};
pub(crate) use process::{Ran, Running, kill};
pub(crate) use serde_json::{Value, json};
use tempfile::TempDir;

pub(crate) const CTL: &str = env!("CARGO_BIN_EXE_entraclawctl");
pub(crate) const DAEMON: &str = env!("CARGO_BIN_EXE_entraclawd");

/// Stops its daemon when dropped.
pub(crate) struct World {
    pub(crate) sandbox: Sandbox,
    pub(crate) home: PathBuf,
    /// Stands for the user's own home folder.
    pub(crate) scratch: TempDir,
}

impl World {
    /// A ready home, with no daemon yet.
    pub(crate) fn new() -> Self {
        let world = Self::bare(Options::default());
        world.sandbox.write_home(&world.home).unwrap();
        world
    }

    /// A home that does not exist yet.
    pub(crate) fn bare(options: Options) -> Self {
        let sandbox = Sandbox::start_with(options).unwrap();
        let scratch = tempfile::tempdir().unwrap();
        sandbox.set_device_interval(0);
        Self { sandbox, home: scratch.path().join("home"), scratch }
    }

    /// Ana has signed in, and the sandbox's counters are at zero.
    pub(crate) fn signed_in() -> Self {
        let world = Self::new();
        world.ctl("login").ok();
        world.sandbox.reset_journal();
        world
    }

    /// `program`, with nothing of the real user's: no home, proxy, browser or keyring.
    pub(crate) fn command(&self, program: impl AsRef<Path>) -> Command {
        let kept = |name: &str| {
            ["PATH", "SYSTEMROOT"].contains(&name.to_uppercase().as_str())
                || name.starts_with("WINE")
        };
        let mut command = Command::new(program.as_ref());
        command.env_clear().envs(env::vars().filter(|(name, _)| kept(name))).stdin(Stdio::null());
        command
            .env("ENTRACLAW_HOME", &self.home)
            .env("HOME", self.scratch.path())
            .env("XDG_RUNTIME_DIR", self.scratch.path())
            .env("USERPROFILE", self.scratch.path());
        command.env(
            "DBUS_SESSION_BUS_ADDRESS",
            format!("unix:path={}", self.scratch.path().join("bus").display()),
        );
        command.env("SSH_CONNECTION", "no browser may open");
        command
    }

    /// `entraclawctl` with `args`, split at spaces, to add to or run.
    pub(crate) fn ctl_command(&self, args: &str) -> Command {
        let mut command = self.command(CTL);
        command.args(args.split_whitespace());
        command
    }

    pub(crate) fn ctl(&self, args: &str) -> Ran {
        Ran::of(&mut self.ctl_command(args), b"")
    }

    pub(crate) fn ctl_with(&self, args: &str, stdin: impl AsRef<[u8]>) -> Ran {
        Ran::of(&mut self.ctl_command(args), stdin.as_ref())
    }

    /// The token that `entraclawctl token` prints.
    #[track_caller]
    pub(crate) fn token(&self, args: &str) -> String {
        self.ctl(&format!("token {args}")).ok().trim_end().into()
    }

    /// What that token says.
    #[track_caller]
    pub(crate) fn claims(&self, args: &str) -> Value {
        claims(&self.token(args))
    }

    /// The error that a command reports under `--json`, which must be of this kind.
    #[track_caller]
    pub(crate) fn error(&self, args: &str, kind: &str) -> Value {
        self.ctl(&format!("--json {args}")).error(kind)
    }

    /// Runs the command that an error's hint is.
    #[track_caller]
    pub(crate) fn follow(&self, error: &Value) {
        self.ctl(error["hint"].as_str().unwrap().strip_prefix("entraclawctl ").unwrap()).ok();
    }

    #[track_caller]
    pub(crate) fn status(&self) -> Value {
        self.ctl("status --json").json()
    }

    #[track_caller]
    pub(crate) fn pid(&self) -> u32 {
        self.status()["pid"].as_u64().unwrap() as u32
    }

    pub(crate) fn socket(&self) -> PathBuf {
        self.home.join(if cfg!(windows) { "daemon.pipe" } else { "daemon.sock" })
    }

    pub(crate) fn client(&self) -> Client {
        Client::with_socket(self.socket())
    }

    /// One request to the daemon's socket.
    pub(crate) fn http(&self, method: &str, path: &str, body: impl ToString) -> Reply {
        self.raw(&request(method, path, &[], &body.to_string()))
    }

    pub(crate) fn connect(&self) -> impl std::io::Read + std::io::Write + use<> {
        http::connect(&self.socket())
    }

    pub(crate) fn raw(&self, request: &str) -> Reply {
        exchange(self.connect(), request)
    }

    /// A daemon in the foreground, once it is listening.
    pub(crate) fn daemon(&self, command: &mut Command) -> Running {
        let mut daemon = Running::start(command);
        daemon.wait_for("is listening");
        daemon
    }

    /// Ends the daemon as a crash would, and waits until its lock is free.
    pub(crate) fn crash(&self) {
        kill(self.pid());
        let lock = fs::File::open(self.home.join("daemon.lock")).unwrap();
        until("the lock is free", || lock.try_lock().is_ok());
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.home.join(name)).unwrap()
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        files::replace(&self.home.join(name), contents.as_ref()).unwrap();
    }

    /// A folder in the way fails every write of the store, for any user on any system.
    pub(crate) fn block_saves(&self) {
        fs::create_dir(self.home.join("store.bin.new")).unwrap();
    }

    pub(crate) fn allow_saves(&self) {
        fs::remove_dir(self.home.join("store.bin.new")).unwrap();
    }

    /// Replaces the first `from` in config.toml.
    #[track_caller]
    pub(crate) fn edit(&self, from: &str, to: &str) {
        let config = self.read("config.toml");
        assert!(config.contains(from), "config.toml has no {from}");
        self.write("config.toml", config.replacen(from, to, 1));
    }

    pub(crate) fn prepend(&self, keys: &str) {
        self.write("config.toml", format!("{keys}\n{}", self.read("config.toml")));
    }

    pub(crate) fn append(&self, tables: &str) {
        self.write("config.toml", format!("{}\n{tables}\n", self.read("config.toml")));
    }

    /// The entries that `entraclawctl audit` shows.
    pub(crate) fn audit(&self, args: &str) -> Vec<Value> {
        let lines = self.ctl(&format!("audit --json {args}")).ok();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Requests to the token endpoint so far.
    pub(crate) fn requests(&self) -> u64 {
        self.sandbox.counters().token
    }
}

impl Drop for World {
    fn drop(&mut self) {
        self.sandbox.clear_faults();
        let _ = self.ctl_command("stop --force").output();
    }
}

#[track_caller]
pub(crate) fn claims(token: &str) -> Value {
    entraclaw_common::jwt::Claims::of(token).unwrap().0.into()
}

/// Waits for what another process will do, and fails if it never does.
#[track_caller]
pub(crate) fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(90), "waited in vain until {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Runs `work` on `count` threads at once.
pub(crate) fn at_once<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = (0..count).map(|at| scope.spawn(move || work(at))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Asserts that `text`, a string or JSON, holds each part.
#[track_caller]
pub(crate) fn says(text: &(impl ToString + ?Sized), parts: &[&str]) {
    let text = text.to_string();
    parts.iter().for_each(|part| assert!(text.contains(part), "no {part:?} in:\n{text}"));
}
