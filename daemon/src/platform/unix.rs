//! Linux and macOS: the socket, signals, systemd, and keeping others out of our memory.
#![allow(unsafe_code)]

use std::os::unix::net::{UnixListener, UnixStream};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::{fs, io};

use entraclaw_common::errors::{Result, internal};
use entraclaw_common::socket;
pub(crate) use entraclaw_common::socket::{Socket, connection_limit};
use rustix::process::{self, Resource, Rlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use tokio::io::AsyncReadExt;

pub(crate) type Inherited = UnixListener;

/// Call it first, before any file is opened or thread started.
pub(crate) fn prepare(detach: bool) -> io::Result<()> {
    process::setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })?;
    // Also refuses ptrace and /proc/<pid>/mem to other processes of the same user.
    #[cfg(target_os = "linux")]
    process::set_dumpable_behavior(process::DumpableBehavior::NotDumpable)?;
    if detach {
        let _ = process::setsid();
        close_inherited_descriptors();
    }
    socket::raise_descriptor_limit();
    // Or each worker thread would keep a heap of its own, long after its work.
    // This takes an idle daemon's private memory from 1.18 to 1.06 MB.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: takes no pointers, and no other thread is running yet.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1)
    };
    // A limit on file size is one more full disk, not a reason to die.
    signal_hook::flag::register(SIGXFSZ, Arc::new(AtomicBool::new(false))).map(drop)
}

/// Whoever ran the command that started us may be waiting for a pipe to close.
fn close_inherited_descriptors() {
    let names = fs::read_dir("/dev/fd").into_iter().flatten().flatten();
    let open: Vec<i32> =
        names.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    for descriptor in open.into_iter().filter(|descriptor| *descriptor > 2) {
        // SAFETY: nothing in this process owns a descriptor above 2 yet. The listing's own is closed
        // already, and closing it again only fails.
        unsafe { libc::close(descriptor) };
    }
}

/// The socket that systemd passed us, if it did.
pub(crate) fn inherited() -> io::Result<Option<Inherited>> {
    listenfd::ListenFd::from_env().take_unix_listener(0)
}

/// Only the holder of the lock may call this, since it replaces a socket left by a crash.
pub(crate) fn listen(path: &Path, inherited: Option<Inherited>) -> Result<(Socket, String)> {
    let socket = match inherited {
        Some(listener) => Socket::inherit(listener).map_err(|error| internal(error.to_string()))?,
        None => Socket::bind(path, 0o600, "ENTRACLAW_SOCKET")?,
    };
    let address = socket.path().as_deref().unwrap_or(path).display().to_string();
    Ok((socket, address))
}

pub(crate) enum State {
    Ready,
    Stopping,
}

/// Tells systemd, if it is listening.
pub(crate) fn notify(state: State) {
    let _ = sd_notify::notify(&[match state {
        State::Ready => sd_notify::NotifyState::Ready,
        State::Stopping => sd_notify::NotifyState::Stopping,
    }]);
}

pub(crate) struct Signals {
    stop: tokio::net::UnixStream,
    reload: tokio::net::UnixStream,
}

impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        let pipe = |signals: &[i32]| {
            let (ours, theirs) = UnixStream::pair()?;
            for signal in signals {
                signal_hook::low_level::pipe::register(*signal, theirs.try_clone()?)?;
            }
            ours.set_nonblocking(true)?;
            tokio::net::UnixStream::from_std(ours)
        };
        Ok(Self { stop: pipe(&[SIGTERM, SIGINT])?, reload: pipe(&[SIGHUP])? })
    }

    /// Waits for a signal. Any that does not ask for a reload asks us to stop.
    pub(crate) async fn wants_reload(&mut self) -> bool {
        tokio::select! {
            _ = self.stop.read_u8() => false,
            _ = self.reload.read_u8() => true,
        }
    }
}

/// The file that a process runs. Its arguments are left alone, since they may hold secrets.
#[cfg(not(target_os = "macos"))]
pub(crate) fn program(pid: u32) -> Option<String> {
    Some(fs::read_link(format!("/proc/{pid}/exe")).ok()?.display().to_string())
}

#[cfg(target_os = "macos")]
pub(crate) fn program(pid: u32) -> Option<String> {
    let mut path = vec![0u8; libc::PROC_PIDPATHINFO_MAXSIZE as usize];
    // SAFETY: the pointer and the size are those of `path`.
    let length = unsafe {
        libc::proc_pidpath(pid.try_into().ok()?, path.as_mut_ptr().cast(), path.len() as u32)
    };
    let path = path.get(..usize::try_from(length).ok().filter(|length| *length > 0)?)?;
    Some(String::from_utf8_lossy(path).into_owned())
}

/// Reads the command's process ID and waits for the end of its stdin. Then it ends any process group
/// that the command has made, and its own.
const WATCHER: &str =
    "trap '' HUP INT TERM; read pid; read end; kill -s KILL -- \"-$pid\"; kill -s KILL 0";

/// A command that ends with the daemon however that ends, and so does what it has started.
///
/// A daemon that is killed can end nothing, so a shell in the command's process group waits on a
/// pipe that only we hold. Linux's `PR_SET_PDEATHSIG` would miss what a script starts.
pub(crate) struct Tethered {
    pub(crate) child: Child,
    /// `None` in an image with no shell, whose processes all end with its first.
    watcher: Option<Watcher>,
}

struct Watcher(Child);

impl Tethered {
    pub(crate) fn spawn(command: &mut Command) -> io::Result<Self> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", WATCHER]).env_clear().process_group(0);
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let watcher = shell.spawn().ok().map(Watcher);
        let leader = watcher.as_ref().map(|watcher| process::Pid::from_child(&watcher.0));
        let child = command.process_group(process::Pid::as_raw(leader)).spawn()?;
        if let Some(mut pipe) = watcher.as_ref().and_then(|watcher| watcher.0.stdin.as_ref()) {
            let _ = io::Write::write_all(&mut pipe, format!("{}\n", child.id()).as_bytes());
        }
        Ok(Self { child, watcher })
    }

    pub(crate) fn kill(&mut self) {
        let leader = self.watcher.as_ref().map_or(&self.child, |watcher| &watcher.0);
        // A command may have made a group of its own, as `timeout` does.
        for group in [leader, &self.child].map(process::Pid::from_child) {
            let _ = process::kill_process_group(group, process::Signal::KILL);
        }
        let _ = self.child.kill();
    }
}

impl Drop for Watcher {
    /// Before its pipe closes, so that a helper lives on that a finished command has left.
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
