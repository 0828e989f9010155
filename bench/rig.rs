//! A signed-in home with policy and audit on, and the processes around it.

use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Instant;
use std::{fs, thread};

use entraclaw_client::Client;
use entraclaw_sandbox::Sandbox;
use entraclaw_sandbox::fixtures::{GRAPH, TENANT_ID, resource};
use rustix::thread::{CpuSet, Pid, sched_setaffinity};
use tempfile::TempDir;

pub(crate) const CTL: &str = env!("CARGO_BIN_EXE_entraclawctl");

pub(crate) struct Rig {
    pub(crate) sandbox: Sandbox,
    pub(crate) home: PathBuf,
    scratch: TempDir,
}

/// Killed when dropped.
pub(crate) struct Process(pub(crate) Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Process {
    /// A `field` of its status, in MB.
    pub(crate) fn memory(&self, field: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let kib: f64 =
            status.split_once(field).unwrap().1.split_whitespace().next().unwrap().parse().unwrap();
        kib * 1024.0 / 1e6
    }
}

impl Rig {
    pub(crate) fn new() -> Self {
        let sandbox = Sandbox::start().unwrap();
        let scratch = tempfile::tempdir().unwrap();
        let rig = Self { sandbox, home: scratch.path().join("home"), scratch };
        rig.sandbox.write_home(&rig.home).unwrap();
        rig.sandbox.set_device_interval(0);
        rig.sandbox.keep_history(10);
        let allowed = [GRAPH.into(), resource(0)];
        rig.configure("", &format!("[agents.bench]\nacts_as = 'user'\nresources = {allowed:?}"));
        for command in ["login", "stop"] {
            assert!(rig.command(CTL).arg(command).status().unwrap().success());
        }
        rig
    }

    /// Adds to the top and to the end of config.toml.
    pub(crate) fn configure(&self, keys: &str, tables: &str) {
        let path = self.home.join("config.toml");
        let config = fs::read_to_string(&path).unwrap();
        fs::write(path, format!("{keys}\n{config}{tables}\n")).unwrap();
    }

    /// A script of this folder, whose first argument is the authority.
    pub(crate) fn python(&self, script: &str) -> Command {
        let python = std::env::var_os("BENCH_PYTHON");
        let mut python = self.command(python.expect("run `make bench`, which sets BENCH_PYTHON"));
        python.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("bench").join(script));
        python.arg(format!("{}/{TENANT_ID}", self.sandbox.url()));
        python.env("REQUESTS_CA_BUNDLE", self.home.join("sandbox-ca.pem"));
        python.stdout(Stdio::piped()).stderr(Stdio::inherit());
        python
    }

    /// A gateway on loopback, its address and its secret.
    pub(crate) fn gateway(&self, agent: &str) -> (Process, String, String) {
        let mut serve = self.command(CTL);
        let secret = self.home.join("gateway.secret");
        serve.args([
            "serve",
            "--json",
            "--agent",
            agent,
            "--listen",
            "127.0.0.1:0",
            "--secret-file",
        ]);
        let mut gateway = Process(serve.arg(&secret).stdout(Stdio::piped()).spawn().unwrap());
        let about = BufReader::new(gateway.0.stdout.take().unwrap()).lines().next().unwrap();
        let about: serde_json::Value = serde_json::from_str(&about.unwrap()).unwrap();
        let address = about["url"].as_str().unwrap().replace("http://", "");
        (gateway, address, fs::read_to_string(secret).unwrap())
    }

    pub(crate) fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command.env_clear().env("ENTRACLAW_HOME", &self.home).env("HOME", self.scratch.path());
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        command
    }

    pub(crate) fn socket(&self) -> PathBuf {
        self.home.join("daemon.sock")
    }

    pub(crate) fn client(&self) -> Client {
        Client::with_socket(self.socket())
    }

    /// A daemon, and the seconds from its start to its first answer, which needs the store open.
    pub(crate) fn daemon(&self) -> (Process, f64) {
        let began = Instant::now();
        let daemon = listening(&mut self.command(env!("CARGO_BIN_EXE_entraclawd")), &self.socket());
        assert_eq!(self.client().accounts().unwrap().len(), 1);
        (daemon, began.elapsed().as_secs_f64())
    }
}

/// Keeps a process, or with `None` this thread, on one core. Left alone, the scheduler puts a server
/// now on its client's core and now on another, which changes a round trip threefold.
pub(crate) fn pin(process: Option<&Process>, core: usize) {
    let mut cores = CpuSet::new();
    cores.set(core);
    sched_setaffinity(process.map(|process| Pid::from_child(&process.0)), &cores).unwrap();
}

pub(crate) fn listening(command: &mut Command, socket: &Path) -> Process {
    let mut process = Process(command.spawn().unwrap());
    while UnixStream::connect(socket).is_err() {
        assert_eq!(process.0.try_wait().unwrap(), None);
        thread::yield_now();
    }
    process
}

/// Seconds from a process's start to its end.
pub(crate) fn whole(command: &mut Command) -> f64 {
    let began = Instant::now();
    assert!(command.status().unwrap().success(), "{command:?} failed");
    began.elapsed().as_secs_f64()
}

/// The cores' time since boot, and the part of it that a virtual machine's host gave to others.
pub(crate) struct Ticks {
    pub(crate) all: f64,
    pub(crate) stolen: f64,
}

pub(crate) fn ticks() -> Ticks {
    let stat = fs::read_to_string("/proc/stat").unwrap();
    let ticks: Vec<f64> =
        stat.split_whitespace().skip(1).take(8).map(|n| n.parse().unwrap()).collect();
    Ticks { all: ticks.iter().sum(), stolen: ticks[7] }
}
