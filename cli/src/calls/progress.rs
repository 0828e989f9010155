//! The progress of a transfer or a job, on one line of a terminal.

use std::io;
use std::time::{Duration, Instant};

use entraclaw_common::text::{excerpt, printable};
use entraclaw_common::time;

use crate::terminal::output;

const REDRAW: Duration = Duration::from_millis(100);
const CLEAR: &str = "\r\x1b[K";

pub(super) struct Progress {
    total: Option<u64>,
    done: u64,
    began: Instant,
    drawn: Option<Instant>,
}

impl Progress {
    /// `None` unless a person is watching stderr.
    pub(super) fn start(total: Option<u64>) -> Option<Self> {
        let new = || Self { total, done: 0, began: Instant::now(), drawn: None };
        output::is_screen(&io::stderr()).then(new)
    }

    pub(super) fn add(&mut self, bytes: usize) {
        self.reach(self.done + bytes as u64);
    }

    pub(super) fn reach(&mut self, done: u64) {
        self.done = done;
        if self.drawn.is_none_or(|drawn| drawn.elapsed() >= REDRAW) {
            self.drawn = Some(Instant::now());
            output::say(&format!("{CLEAR}{}", line(self.done, self.total, self.began.elapsed())));
        }
    }

    pub(super) fn clear(&mut self) {
        if self.drawn.take().is_some() {
            output::say(CLEAR);
        }
    }

    pub(super) fn finish(mut self, place: &str) {
        self.clear();
        output::note(&format!("Saved {} to {place}", size(self.done as f64)));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}

pub(super) struct JobProgress {
    is_watched: bool,
    state: String,
}

impl JobProgress {
    pub(super) fn start() -> Self {
        Self { is_watched: output::is_screen(&io::stderr()), state: "accepted".into() }
    }

    pub(super) fn set(&mut self, word: Option<&str>, percent: Option<f64>) {
        self.state = printable(&excerpt(word.unwrap_or("running"), 30)).into();
        self.state.extend(percent.map(|percent| format!(", {:.0}%", percent.clamp(0.0, 100.0))));
    }

    /// The cursor is left at the start of the line, where any message overwrites it.
    pub(super) fn show(&self, elapsed: Duration) {
        if self.is_watched {
            let elapsed = time::span(elapsed.as_secs());
            output::say(&format!("{CLEAR}Waiting for the job: {} ({elapsed})\r", self.state));
        }
    }
}

impl Drop for JobProgress {
    fn drop(&mut self) {
        if self.is_watched {
            output::say(CLEAR);
        }
    }
}

fn line(done: u64, total: Option<u64>, elapsed: Duration) -> String {
    let done = done as f64;
    let total = total.filter(|total| *total > 0).map(|total| total as f64);
    let mut line = size(done);
    if let Some(total) = total {
        line += &format!(" of {} ({}%)", size(total), (100.0 * done / total).floor());
    }
    // Any sooner, the rate is noise.
    if elapsed >= Duration::from_secs(1) && done > 0.0 {
        let rate = done / elapsed.as_secs_f64();
        line += &format!(", {}/s", size(rate));
        let left = |total: f64| time::span(((total - done) / rate).ceil() as u64);
        line.extend(total.map(|total| format!(", {} left", left(total))));
    }
    line
}

fn size(bytes: f64) -> String {
    let units = [("GB", 1e9), ("MB", 1e6), ("kB", 1e3)];
    match units.into_iter().find(|(_, unit)| bytes >= *unit) {
        Some((name, unit)) => format!("{:.1} {name}", bytes / unit),
        None => format!("{bytes:.0} B"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_says_what_is_known() {
        let after = Duration::from_secs;
        let full = "50.0 MB of 2.0 GB (2%), 5.0 MB/s, 6m left";
        assert_eq!(line(50_000_000, Some(2_000_000_000), after(10)), full);
        assert_eq!(line(1500, None, after(3)), "1.5 kB, 500 B/s");
        assert_eq!(line(0, Some(0), after(0)), "0 B");
    }
}
