//! Windows: consoles and other processes.
#![allow(unsafe_code)]

use std::os::windows::io::AsRawHandle;
use std::os::windows::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, io, thread};

use entraclaw_common::errors::{Result, bad_request};
use signal_hook::consts::{SIGBREAK, SIGINT};
use windows_registry::CURRENT_USER;
use windows_sys::Win32::Foundation::{HANDLE_FLAG_INHERIT, SetHandleInformation};
use windows_sys::Win32::System::Console::{
    ENABLE_ECHO_INPUT, FlushConsoleInputBuffer, GetConsoleMode, SetConsoleMode,
};
use windows_sys::Win32::System::Threading::{
    CREATE_BREAKAWAY_FROM_JOB, CREATE_NEW_PROCESS_GROUP, DETACHED_PROCESS,
};

/// With no console, so no window and no Ctrl-C, and out of our job where that allows it: editors and
/// SSH end all that is in theirs.
pub(crate) fn spawn_detached(command: &mut Command) -> io::Result<Child> {
    // Or the daemon would hold our pipes open, and whoever reads them would wait for ever.
    for handle in
        [io::stdin().as_raw_handle(), io::stdout().as_raw_handle(), io::stderr().as_raw_handle()]
    {
        // SAFETY: takes no pointers, and only fails if the handle is not one.
        unsafe { SetHandleInformation(handle, HANDLE_FLAG_INHERIT, 0) };
    }
    command.current_dir(env::var_os("SYSTEMROOT").unwrap_or(r"\".into()));
    let flags = DETACHED_PROCESS | CREATE_NEW_PROCESS_GROUP;
    let free = command.creation_flags(flags | CREATE_BREAKAWAY_FROM_JOB).spawn();
    free.or_else(|_| command.creation_flags(flags).spawn())
}

/// Only systemd has one.
pub(crate) fn missing_runtime_folder() -> Option<PathBuf> {
    None
}

const RUN_KEY: &str = r"Software\Microsoft\Windows\CurrentVersion\Run";
const RUN_VALUE: &str = "entraclaw";

/// Our entry among the commands that Windows runs when this user logs on.
pub(crate) fn logon_command() -> Option<String> {
    CURRENT_USER.open(RUN_KEY).ok()?.get_string(RUN_VALUE).ok()
}

/// Sets that entry, or removes it.
pub(crate) fn set_logon_command(command: Option<&str>) -> io::Result<()> {
    let changed = CURRENT_USER.create(RUN_KEY).and_then(|key| match command {
        Some(command) => key.set_string(RUN_VALUE, command),
        None => key.remove_value(RUN_VALUE),
    });
    changed.map_err(|error| io::Error::other(error.to_string()))
}

/// The program that shows a URL. `start` would need a shell, which would split the URL at `&`.
pub(crate) fn browsers() -> Vec<&'static [&'static str]> {
    vec![&["rundll32", "url.dll,FileProtocolHandler"]]
}

/// The console keeps its own line editing.
pub(crate) struct LongLines;

impl LongLines {
    pub(crate) fn allow() -> Option<Self> {
        Some(Self)
    }

    pub(crate) fn edit(line: String) -> String {
        line
    }
}

pub(crate) fn listen(_: &Path, _: u32) -> Result<tokio::net::TcpListener> {
    Err(bad_request("Windows has no socket to mount or forward", "use --listen and --secret-file"))
}

/// Access lists are not checked.
pub(crate) fn others_can_read(_: &Path) -> bool {
    false
}

/// Reads a line from the console, unseen.
pub(crate) fn read_hidden(prompt: impl FnOnce()) -> io::Result<Vec<u8>> {
    let console = io::stdin().as_raw_handle();
    let mut saved = 0;
    // SAFETY: `saved` is ours to write, and the calls only fail if the handle is no console.
    let silenced = unsafe {
        GetConsoleMode(console, &mut saved) != 0
            && SetConsoleMode(console, saved & !ENABLE_ECHO_INPUT) != 0
    };
    prompt();
    let mut line = String::new();
    let read = io::stdin().read_line(&mut line);
    if silenced {
        // SAFETY: takes no pointers.
        unsafe { SetConsoleMode(console, saved) };
    }
    read.map(|_| line.into())
}

/// Drops the keys that the console holds for us.
pub(crate) fn discard_input() {
    // SAFETY: takes no pointers, and only fails if the handle is no console.
    unsafe { FlushConsoleInputBuffer(io::stdin().as_raw_handle()) };
}

/// Runs `command` on our own console, which gives it Ctrl-C. We outlast that, to serve it to its end.
pub(crate) fn supervise(command: &mut Command, started: impl FnOnce(u32)) -> io::Result<u8> {
    drop(stop_signal()?);
    let mut child = command.spawn()?;
    started(child.id());
    let code = child.wait()?.code().unwrap_or(1);
    // A status here has 32 bits, which `ExitCode` cannot carry.
    Ok(u8::try_from(code).unwrap_or_else(|_| std::process::exit(code)))
}

/// Has Ctrl-C or Ctrl-Break run `clean_up` before it ends us.
pub(crate) fn before_dying(clean_up: fn()) -> io::Result<()> {
    let wait = stop_signal()?;
    thread::spawn(move || {
        wait();
        clean_up();
        std::process::exit(130);
    });
    Ok(())
}

/// Catches Ctrl-C and Ctrl-Break, and returns a function that waits for one.
pub(crate) fn stop_signal() -> io::Result<impl FnOnce() + Send> {
    let pressed = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGBREAK] {
        signal_hook::flag::register(signal, pressed.clone())?;
    }
    Ok(move || {
        while !pressed.load(Ordering::Relaxed) {
            thread::sleep(Duration::from_millis(100));
        }
    })
}
