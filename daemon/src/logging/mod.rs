//! The log: one printable line for each event, on stderr or in a file.

pub(crate) mod rotating;

use std::collections::VecDeque;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex};
use std::thread;
use std::time::Duration;

use entraclaw_common::lock;
use entraclaw_common::text::printable;
use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, Targets, filter_fn};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::prelude::*;

use crate::logging::rotating::RotatingFile;

const FILE_LIMIT: u64 = 2 << 20;
/// Lines that may wait for a pipe or a disk that hangs. Further ones are dropped.
const BACKLOG: usize = 1024;
const LAST_CALL: Duration = Duration::from_secs(1);

/// When dropped, gives the lines that still wait a moment to be written.
pub(crate) struct Log(Arc<Queue>);

/// A thread of its own writes, so that no request waits for the log.
#[derive(Default)]
struct Queue {
    /// The first stays until it has been written.
    lines: Mutex<VecDeque<String>>,
    changed: Condvar,
}

fn file_in(home: &Path) -> RotatingFile {
    RotatingFile::new(home.join("daemon.log"), FILE_LIMIT)
}

/// Adds a line to the home's log, for a daemon that ends before it has one.
pub(crate) fn write_before_exit(home: &Path, error: &str) {
    let mut now = String::new();
    let _ = SystemTime.format_time(&mut Writer::new(&mut now));
    let _ = file_in(home).append(format!("{now} ERROR {}\n", printable(error)).as_bytes());
}

/// Logs to a file in `home`, or else to stderr.
pub(crate) fn start(home: Option<&Path>) -> Log {
    let chosen = std::env::var("ENTRACLAW_LOG").ok().filter(|text| !text.is_empty());
    let filter = chosen.and_then(|text| text.parse::<Targets>().ok());
    let filter = filter.unwrap_or_else(|| Targets::new().with_default(LevelFilter::INFO));
    // Libraries' debug output shows what passes through them, secrets included.
    let discreet =
        filter_fn(|event| event.target().starts_with("entraclaw") || *event.level() <= Level::WARN);
    let queue = Arc::new(Queue::default());
    let file = home.map(file_in);
    let writer = queue.clone();
    thread::spawn(move || writer.write_to(file.as_ref()));
    let lines = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(queue.clone())
        .log_internal_errors(false);
    tracing_subscriber::registry().with(filter).with(discreet).with(lines).init();
    // A panic's message may quote any value, so only its place is told.
    std::panic::set_hook(Box::new(|panic| {
        let location = panic.location().map(ToString::to_string).unwrap_or_default();
        tracing::error!("panic at {location}");
    }));
    Log(queue)
}

impl Drop for Log {
    fn drop(&mut self) {
        let Queue { lines, changed } = &*self.0;
        drop(changed.wait_timeout_while(lock(lines), LAST_CALL, |lines| !lines.is_empty()));
    }
}

impl Queue {
    fn write_to(&self, file: Option<&RotatingFile>) {
        while let Some(line) = self.first() {
            let _ = match file {
                Some(file) => file.append(line.as_bytes()),
                None => io::stderr().write_all(line.as_bytes()),
            };
            lock(&self.lines).pop_front();
            self.changed.notify_all();
        }
    }

    fn first(&self) -> Option<String> {
        self.changed.wait_while(lock(&self.lines), |lines| lines.is_empty()).ok()?.front().cloned()
    }
}

impl Write for &Queue {
    /// Gets each event whole, so nothing quoted in one can pass for a line of its own.
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line = format!("{}\n", printable(String::from_utf8_lossy(event).trim_end()));
        let mut lines = lock(&self.lines);
        if lines.len() < BACKLOG {
            lines.push_back(line);
            self.changed.notify_all();
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
