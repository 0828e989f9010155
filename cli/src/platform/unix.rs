//! Linux and macOS: terminals, signals and other processes.

use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus};

use entraclaw_common::errors::Result;
use entraclaw_common::socket::{Socket, raise_descriptor_limit};
use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use signal_hook::consts::{
    SIGALRM, SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGWINCH,
};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;

use crate::session::is_set;

/// The daemon leaves the session by itself. Here it only lets go of our working folder.
pub(crate) fn detach(command: &mut Command) {
    command.current_dir("/");
}

/// Only Windows keeps a list of commands to run at logon.
pub(crate) fn logon_command() -> Option<String> {
    None
}

pub(crate) fn set_logon_command(_: Option<&str>) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// The program that shows a URL to the person at this machine, if there is such a person.
pub(crate) fn browser() -> Option<Command> {
    let desktop = cfg!(target_os = "macos") || is_set("DISPLAY") || is_set("WAYLAND_DISPLAY");
    desktop.then(|| Command::new(if cfg!(target_os = "macos") { "open" } else { "xdg-open" }))
}

pub(crate) fn listen(path: &Path, mode: u32) -> Result<Socket> {
    Socket::bind(path, mode, "--socket")
}

pub(crate) fn without_echo<T>(read: impl FnOnce() -> T) -> T {
    let Ok(saved) = tcgetattr(io::stdin()) else { return read() };
    let mut silent = saved.clone();
    silent.local_modes.remove(LocalModes::ECHO);
    let _ = tcsetattr(io::stdin(), OptionalActions::Now, &silent);
    let result = read();
    let _ = tcsetattr(io::stdin(), OptionalActions::Now, &saved);
    result
}

/// Runs `command` in our own process group, so that it keeps the terminal, and returns the status
/// that a shell would give it.
pub(crate) fn supervise(command: &mut Command, started: impl FnOnce(u32)) -> io::Result<u8> {
    let passed_on = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH];
    let mut signals = SignalsInfo::<WithOrigin>::new(passed_on.iter().chain(&[SIGCHLD]))?;
    let mut child = command.spawn()?;
    // After the spawn, so that the command keeps the limit that it was meant to have.
    raise_descriptor_limit();
    started(child.id());
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(shell_status(status));
        }
        // What the terminal sends, the command has had already. Only a hang-up may come to us alone.
        let ours =
            signals.wait().filter(|origin| origin.process.is_some() || origin.signal == SIGHUP);
        for signal in ours
            .filter(|origin| origin.signal != SIGCHLD)
            .filter_map(|origin| Signal::from_named_raw(origin.signal))
        {
            let _ = kill_process(Pid::from_child(&child), signal);
        }
    }
}

fn shell_status(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
}

/// Readies this process to serve, and returns a function that waits for a signal to stop.
pub(crate) fn stop_signal() -> io::Result<impl FnOnce() + Send> {
    raise_descriptor_limit();
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    Ok(move || {
        signals.forever().next();
    })
}
