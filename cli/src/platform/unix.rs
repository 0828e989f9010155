//! Linux and macOS: terminals, signals and other processes.
#![allow(unsafe_code)]

#[cfg(all(target_os = "linux", target_endian = "little"))]
#[path = "linux.rs"]
pub(crate) mod linux;

use std::io;
use std::io::BufRead;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};

use entraclaw_common::errors::Result;
use entraclaw_common::socket::{Socket, raise_descriptor_limit};
use rustix::process::{Pid, Signal, getpgrp, kill_current_process_group, kill_process};
use rustix::termios::{
    LocalModes, OptionalActions, SpecialCodeIndex, Termios, tcgetattr, tcgetpgrp, tcsetattr,
};
use signal_hook::consts::{
    SIGALRM, SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGWINCH,
};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;
use signal_hook::low_level::emulate_default_handler;
use signal_hook::low_level::siginfo::Origin;

use crate::settings::environment::is_set;

/// The daemon leaves the session by itself. Here it only lets go of our working folder.
pub(crate) fn spawn_detached(command: &mut Command) -> io::Result<Child> {
    command.current_dir("/").spawn()
}

/// The folder in which systemd listens for this user, where `XDG_RUNTIME_DIR` does not name one of
/// theirs: cron sets none, and `su` keeps the last user's.
pub(crate) fn missing_runtime_folder() -> Option<PathBuf> {
    let me = rustix::process::geteuid().as_raw();
    let is_mine = |folder: &Path| folder.metadata().is_ok_and(|folder| folder.uid() == me);
    let named = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
    let usual = PathBuf::from(format!("/run/user/{me}"));
    (!named.is_some_and(|named| is_mine(&named)) && is_mine(&usual)).then_some(usual)
}

/// Only Windows keeps a list of commands to run at logon.
pub(crate) fn logon_command() -> Option<String> {
    None
}

pub(crate) fn set_logon_command(_: Option<&str>) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// The commands that show a URL to the person at this machine, if there is such a person.
pub(crate) fn browsers() -> Vec<&'static [&'static str]> {
    const HANDLER: &str = "url.dll,FileProtocolHandler";
    const OF_WINDOWS: [&[&str]; 3] = [
        &["wslview"],
        &["rundll32.exe", HANDLER],
        &["/mnt/c/Windows/System32/rundll32.exe", HANDLER],
    ];
    if cfg!(target_os = "macos") {
        return vec![&["open"]];
    }
    let mut all = Vec::new();
    if is_set("WSL_DISTRO_NAME") || is_set("WSL_INTEROP") {
        // Windows' programs can be out of reach, and device code is then the better default.
        let path = std::env::var_os("PATH").unwrap_or_default();
        let exists = |program| std::env::split_paths(&path).any(|at| at.join(program).is_file());
        all.extend(OF_WINDOWS.into_iter().filter(|words| exists(words[0])));
    }
    if is_set("DISPLAY") || is_set("WAYLAND_DISPLAY") {
        all.push(&["xdg-open"]);
    }
    all
}

pub(crate) fn listen(path: &Path, mode: u32) -> Result<Socket> {
    Socket::bind(path, mode, "--socket")
}

pub(crate) fn others_can_read(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.mode() & 0o044 != 0)
}

/// Reads a line from the terminal, unseen. The terminal's own line editing is off as well, since it
/// cuts a line short of many tokens' length, and Ctrl-C would end us with the echo still off.
pub(crate) fn read_hidden(prompt: impl FnOnce()) -> io::Result<Vec<u8>> {
    let saved = tcgetattr(io::stdin())?;
    let raw = key_by_key(&saved, LocalModes::ECHO | LocalModes::ISIG);
    tcsetattr(io::stdin(), OptionalActions::Now, &raw)?;
    prompt();
    let line = edit_line(io::stdin().lock());
    let _ = tcsetattr(io::stdin(), OptionalActions::Now, &saved);
    line?.ok_or_else(|| {
        // To the whole group, as the terminal would have sent it.
        let _ = kill_current_process_group(Signal::INT);
        io::ErrorKind::Interrupted.into()
    })
}

/// While it lives, the terminal does not cut a line short, as it does at 4,096 bytes on Linux and
/// 1,024 on macOS. It does not edit the line either: [`LongLines::edit`] does.
pub(crate) struct LongLines(Option<Termios>);

impl LongLines {
    /// `None` in a background job, which would be stopped for touching the terminal.
    pub(crate) fn allow() -> Option<Self> {
        let Ok(saved) = tcgetattr(io::stdin()) else { return Some(Self(None)) };
        if tcgetpgrp(io::stdin()).is_ok_and(|foreground| foreground != getpgrp()) {
            return None;
        }
        let _ =
            tcsetattr(io::stdin(), OptionalActions::Now, &key_by_key(&saved, LocalModes::empty()));
        Some(Self(Some(saved)))
    }

    pub(crate) fn edit(line: String) -> String {
        let edited = edit_line(line.as_bytes()).ok().flatten().unwrap_or_default();
        String::from_utf8_lossy(&edited).into_owned()
    }
}

impl Drop for LongLines {
    fn drop(&mut self) {
        if let Some(saved) = &self.0 {
            let _ = tcsetattr(io::stdin(), OptionalActions::Now, saved);
        }
    }
}

/// `modes` with no line editing, and none of `off`.
fn key_by_key(modes: &Termios, off: LocalModes) -> Termios {
    let mut raw = modes.clone();
    raw.local_modes.remove(LocalModes::ICANON | off);
    raw.special_codes[SpecialCodeIndex::VMIN] = 1;
    raw.special_codes[SpecialCodeIndex::VTIME] = 0;
    raw
}

/// Drops what the terminal holds for us, a half-typed line included.
pub(crate) fn discard_input() {
    let _ = rustix::termios::tcflush(io::stdin(), rustix::termios::QueueSelector::IFlush);
}

/// `None` after Ctrl-C.
fn edit_line(keys: impl BufRead) -> io::Result<Option<Vec<u8>>> {
    const CTRL_C: u8 = 3;
    const CTRL_D: u8 = 4;
    const CTRL_U: u8 = 21;
    let mut line = Vec::new();
    for key in keys.bytes() {
        match key? {
            CTRL_C => return Ok(None),
            CTRL_D | b'\n' | b'\r' => break,
            CTRL_U => line.clear(),
            // Backspace takes a whole character of UTF-8.
            8 | 127 => while line.pop().is_some_and(|byte| byte & 0xc0 == 0x80) {},
            byte => line.push(byte),
        }
    }
    Ok(Some(line))
}

/// `signals` and SIGHUP, unless `nohup` has had that ignored: a handler would undo it.
fn with_hang_up(signals: &[i32]) -> Vec<i32> {
    // SAFETY: all zeroes are a valid `sigaction`, and with no new action the call only fills it in.
    let ignored = unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(SIGHUP, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    };
    signals.iter().copied().chain((!ignored).then_some(SIGHUP)).collect()
}

/// The way to a command that our child may only be running for us.
pub(crate) trait Relay {
    fn signal(&mut self, child: &Child, signal: Signal);
    /// The command's status, once the child has ended with `status`.
    fn ended(&mut self, status: ExitStatus) -> ExitStatus;
}

struct Direct;

impl Relay for Direct {
    fn signal(&mut self, child: &Child, signal: Signal) {
        let _ = kill_process(Pid::from_child(child), signal);
    }

    fn ended(&mut self, status: ExitStatus) -> ExitStatus {
        status
    }
}

/// Runs `command` in our own process group, so that it keeps the terminal, and returns the status
/// that a shell would give it.
pub(crate) fn supervise(command: &mut Command, started: impl FnOnce(u32)) -> io::Result<u8> {
    supervise_through(|| command.spawn(), started, &mut Direct)
}

/// What `spawn` owns is dropped before `started` is called.
pub(crate) fn supervise_through(
    spawn: impl FnOnce() -> io::Result<Child>,
    started: impl FnOnce(u32),
    relay: &mut impl Relay,
) -> io::Result<u8> {
    let caught = [SIGCHLD, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH];
    let mut signals = SignalsInfo::<WithOrigin>::new(with_hang_up(&caught))?;
    let mut child = spawn()?;
    // After the spawn, so that the command keeps the limit that it was meant to have.
    raise_descriptor_limit();
    started(child.id());
    let from_terminal = |origin: &Origin| {
        let has_sender = (!cfg!(target_os = "macos")).then_some(origin.process.is_some());
        is_from_terminal(origin.signal, has_sender, is_in_foreground)
    };
    let is_ctrl_c = |origin: &Origin| origin.signal == SIGINT && from_terminal(origin);
    let mut ctrl_c = false;
    loop {
        if let Some(status) = child.try_wait()?.map(|status| relay.ended(status)) {
            // A shell leaves its loop or script only if what it ran has died of the Ctrl-C too.
            if status.signal() == Some(SIGINT)
                && (ctrl_c || signals.pending().any(|origin| is_ctrl_c(&origin)))
            {
                emulate_default_handler(SIGINT)?;
            }
            return Ok(shell_status(status));
        }
        for origin in signals.wait().filter(|origin| origin.signal != SIGCHLD) {
            ctrl_c |= is_ctrl_c(&origin);
            let ours = !from_terminal(&origin);
            if let Some(signal) = Signal::from_named_raw(origin.signal).filter(|_| ours) {
                relay.signal(&child, signal);
            }
        }
    }
}

/// Whether the command has had `signal` already, as part of the terminal's foreground group. Only a
/// hang-up may come to us alone. `has_sender` is `None` on macOS, which names a sender for every
/// signal: for Ctrl-C, the terminal's own program.
fn is_from_terminal(signal: i32, has_sender: Option<bool>, in_foreground: fn() -> bool) -> bool {
    match has_sender {
        Some(has_sender) => !has_sender && signal != SIGHUP,
        None => [SIGINT, SIGQUIT, SIGWINCH].contains(&signal) && in_foreground(),
    }
}

fn is_in_foreground() -> bool {
    std::fs::File::open("/dev/tty").is_ok_and(|terminal| tcgetpgrp(terminal) == Ok(getpgrp()))
}

fn shell_status(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
}

/// Readies this process to serve, and returns a function that waits for a signal to stop.
pub(crate) fn stop_signal() -> io::Result<impl FnOnce() + Send> {
    raise_descriptor_limit();
    let mut signals = signal_hook::iterator::Signals::new(with_hang_up(&[SIGINT, SIGTERM]))?;
    Ok(move || {
        signals.forever().next();
    })
}

/// Has a signal to stop run `clean_up` first. We then die of it, which a shell's loop goes by.
pub(crate) fn before_dying(clean_up: fn()) -> io::Result<()> {
    let mut signals = signal_hook::iterator::Signals::new(with_hang_up(&[SIGINT, SIGTERM]))?;
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            clean_up();
            let _ = emulate_default_handler(signal);
        }
    });
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn where_every_signal_has_a_sender_ctrl_c_is_known_by_the_foreground() {
        assert!(is_from_terminal(SIGINT, None, || true));
        assert!(!is_from_terminal(SIGINT, None, || false));
        assert!(!is_from_terminal(SIGTERM, None, || true));
        assert!(!is_from_terminal(SIGHUP, None, || true));
        assert!(!is_from_terminal(SIGINT, Some(true), || true));
    }
}
