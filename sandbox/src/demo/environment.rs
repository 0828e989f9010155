//! The demo's scratch home and processes, all of which end when they are dropped.

use std::env::consts::EXE_SUFFIX;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use entraclaw_client::Client;
use tempfile::TempDir;

use super::check::{Result, ensure};
use crate::fixtures::{CLIENT_ID, GRAPH};
use crate::sandbox::Sandbox;

const START_TIMEOUT: Duration = Duration::from_secs(30);

/// A child that does not outlive its owner.
pub(super) struct Process(pub(super) Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

// Fields drop in this order, and Windows cannot remove the files of a running daemon.
pub(super) struct Environment {
    daemon: Option<Process>,
    pub(super) sandbox: Sandbox,
    pub(super) home: PathBuf,
    pub(super) own_program: PathBuf,
    scratch: TempDir,
}

impl Environment {
    pub(super) fn new() -> Result<Self> {
        let own_program = env::current_exe()?;
        // A package manager may have linked to us from another folder.
        let own_program = if cfg!(unix) { own_program.canonicalize()? } else { own_program };
        let scratch = tempfile::Builder::new().prefix("entraclaw-").tempdir()?;
        let sandbox = Sandbox::start()?;
        let home = scratch.path().join("home");
        sandbox.set_device_interval(0);
        // With these, whatever stops an agent from deleting or sending mail is not Graph.
        sandbox.grant_consent(CLIENT_ID, GRAPH, &["Mail.ReadWrite", "Mail.Send"]);
        sandbox.write_home(&home)?;
        let environment = Self { daemon: None, sandbox, home, own_program, scratch };
        for program in ["entraclawd", "entraclawctl"].map(|name| environment.program(name)) {
            let missing = format!(
                "there is no {}; keep the three programs in one folder, or run `make demo`",
                program.display()
            );
            ensure(program.is_file(), missing)?;
        }
        Ok(environment)
    }

    pub(super) fn program(&self, name: &str) -> PathBuf {
        self.own_program.with_file_name(format!("{name}{EXE_SUFFIX}"))
    }

    /// `program`, with nothing of the real user's: no home, proxy, gateway or keyring.
    pub(super) fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.env_clear().current_dir(self.scratch.path()).stdin(Stdio::null());
        // Windows has no sockets without it.
        command.envs(env::var_os("SYSTEMROOT").map(|root| ("SYSTEMROOT", root)));
        command.env("HOME", self.scratch.path()).env("USERPROFILE", self.scratch.path());
        // The only daemon is our own child, so none is left behind.
        command.env("ENTRACLAW_HOME", &self.home).env("ENTRACLAW_NO_SPAWN", "1");
        command
    }

    pub(super) fn client(&self) -> Client {
        Client::with_socket(self.home.join(if cfg!(windows) {
            "daemon.pipe"
        } else {
            "daemon.sock"
        }))
    }

    /// Starts the daemon, and returns its process ID once it answers.
    pub(super) fn start_daemon(&mut self) -> Result<u32> {
        let log = self.scratch.path().join("daemon.log");
        let mut command = self.command(&self.program("entraclawd"));
        let mut daemon = Process(command.stderr(File::create(&log)?).spawn()?);
        let client = self.client();
        let began = Instant::now();
        while client.status().is_err() {
            if daemon.0.try_wait()?.is_some() || began.elapsed() > START_TIMEOUT {
                let said = fs::read_to_string(&log)?;
                return Err(format!("entraclawd did not start:\n{}", said.trim_end()).into());
            }
            thread::sleep(Duration::from_millis(10));
        }
        Ok(self.daemon.insert(daemon).0.id())
    }

    /// Ends the daemon as a crash would, with no chance to save anything.
    pub(super) fn kill_daemon(&mut self) {
        self.daemon = None;
    }

    /// What `entraclawctl` prints, if it succeeds.
    pub(super) fn ctl(&self, arguments: &str) -> Result<String> {
        let mut command = self.command(&self.program("entraclawctl"));
        let output = command.args(arguments.split(' ')).output()?;
        let [printed, said] = [&output.stdout, &output.stderr].map(|s| String::from_utf8_lossy(s));
        let failed = format!("`entraclawctl {arguments}` failed:\n{printed}{}", said.trim_end());
        ensure(output.status.success(), failed)?;
        Ok(printed.trim_end().into())
    }

    /// Adds `tables` to config.toml, and brings them into force.
    pub(super) fn add_to_config(&self, tables: &str) -> Result {
        let path = self.home.join("config.toml");
        fs::write(&path, format!("{}\n{tables}\n", fs::read_to_string(&path)?))?;
        self.ctl("reload").map(drop)
    }

    /// Stops the daemon in good order, and removes the home.
    pub(super) fn close(self) -> Result {
        self.ctl("stop")?;
        drop(self.daemon);
        self.scratch.close().map_err(|error: io::Error| {
            format!("cannot remove {}: {error}", self.home.display()).into()
        })
    }
}
