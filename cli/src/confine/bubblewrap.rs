//! Finds bubblewrap, and has it build a plan and start `init` inside.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::{fs, io};

use entraclaw_common::errors::{Error, Result, misconfigured};
use entraclaw_common::text::excerpt;
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::Signal;

use super::facts::Facts;
use super::gate::Gate;
use super::init::{self, Report};
use super::inspection::Inspection;
use super::plan::{Mount, OURS, Plan};
use super::survey;
use crate::platform::{self, Relay, linux};

/// Not `--new-session`, which would take the terminal away. `init` closes what that would close.
const ISOLATION: &[&str] = &[
    "--unshare-user",
    "--unshare-pid",
    "--unshare-ipc",
    "--unshare-uts",
    "--unshare-cgroup-try",
    // A new user namespace comes with every capability.
    "--disable-userns",
    "--cap-drop",
    "ALL",
    "--die-with-parent",
    "--as-pid-1",
];

/// Only root's will do: `PATH` often has a folder in which an earlier run could have left its own.
pub(super) fn find() -> Result<PathBuf> {
    let is_roots =
        |path: &Path| path.metadata().is_ok_and(|it| it.uid() == 0 && it.mode() & 0o002 == 0);
    let mut found = survey::path_folders().map(|folder| folder.join("bwrap"));
    found.find(|file| file.is_file() && file.ancestors().take(2).all(is_roots)).ok_or_else(|| {
        misconfigured(
            "`exec --confine` needs bubblewrap, and PATH has no `bwrap` that belongs to root",
            "install bubblewrap 0.8 or later, as with `sudo apt install bubblewrap`",
        )
    })
}

/// bubblewrap with the mounts of `plan`.
pub(super) fn command(program: &Path, plan: &Plan, facts: &Facts) -> Result<Command> {
    let mut command = Command::new(program);
    linux::pass_on_nothing().map_err(cannot_run)?;
    command.args(ISOLATION);
    for (at, mount) in plan.mounts.iter().filter(|(at, _)| at.parent().is_some()) {
        match mount {
            Mount::Read => command.arg("--ro-bind").arg(at),
            Mount::Write => command.arg("--bind").arg(at),
            Mount::Entry => command.arg("--ro-bind-try").arg(at),
            Mount::Ours => command.arg("--ro-bind").arg(&facts.ours),
            Mount::AgentHome => command.arg("--bind").arg(&facts.agent_home),
            Mount::Link(target) => command.arg("--symlink").arg(target),
            Mount::Text(text) => {
                let file = in_memory(text).map_err(cannot_run)?;
                let number = linux::pass_on(&mut command, file.into());
                command.arg("--ro-bind-data").arg(number.to_string())
            }
            Mount::Scratch => command.args(["--perms", "0700", "--tmpfs"]),
            Mount::Frame => command.arg("--tmpfs"),
            Mount::Devices => command.arg("--dev"),
            Mount::Processes => command.arg("--proc"),
        }
        .arg(at);
    }
    for (at, _) in plan.mounts.iter().filter(|(_, mount)| **mount == Mount::Frame) {
        command.arg("--remount-ro").arg(at);
    }
    Ok(command)
}

fn in_memory(text: &[u8]) -> io::Result<File> {
    let file = File::from(memfd_create("text", MemfdFlags::CLOEXEC)?);
    file.write_all_at(text, 0)?;
    Ok(file)
}

/// Runs the program and arguments of `inner` inside. The inner error is that of starting it.
///
/// Once the wall has passed `inspection`, and before anything runs in it, `built` is given the
/// wall's root. `opened` gets what that returns, and bubblewrap's pid, as `init` starts.
pub(super) fn run<T>(
    mut bubblewrap: Command,
    inner: &Command,
    inspection: &Inspection,
    built: impl FnOnce(&OwnedFd) -> Result<T>,
    opened: impl FnOnce(T, u32) -> Result<()>,
) -> Result<io::Result<u8>> {
    let (ours, theirs) = UnixStream::pair().map_err(cannot_run)?;
    ours.set_nonblocking(true).map_err(cannot_run)?;
    let mut gate = Gate::fit(&mut bubblewrap).map_err(cannot_run)?;
    let stderr = linux::hand_over(&mut bubblewrap, theirs.into()).map_err(cannot_run)?;
    bubblewrap.args(["--", OURS, init::COMMAND, &stderr.to_string(), "--"]);
    bubblewrap.arg(inner.get_program()).args(inner.get_args());
    let mut line = Line { socket: ours, heard: String::new() };
    let mut verdict = Ok(());
    let started = |pid| {
        let Some(builder) = gate.wait() else { return };
        verdict = inspection.pass(builder).and_then(|root| built(&root)).and_then(|made| {
            gate.open();
            opened(made, pid)
        });
    };
    let spawn = move || bubblewrap.spawn();
    let status = platform::supervise_through(spawn, started, &mut line).map_err(cannot_run)?;
    verdict?;
    match line.report() {
        Some(Report::Ended(_)) => Ok(Ok(status)),
        Some(Report::NotStarted(code)) => Ok(Err(io::Error::from_raw_os_error(code))),
        Some(Report::Unguarded(why)) => Err(misconfigured(
            format!("cannot build the wall: {why}"),
            "use a kernel with seccomp filters, on x86-64, ARM64 or RISC-V",
        )),
        // Killed from outside.
        None if line.heard.is_empty() && status > 128 => Ok(Ok(status)),
        None => Err(failed(&line.heard)),
    }
}

/// Our end of bubblewrap's stderr, which `init` takes over. The command never holds it.
struct Line {
    socket: UnixStream,
    heard: String,
}

impl Line {
    fn report(&self) -> Option<Report> {
        serde_json::from_str(self.heard.lines().last()?).ok()
    }
}

impl Relay for Line {
    fn signal(&mut self, _: &Child, signal: Signal) {
        let _ = self.socket.write_all(&[signal.as_raw() as u8]);
    }

    fn ended(&mut self, status: ExitStatus) -> ExitStatus {
        let mut bytes = Vec::new();
        // It fails once it has read all that is there.
        let _ = self.socket.read_to_end(&mut bytes);
        self.heard = String::from_utf8_lossy(&bytes).into();
        match self.report() {
            Some(Report::Ended(raw)) => ExitStatus::from_raw(raw),
            _ => status,
        }
    }
}

fn cannot_run(error: io::Error) -> Error {
    failed(&error.to_string())
}

fn failed(said: &str) -> Error {
    let setting = |name: &str| fs::read_to_string(Path::new("/proc/sys").join(name)).ok();
    let message = format!("bubblewrap cannot build the wall: {}", excerpt(said.trim(), 300));
    misconfigured(message, remedy(said, setting))
}

pub(super) fn remedy(said: &str, setting: impl Fn(&str) -> Option<String>) -> &'static str {
    let is = |name, value| setting(name).is_some_and(|found| found.trim() == value);
    if said.contains("Unknown option") {
        "install bubblewrap 0.8 or later. Where the system's is older, as on Ubuntu 22.04, unpack a release from https://github.com/containers/bubblewrap, and run `sudo apt install gcc meson pkg-config libcap-dev && meson setup build && sudo meson install -C build`"
    } else if said.contains("setuid") {
        "install bubblewrap 0.8 or later, not setuid"
    } else if said.contains("SECCOMP") {
        "use a kernel with seccomp filters"
    } else if !["namespace", "uid map", "mount proc"].iter().any(|part| said.contains(part)) {
        "mend the path that it names, or leave that out of --read, --write and PATH"
    } else if is("kernel/apparmor_restrict_unprivileged_userns", "1") {
        "AppArmor denies it user namespaces: install apparmor-profiles, and load `bwrap-userns-restrict`"
    } else if is("kernel/unprivileged_userns_clone", "0") {
        "sudo sysctl kernel.unprivileged_userns_clone=1"
    } else if is("user/max_user_namespaces", "0") {
        "sudo sysctl user.max_user_namespaces=10000"
    } else {
        "allow user namespaces here; a container that forbids them can be the wall itself, with `entraclawctl serve`"
    }
}
