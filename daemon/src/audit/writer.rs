//! The thread that writes the trail. It is the only one that touches those files.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use entraclaw_common::audit::{AuditEntry, AuditRecord, Unwritten};
use entraclaw_common::errors::{Error, Result, unavailable};
use entraclaw_common::trail::{self, CURRENT};
use entraclaw_common::{files, lock, time};
use tokio::sync::oneshot;

use super::budget::{Budgets, DAY};
use super::quota::is_owners;
use super::tallies::Tallies;
use super::{WRITE_TIMEOUT, retention};
use crate::logging::rotating;

const FILE_LIMIT: u64 = 10 << 20;
/// A disk that hangs or is full must not fill memory.
const MAX_WAITING: u64 = 50_000;
/// How long a line may be in the system's cache alone, and how often a failed write is tried again.
const SYNC_AFTER: Duration = Duration::from_secs(1);
/// How long to leave the files alone after they could not be rotated.
const ROTATION_PAUSE: Duration = Duration::from_secs(60);
const EXPIRE_EVERY: u64 = 3600;

pub(super) enum Job {
    /// These wait in memory for as long as they cannot be written.
    Lines(Vec<AuditRecord>),
    /// These are written now or never.
    Change {
        lines: Vec<AuditRecord>,
        budget: u64,
        done: oneshot::Sender<Result<()>>,
    },
    KeepFor(u64),
    Flush(oneshot::Sender<()>),
    Finish(oneshot::Sender<()>),
}

pub(super) struct Writer {
    jobs: mpsc::Sender<Job>,
    backlog: Arc<Mutex<Backlog>>,
}

#[derive(Default)]
struct Backlog {
    /// Lines that were handed over, and are not yet written.
    waiting: u64,
    dropped: u64,
    problem: Option<Error>,
    /// When the thread began the job that it is at.
    busy_since: Option<Instant>,
}

impl Backlog {
    /// A long queue alone is no reason to drop a line, since one agent can bring that about.
    fn is_stuck(&self) -> bool {
        self.problem.is_some() || self.busy_since.is_some_and(|then| then.elapsed() > WRITE_TIMEOUT)
    }
}

impl Writer {
    pub(super) fn start(home: &Path, days: u64, tallies: Arc<Tallies>) -> Self {
        let (jobs, queue) = mpsc::channel();
        let backlog = Arc::<Mutex<Backlog>>::default();
        let files = Files {
            home: home.into(),
            days,
            backlog: backlog.clone(),
            waiting: Vec::new(),
            budgets: Budgets::default(),
            unsynced_since: None,
            rotation_failed: None,
            expired_at: 0,
        };
        thread::spawn(move || files.run(&queue, &tallies));
        Self { jobs, backlog }
    }

    pub(super) fn send(&self, mut job: Job) {
        let backlog = &mut *lock(&self.backlog);
        if let Job::Lines(lines) = &mut job {
            // The budgets bound the outcomes of changes, and what the person does bounds itself.
            let is_full = backlog.waiting >= MAX_WAITING;
            let given = lines.len();
            lines.retain(|line| {
                !is_full || !backlog.is_stuck() || line.kept || is_owners(&line.entry.event)
            });
            backlog.dropped += (given - lines.len()) as u64;
        }
        match &job {
            Job::Change { .. } if backlog.waiting >= MAX_WAITING && backlog.is_stuck() => return,
            Job::Lines(lines) | Job::Change { lines, .. } => backlog.waiting += lines.len() as u64,
            _ => {}
        }
        let _ = self.jobs.send(job);
    }

    pub(super) fn unwritten(&self) -> Unwritten {
        let Backlog { waiting, dropped, problem, .. } = &*lock(&self.backlog);
        Unwritten { lines: waiting + dropped, problem: problem.clone() }
    }
}

struct Files {
    home: PathBuf,
    days: u64,
    backlog: Arc<Mutex<Backlog>>,
    waiting: Vec<AuditRecord>,
    budgets: Budgets,
    unsynced_since: Option<Instant>,
    rotation_failed: Option<Instant>,
    expired_at: u64,
}

impl Files {
    fn run(mut self, queue: &mpsc::Receiver<Job>, tallies: &Tallies) {
        self.take_over(tallies);
        loop {
            self.tidy();
            lock(&self.backlog).busy_since = None;
            let is_busy = self.unsynced_since.is_some() || !self.waiting.is_empty();
            match queue.recv_timeout(if is_busy {
                SYNC_AFTER
            } else {
                Duration::from_secs(EXPIRE_EVERY)
            }) {
                Ok(job) => {
                    lock(&self.backlog).busy_since = Some(Instant::now());
                    self.carry_out(job);
                }
                Err(RecvTimeoutError::Timeout) => self.write_waiting(),
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    /// Learns what earlier daemons wrote in the last day, and what they could not.
    fn take_over(&mut self, tallies: &Tallies) {
        let since = time::now().saturating_sub(DAY);
        let read = retention::each_change(&self.home, since, |agent, line, bytes| {
            self.budgets.spend(agent, line.time, bytes);
            for (entry, count) in &line.counted {
                tallies.restore([agent, &line.api, entry], *count, line.time);
            }
        });
        tallies.end_restoring(read.map_err(|error| {
            tracing::warn!("cannot read the audit trail: {error}");
            let message =
                format!("limits cannot be kept, since the audit trail cannot be read: {error}");
            unavailable(message, "make its files readable, then restart the daemon")
        }));
        for (lines, note) in trail::lost(&self.home).unwrap_or_default() {
            if self.append(&[lost(lines)]).is_ok() {
                let _ = fs::remove_file(note);
            }
        }
    }

    fn carry_out(&mut self, job: Job) {
        match job {
            Job::Lines(lines) => {
                self.waiting.extend(lines);
                self.write_waiting();
            }
            Job::Change { lines, budget, done } => {
                self.write_waiting();
                // One that has stopped waiting was refused, and must not look as if it was sent.
                let result =
                    if done.is_closed() { Ok(()) } else { self.write_change(&lines, budget) };
                lock(&self.backlog).waiting -= lines.len() as u64;
                let _ = done.send(result);
            }
            Job::KeepFor(days) => {
                self.days = days;
                self.expired_at = 0;
            }
            Job::Flush(done) => {
                self.write_waiting();
                let _ = done.send(());
            }
            Job::Finish(done) => {
                self.write_waiting();
                self.sync();
                let lost = self.waiting.len() as u64 + lock(&self.backlog).dropped;
                if lost > 0 {
                    let _ = files::private().open(trail::lost_path(&self.home, lost, time::now()));
                }
                let _ = done.send(());
            }
        }
    }

    fn write_change(&mut self, lines: &[AuditRecord], budget: u64) -> Result<()> {
        if let Some(agent) = lines.first().and_then(|line| line.entry.agent.as_deref()) {
            self.budgets.check(agent, budget, time::now())?;
        }
        self.append(lines)
    }

    /// A few at a time, so that a disk that is nearly full takes what it can.
    fn write_waiting(&mut self) {
        let mut waiting = std::mem::take(&mut self.waiting);
        let written = waiting.chunks(256).take_while(|some| self.append(some).is_ok());
        let written: usize = written.map(<[_]>::len).sum();
        waiting.drain(..written);
        let dropped = {
            let backlog = &mut *lock(&self.backlog);
            backlog.waiting -= written as u64;
            backlog.dropped
        };
        if waiting.is_empty() && dropped > 0 && self.append(&[lost(dropped)]).is_ok() {
            lock(&self.backlog).dropped -= dropped;
        }
        if !waiting.is_empty() {
            self.waiting = waiting;
        }
    }

    /// Adds all of `lines` or none.
    fn append(&mut self, lines: &[AuditRecord]) -> Result<()> {
        let path = self.home.join(CURRENT);
        if fs::metadata(&path).is_ok_and(|file| file.len() >= FILE_LIMIT) {
            self.rotate();
        }
        let json = |line| serde_json::to_string(line).map(|json| json + "\n");
        let texts = lines.iter().map(json).collect::<Result<Vec<_>, _>>().map_err(io::Error::from);
        let written = texts
            .and_then(|texts| rotating::append(&path, texts.concat().as_bytes()).map(|()| texts));
        let written = written.map_err(|error| {
            unavailable(
                format!("cannot write {}: {error}", path.display()),
                "free some disk space, or make the file writable",
            )
        });
        lock(&self.backlog).problem = written.as_ref().err().cloned();
        for (line, text) in lines.iter().zip(written?).filter(|(line, _)| line.kept) {
            line.entry
                .agent
                .iter()
                .for_each(|agent| self.budgets.spend(agent, line.time, text.len()));
        }
        self.unsynced_since.get_or_insert_with(Instant::now);
        Ok(())
    }

    /// If it fails, the file grows past its limit, which is better than losing lines.
    fn rotate(&mut self) {
        if self.rotation_failed.is_some_and(|then| then.elapsed() < ROTATION_PAUSE) {
            return;
        }
        self.sync();
        let rotated = retention::rotate(&self.home, FILE_LIMIT as usize);
        let rotated =
            rotated.inspect_err(|error| tracing::warn!("cannot rotate the audit trail: {error}"));
        self.rotation_failed = rotated.is_err().then(Instant::now);
    }

    fn tidy(&mut self) {
        if self.unsynced_since.is_some_and(|then| then.elapsed() >= SYNC_AFTER) {
            self.sync();
        }
        let now = time::now();
        if now.abs_diff(self.expired_at) >= EXPIRE_EVERY {
            self.expired_at = now;
            let before = now.saturating_sub(self.days * DAY);
            if let Err(error) = retention::expire(&self.home, before, FILE_LIMIT as usize) {
                tracing::warn!("cannot remove old changes from the audit trail: {error}");
            }
        }
    }

    fn sync(&mut self) {
        if self.unsynced_since.take().is_some() {
            let file = fs::File::options().append(true).open(self.home.join(CURRENT));
            let _ = file.and_then(|file| file.sync_all());
        }
    }
}

/// The line that stands for those that could not be written.
fn lost(lines: u64) -> AuditRecord {
    let entry = AuditEntry {
        event: "lost".into(),
        outcome: "unavailable".into(),
        detail: Some("lines that could not be written".into()),
        ..AuditEntry::default()
    };
    AuditRecord { count: lines, ..AuditRecord::now(entry) }
}
