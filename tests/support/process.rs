//! Processes that tests run.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use serde_json::Value;

/// A process that has ended.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Ran {
    pub(crate) fn of(command: &mut Command, stdin: &[u8]) -> Self {
        let mut child = piped(command);
        // It may end without reading.
        let _ = child.stdin.take().unwrap().write_all(stdin);
        let output = child.wait_with_output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    /// Its stdout, once it has succeeded.
    #[track_caller]
    pub(crate) fn ok(&self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.stdout.clone()
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Its stderr, once it has failed with `code` and printed no result.
    #[track_caller]
    pub(crate) fn fails(&self, code: i32) -> String {
        assert_eq!((self.code, self.stdout.as_str()), (Some(code), ""), "{self:#?}");
        self.stderr.clone()
    }

    /// Its JSON error, which must have this kind, the kind's exit status, and a hint.
    #[track_caller]
    pub(crate) fn error(&self, kind: &str) -> Value {
        let code = match kind {
            "bad_request" => 2,
            "login_required" | "interaction_required" | "consent_required" => 3,
            "invalid_token" | "denied" | "blocked" => 4,
            "misconfigured" => 5,
            "store_locked" | "throttled" | "unavailable" => 6,
            _ => 1,
        };
        let error = serde_json::from_str::<Value>(&self.stdout).unwrap_or_default()["error"].take();
        assert_eq!((error["kind"].as_str(), self.code), (Some(kind), Some(code)), "{self:#?}");
        assert_ne!(error["hint"].as_str().unwrap(), "");
        error
    }
}

fn piped(command: &mut Command) -> Child {
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    child.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()))
}

/// A process that is still running, and is killed when dropped.
pub(crate) struct Running {
    pub(crate) child: Child,
    lines: mpsc::Receiver<String>,
    /// What it has printed on either stream, as far as has been read.
    pub(crate) seen: String,
}

impl Running {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = piped(command);
        let (send, lines) = mpsc::channel();
        let streams: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        for stream in streams {
            let send = send.clone();
            thread::spawn(move || {
                BufReader::new(stream)
                    .lines()
                    .map_while(Result::ok)
                    .try_for_each(|line| send.send(line))
            });
        }
        Self { child, lines, seen: String::new() }
    }

    /// The next line that holds `part`.
    #[track_caller]
    pub(crate) fn wait_for(&mut self, part: &str) -> String {
        while let Ok(line) = self.lines.recv_timeout(Duration::from_secs(90)) {
            self.seen += &format!("{line}\n");
            if line.contains(part) {
                return line;
            }
        }
        panic!("no {part:?} in:\n{}", self.seen);
    }

    pub(crate) fn type_line(&mut self, line: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    #[cfg(unix)]
    pub(crate) fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.child), signal)
            .unwrap();
    }

    /// Waits for its end, and returns its status and all that it printed.
    pub(crate) fn finish(mut self) -> (Option<i32>, String) {
        let mut status = None;
        super::until("the process ends", || {
            status = self.child.try_wait().unwrap();
            status.is_some()
        });
        self.seen.extend(self.lines.iter().map(|line| line + "\n"));
        (status.unwrap().code(), self.seen.clone())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // A test that waited in vain for something else would not say why.
        if thread::panicking() {
            self.seen.extend(self.lines.try_iter().map(|line| line + "\n"));
            eprintln!("a process at {:?} had printed:\n{}", self.child.try_wait(), self.seen);
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Ends a process that this test brought about, with no chance to clean up.
#[cfg(unix)]
pub(crate) fn kill(pid: u32) {
    use rustix::process::{Pid, Signal, kill_process};
    kill_process(Pid::from_raw(pid as i32).unwrap(), Signal::KILL).unwrap();
}

#[cfg(windows)]
pub(crate) fn kill(pid: u32) {
    Ran::of(Command::new("taskkill").args(["/f", "/pid", &pid.to_string()]), b"").ok();
}
