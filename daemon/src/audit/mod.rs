//! `audit.jsonl`: who got what. A request only notes its entry; a task of its own writes.

mod quota;
mod retention;

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::audit::{AuditEntry, AuditRecord, FILES, outcome};
use entraclaw_common::errors::{Error, misconfigured};
use entraclaw_common::{lock, time};
use quota::{Quotas, is_owners};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout_at};

use crate::health::limits::{Limit, LimitsReached};
use crate::logging::rotating::RotatingFile;
use crate::runtime::clock::Moment;
use crate::runtime::workers::blocking;

const FILE_LIMIT: u64 = 10 << 20;
/// A new entry is written this soon, so that a burst takes one write.
const GATHER: Duration = Duration::from_millis(50);
/// Repeats of an entry are counted for this long, and then make one line.
const WINDOW: Duration = Duration::from_secs(60);
/// A disk that hangs must not fill memory.
const MAX_WAITING: usize = 50_000;

pub(crate) struct Audit {
    /// Held while the files in it are written.
    home: tokio::sync::Mutex<PathBuf>,
    limits_reached: Arc<LimitsReached>,
    state: Mutex<State>,
    news: Notify,
}

#[derive(Default)]
struct State {
    lines: Vec<AuditRecord>,
    /// For each entry seen in this window: when it was first repeated, and how often.
    repeats: HashMap<AuditEntry, (u64, u64)>,

    quotas: Quotas,
    problem: Option<Error>,
}

impl State {
    /// Counts `entry` if it repeats one of this window's.
    fn count_repeat(&mut self, entry: &AuditEntry) -> bool {
        let Some((since, count)) = self.repeats.get_mut(entry) else {
            return false;
        };
        if *count == 0 {
            *since = time::now();
        }
        *count += 1;
        true
    }
}

/// An entry that is recorded when it is dropped.
pub(crate) struct Open<'a> {
    audit: &'a Audit,
    pub(crate) entry: AuditEntry,
}

impl Open<'_> {
    pub(crate) fn close<T>(mut self, result: &Result<T, Error>) {
        self.entry.outcome = outcome(result).into();
    }
}

impl Drop for Open<'_> {
    fn drop(&mut self) {
        self.audit.note(&mut self.entry);
    }
}

impl Audit {
    pub(crate) fn start(home: &Path, limits_reached: Arc<LimitsReached>) -> Arc<Self> {
        let (state, news) = Default::default();
        let audit = Arc::new(Self { home: home.to_owned().into(), limits_reached, state, news });
        tokio::spawn(audit.clone().run());
        audit
    }

    /// For work that has effects before it ends, and so must be recorded even if its caller hangs up.
    pub(crate) fn open(&self, entry: AuditEntry) -> Open<'_> {
        Open { audit: self, entry: AuditEntry { outcome: "abandoned".into(), ..entry } }
    }

    pub(crate) fn record(&self, mut entry: AuditEntry) {
        self.note(&mut entry);
    }

    fn note(&self, entry: &mut AuditEntry) {
        let state = &mut *lock(&self.state);
        if state.count_repeat(entry) {
            return;
        }
        let owners = is_owners(&entry.event);
        if !owners && state.quotas.fold(entry) {
            if let Some(agent) = &entry.agent {
                self.limits_reached.note_agent(Some(agent), Limit::AuditLines, Moment::now());
            }
            if state.count_repeat(entry) {
                return;
            }
        }
        if state.lines.len() < MAX_WAITING {
            if state.repeats.len() < MAX_WAITING && !owners {
                state.repeats.insert(entry.clone(), (0, 0));
            }
            state.lines.push(AuditRecord { time: time::now(), entry: entry.clone(), count: 1 });
            self.news.notify_one();
        }
    }

    pub(crate) fn problem(&self) -> Option<Error> {
        lock(&self.state).problem.clone()
    }

    async fn run(self: Arc<Self>) {
        loop {
            self.news.notified().await;
            let end = Instant::now() + WINDOW;
            loop {
                sleep(GATHER).await;
                self.write().await;
                if Instant::now() >= end || timeout_at(end, self.news.notified()).await.is_err() {
                    break;
                }
            }
            self.flush().await;
            if self.problem().is_some() {
                self.news.notify_one();
            }
        }
    }

    /// Writes all that is noted, counts included.
    pub(crate) async fn flush(&self) {
        {
            let state = &mut *lock(&self.state);
            let repeated =
                std::mem::take(&mut state.repeats).into_iter().filter(|(_, (_, count))| *count > 0);
            state.lines.extend(repeated.map(|(entry, (time, count))| AuditRecord {
                time,
                entry,
                count,
            }));
            state.quotas = Quotas::default();
        }
        self.write().await;
    }

    /// Lines that cannot be written wait for the next try.
    async fn write(&self) {
        let queue = self.home.lock().await;
        let home = queue.clone();
        let mut lines = std::mem::take(&mut lock(&self.state).lines);
        if lines.is_empty() {
            return;
        }
        let written = blocking(move || Ok::<_, Error>((append(&home, &mut lines), lines))).await;
        let state = &mut *lock(&self.state);
        state.problem = match written {
            Ok((Ok(()), _)) => None,
            Ok((Err(error), mut unwritten)) => {
                unwritten.append(&mut state.lines);
                unwritten.truncate(MAX_WAITING);
                state.lines = unwritten;
                Some(misconfigured(
                    format!(
                        "cannot write audit.jsonl, so entries wait in memory and may be lost: {error}"
                    ),
                    "free some disk space, or make the file writable",
                ))
            }
            Err(error) => Some(error),
        };
    }
}

/// Takes out of `lines` those that are written. A few at a time, since the allocator would keep the
/// memory for all of a busy minute's.
fn append(home: &Path, lines: &mut Vec<AuditRecord>) -> io::Result<()> {
    let [kept, older, current] = FILES.map(|name| home.join(name));
    let file = RotatingFile::new(current, FILE_LIMIT);
    lines.sort_by_key(|line| line.time);
    let json = |record: &AuditRecord| Some(serde_json::to_string(record).ok()? + "\n");
    while let Some(some) = lines.chunks(256).next() {
        if file.is_full() {
            retention::keep(&kept, &older, FILE_LIMIT as usize)?;
        }
        file.append(some.iter().filter_map(json).collect::<String>().as_bytes())?;
        lines.drain(..some.len());
    }
    Ok(())
}
