//! The log: one printable line for each event, on stderr or in a file.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use entraclaw_common::text::printable;
use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, Targets, filter_fn};
use tracing_subscriber::prelude::*;

use crate::rotating::RotatingFile;

const FILE_LIMIT: u64 = 2 << 20;

pub(crate) fn start(file: Option<PathBuf>) {
    let chosen = std::env::var("ENTRACLAW_LOG").ok().filter(|text| !text.is_empty());
    let filter = chosen.and_then(|text| text.parse::<Targets>().ok());
    let filter = filter.unwrap_or_else(|| Targets::new().with_default(LevelFilter::INFO));
    // Libraries' debug output shows what passes through them, secrets included.
    let discreet =
        filter_fn(|event| event.target().starts_with("entraclaw") || *event.level() <= Level::WARN);
    let sink = Mutex::new(Sink(file.map(|path| RotatingFile::new(path, FILE_LIMIT))));
    let lines = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(sink)
        .log_internal_errors(false);
    tracing_subscriber::registry().with(filter).with(discreet).with(lines).init();
    // A panic's message may quote any value, so only its place is told.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(
            "panic at {}",
            panic.location().map(ToString::to_string).unwrap_or_default()
        );
    }));
}

struct Sink(Option<RotatingFile>);

impl Write for Sink {
    /// Gets each event whole, so nothing quoted in one can pass for a line of its own.
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line = format!("{}\n", printable(String::from_utf8_lossy(event).trim_end()));
        match &self.0 {
            Some(file) => file.append(line.as_bytes())?,
            None => io::stderr().write_all(line.as_bytes())?,
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
