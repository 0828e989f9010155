//! Runs a command, within limits of time and output.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::{self, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};
use std::{env, thread};

use entraclaw_common::errors::{Error, ErrorKind};
use entraclaw_common::{files, lock};
use zeroize::Zeroizing;

use super::command::{Command, PASSED_ON, search_path};
use super::stderr::summary;
use crate::platform::Tethered;

const MAX_OUTPUT: usize = 64 << 10;
const STDERR_KEPT: usize = 4096;
/// How long what a command has left running may hold its pipes open.
const LINGER: Duration = Duration::from_secs(1);

static RUNNING: Mutex<Vec<Weak<Mutex<Tethered>>>> = Mutex::new(Vec::new());

type Bytes = Zeroizing<Vec<u8>>;

pub(crate) struct Failed {
    message: String,
    hint: Option<String>,
    pub(crate) timed_out: bool,
}

impl Failed {
    /// `hint` is for when we know no better than the command's own words.
    pub(crate) fn into_error(self, kind: ErrorKind, hint: &str) -> Error {
        Error::new(kind, self.message, self.hint.unwrap_or_else(|| hint.into()))
    }
}

pub(crate) struct Printed {
    command: Command,
    pub(crate) stdout: Bytes,
    stderr: Bytes,
}

impl Printed {
    /// `what` the command did, with the end of its stderr.
    pub(crate) fn failure(&self, what: &str) -> Failed {
        let mut message = format!("`{}` {what}", self.command.setting);
        let said = summary(&self.stderr, &self.stdout, &self.command.arguments);
        if !said.is_empty() {
            message += &format!(". It said: {said}");
        }
        Failed { message, hint: None, timed_out: false }
    }
}

/// Blocks, for little longer than `limit`. It succeeds if the command exits with 0.
pub(crate) fn run(command: &Command, input: &[u8], limit: Duration) -> Result<Printed, Failed> {
    let mut tethered = spawn(command)?;
    let stdin = tethered.child.stdin.take();
    let stdout = tethered.child.stdout.take();
    let stderr = tethered.child.stderr.take();
    let child = Arc::new(Mutex::new(tethered));
    note_running(&child);
    let watched = || {
        // An input of ours fits in a pipe. A command that does not read it is judged by its output.
        let _ = stdin.map(|mut pipe| pipe.write_all(input));
        let stdout = Drain::start(stdout, false)?;
        let stderr = Drain::start(stderr, true)?;
        let end = watch(&child, &stdout, &stderr, limit)?;
        io::Result::Ok((end, stdout.take(), stderr.take()))
    };
    let watched = watched();
    if !matches!(watched, Ok((End::Exited(_), ..))) {
        end(&child);
    }
    let (end, stdout, stderr) = watched.map_err(|error| cannot_run(command, &error, None))?;
    let printed = Printed { command: command.clone(), stdout, stderr };
    match end {
        End::Exited(status) | End::LeftPipesOpen(status) if status.success() => Ok(printed),
        End::Exited(status) | End::LeftPipesOpen(status) => {
            Err(printed.failure(&format!("failed ({status})")))
        }
        End::TooMuch => Err(printed.failure(&format!("printed over {} KiB", MAX_OUTPUT >> 10))),
        End::TimedOut => {
            let what = format!("did not finish within {} s, and was ended", limit.as_secs());
            Err(Failed { timed_out: true, ..printed.failure(&what) })
        }
    }
}

/// Ends the commands that still run, as this process is about to.
pub(crate) fn end_all() {
    lock(&RUNNING).iter().filter_map(Weak::upgrade).for_each(|child| end(&child));
}

fn note_running(child: &Arc<Mutex<Tethered>>) {
    let mut running = lock(&RUNNING);
    running.retain(|other| other.strong_count() > 0);
    running.push(Arc::downgrade(child));
}

fn end(child: &Mutex<Tethered>) {
    let mut tethered = lock(child);
    tethered.kill();
    let _ = tethered.child.wait();
}

/// Its program, unless another user could have written that. Blocks.
pub(crate) fn find(command: &Command) -> Result<PathBuf, Failed> {
    let found = command
        .candidates()
        .into_iter()
        .find_map(|path| Some((path.metadata().ok().filter(|metadata| metadata.is_file())?, path)));
    let (metadata, program) = found.ok_or_else(|| not_found(command))?;
    files::check_trusted(&program, &metadata).map_err(|error| {
        // That hint is for files that need not be run.
        cannot_run(command, &error.message, Some(&error.hint.replace("chmod 600", "chmod go-w")))
    })?;
    Ok(program)
}

fn spawn(command: &Command) -> Result<Tethered, Failed> {
    let program = find(command)?;
    let mut process = process::Command::new(&program);
    process.args(&command.arguments).current_dir(&command.folder).env_clear();
    process.envs(PASSED_ON.iter().filter_map(|name| Some((name, env::var_os(name)?))));
    process.env("PATH", env::join_paths(search_path()).unwrap_or_default());
    process.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    Tethered::spawn(&mut process).map_err(|error| {
        let hint =
            "make it executable; a script needs a first line such as #!/bin/sh, and LF line ends";
        cannot_run(command, &format!("{}: {error}", program.display()), Some(hint))
    })
}

fn not_found(command: &Command) -> Failed {
    // Its start alone, in case a whole command line with a PIN was given as one word.
    let cut = command.program.find(|it: char| it.is_whitespace() || it == '=');
    let (name, rest) = command.program.split_at(cut.unwrap_or(command.program.len()));
    let has_more = !rest.is_empty();
    let hint = match (has_more, command.is_bare()) {
        (true, _) => {
            "no shell is used, so give each argument as a string of its own, and \"env\" before any NAME=value"
        }
        (_, true) => {
            "only the system's folders are searched: give its full path, or ./ before a name in the home"
        }
        (_, false) => "correct its path in config.toml; a relative path starts at the home",
    };
    let more = if has_more { " …" } else { "" };
    cannot_run(command, &format!("there is no program `{name}{more}`"), Some(hint))
}

fn cannot_run(command: &Command, why: &dyn std::fmt::Display, hint: Option<&str>) -> Failed {
    let message = format!("cannot run `{}`: {why}", command.setting);
    Failed { message, hint: hint.map(From::from), timed_out: false }
}

enum End {
    Exited(ExitStatus),
    LeftPipesOpen(ExitStatus),
    TooMuch,
    TimedOut,
}

fn watch(
    child: &Mutex<Tethered>,
    stdout: &Drain,
    stderr: &Drain,
    limit: Duration,
) -> io::Result<End> {
    let began = Instant::now();
    let mut exited = None;
    loop {
        let is_drained = stdout.reader.is_finished() && stderr.reader.is_finished();
        if exited.is_none() {
            exited = lock(child).child.try_wait()?.map(|status| (status, Instant::now()));
        }
        match exited {
            _ if lock(&stdout.bytes).len() > MAX_OUTPUT => return Ok(End::TooMuch),
            Some((status, _)) if is_drained => return Ok(End::Exited(status)),
            Some((status, at)) if at.elapsed() > LINGER => return Ok(End::LeftPipesOpen(status)),
            None if began.elapsed() > limit => return Ok(End::TimedOut),
            _ => thread::sleep(Duration::from_millis(2)),
        }
    }
}

/// Reads a pipe as it fills, so that the command never waits on us.
struct Drain {
    bytes: Arc<Mutex<Bytes>>,
    reader: thread::JoinHandle<()>,
}

impl Drain {
    const CHUNK: usize = 4096;

    /// It keeps the end, or else stops just past [`MAX_OUTPUT`].
    fn start(pipe: Option<impl Read + Send + 'static>, keeps_end: bool) -> io::Result<Self> {
        let mut pipe = pipe.ok_or(io::ErrorKind::BrokenPipe)?;
        let limit = if keeps_end { STDERR_KEPT } else { MAX_OUTPUT };
        // Sized up front, so that growing leaves no copy of a key behind.
        let bytes = Arc::new(Mutex::new(Bytes::new(Vec::with_capacity(limit + Self::CHUNK))));
        let filled = bytes.clone();
        let reader = thread::Builder::new().spawn(move || {
            let mut chunk = Zeroizing::new([0; Self::CHUNK]);
            loop {
                let length = match pipe.read(&mut *chunk) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    Ok(0) | Err(_) => return,
                    Ok(length) => length,
                };
                let mut bytes = lock(&filled);
                bytes.extend_from_slice(&chunk[..length]);
                match bytes.len().saturating_sub(limit) {
                    over if keeps_end => drop(bytes.drain(..over)),
                    0 => {}
                    _ => return,
                }
            }
        })?;
        Ok(Self { bytes, reader })
    }

    fn take(self) -> Bytes {
        Bytes::new(lock(&self.bytes).to_vec())
    }
}
