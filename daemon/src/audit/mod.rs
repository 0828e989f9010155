//! `audit.jsonl`: who got what, and what they changed.
//!
//! A thread of its own writes. Only a change waits for it: everything else notes its line and goes on.

mod budget;
mod quota;
mod repeats;
mod retention;
mod tallies;
mod writer;

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::audit::{AuditEntry, AuditRecord, Unwritten, outcome};
use entraclaw_common::errors::{Error, Result, unavailable};
use entraclaw_common::lock;
use tokio::sync::{Notify, OwnedMutexGuard, oneshot};
use tokio::time::{sleep, timeout};

use self::repeats::Repeats;
pub(crate) use self::tallies::Demand;
use self::tallies::Tallies;
use self::writer::{Job, Writer};
use crate::health::limits::{Limit, LimitsReached};
use crate::runtime::clock::Moment;
use crate::runtime::workers::Queues;

/// Repeats of an entry are counted for this long, and then make one line.
const WINDOW: Duration = Duration::from_secs(60);
/// How long anyone waits for a disk that does not answer.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Audit {
    writer: Writer,
    pub(crate) tallies: Arc<Tallies>,
    repeats: Mutex<Repeats>,
    limits_reached: Arc<LimitsReached>,
    batches: Queues,
    news: Notify,
}

/// An entry that is recorded when it is dropped.
pub(crate) struct Open<'a> {
    audit: &'a Audit,
    pub(crate) entry: AuditEntry,
}

impl Open<'_> {
    pub(crate) fn close<T>(mut self, result: &Result<T>) {
        self.entry.outcome = outcome(result).into();
    }
}

impl Drop for Open<'_> {
    fn drop(&mut self) {
        self.audit.record(std::mem::take(&mut self.entry));
    }
}

impl Audit {
    /// Changes are kept for `days`.
    pub(crate) fn start(home: &Path, days: u64, limits_reached: Arc<LimitsReached>) -> Arc<Self> {
        let tallies = Arc::<Tallies>::default();
        let audit = Arc::new(Self {
            writer: Writer::start(home, days, tallies.clone()),
            tallies,
            repeats: Mutex::default(),
            limits_reached,
            batches: Queues::default(),
            news: Notify::new(),
        });
        let counter = audit.clone();
        tokio::spawn(async move {
            loop {
                counter.news.notified().await;
                sleep(WINDOW).await;
                counter.end_window();
            }
        });
        audit
    }

    pub(crate) fn keep_changes_for(&self, days: u64) {
        self.writer.send(Job::KeepFor(days));
    }

    /// For work that has effects before it ends, and so must be recorded even if its caller hangs up.
    pub(crate) fn open(&self, entry: AuditEntry) -> Open<'_> {
        Open { audit: self, entry: AuditEntry { outcome: "abandoned".into(), ..entry } }
    }

    pub(crate) fn record(&self, entry: AuditEntry) {
        self.note(AuditRecord::now(entry));
    }

    /// Writes `record`, unless it can be counted with an earlier one.
    pub(crate) fn note(&self, record: AuditRecord) {
        let over_quota = |agent: &str| {
            self.limits_reached.note_agent(Some(agent), Limit::AuditLines, Moment::now());
        };
        if let Some(line) = lock(&self.repeats).note(record, over_quota) {
            self.writer.send(Job::Lines(vec![line]));
            self.news.notify_one();
        }
    }

    /// Each agent has one batch in the queue at a time, so that none waits behind all of another's.
    pub(crate) async fn turn_of(&self, agent: &str) -> OwnedMutexGuard<()> {
        self.batches.of(agent).lock_owned().await
    }

    /// Returns once a change's `lines` are in the file, where a kill cannot lose them. `budget` is
    /// the bytes that their agent's changes may fill in a day.
    pub(crate) async fn before_change(&self, lines: Vec<AuditRecord>, budget: u64) -> Result<()> {
        let (done, written) = oneshot::channel();
        self.writer.send(Job::Change { lines, budget, done });
        timeout(WRITE_TIMEOUT, written)
            .await
            .ok()
            .and_then(Result::ok)
            .unwrap_or_else(|| Err(silence()))
    }

    /// Writes `lines` as they are, as soon as that can be done.
    pub(crate) fn append(&self, lines: Vec<AuditRecord>) {
        self.writer.send(Job::Lines(lines));
    }

    pub(crate) fn unwritten(&self) -> Unwritten {
        self.writer.unwritten()
    }

    fn end_window(&self) {
        self.writer.send(Job::Lines(lock(&self.repeats).end_window()));
    }

    /// Writes all that is noted, counts included.
    pub(crate) async fn flush(&self) -> Unwritten {
        self.end_window();
        self.wait_for(Job::Flush).await
    }

    /// [`Audit::flush`], and leaves word of what could not be written.
    pub(crate) async fn finish(&self) {
        self.end_window();
        self.wait_for(Job::Finish).await;
    }

    async fn wait_for(&self, job: fn(oneshot::Sender<()>) -> Job) -> Unwritten {
        let (done, written) = oneshot::channel();
        self.writer.send(job(done));
        match timeout(WRITE_TIMEOUT, written).await {
            Ok(Ok(())) => self.unwritten(),
            _ => Unwritten { problem: Some(silence()), ..self.unwritten() },
        }
    }
}

fn silence() -> Error {
    unavailable(
        "the disk that holds audit.jsonl does not answer",
        "check that disk, then try again",
    )
}
