//! `audit.jsonl`: who got what. A request only notes its entry; a task of its own writes.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::errors::{Error, misconfigured};
use entraclaw_common::files::RotatingFile;
use entraclaw_common::internal::{AuditEntry, AuditRecord};
use entraclaw_common::{lock, time};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout_at};

use crate::blocking;

const FILE_LIMIT: u64 = 10 << 20;
/// A new entry is written this soon, so that a burst takes one write.
const GATHER: Duration = Duration::from_millis(50);
/// Repeats of an entry are counted for this long, and then make one line.
const WINDOW: Duration = Duration::from_secs(60);
/// A disk that hangs must not fill memory.
const MAX_WAITING: usize = 50_000;
const LINES_PER_PROCESS: u32 = 50;
const ABANDONED: &str = "abandoned";

pub(crate) struct Audit {
    file: tokio::sync::Mutex<Arc<RotatingFile>>,
    state: Mutex<State>,
    news: Notify,
}

#[derive(Default)]
struct State {
    lines: Vec<AuditRecord>,
    /// For each entry seen in this window: when it was first repeated, and how often.
    repeats: HashMap<AuditEntry, (u64, u64)>,
    /// How many different failures each process has brought about in this window.
    lines_by_process: HashMap<Option<u32>, u32>,
    problem: Option<Error>,
}

impl State {
    /// Folds a process's entries together once it has had its share of failures, so that it cannot
    /// push the past out of the file by asking for ever new things.
    fn ration(&mut self, entry: &mut AuditEntry) {
        if self.repeats.contains_key(entry) {
            return;
        }
        let lines = self.lines_by_process.entry(entry.gateway_pid.or(entry.pid)).or_default();
        *lines += 1;
        if *lines > LINES_PER_PROCESS {
            (entry.agent, entry.account, entry.resource) = (None, None, None);
            entry.detail = Some("too many to list".into());
        }
    }
}

/// An entry that is recorded when it is dropped.
pub(crate) struct Open<'a> {
    audit: &'a Audit,
    pub(crate) entry: AuditEntry,
}

impl Open<'_> {
    pub(crate) fn close<T>(mut self, result: &Result<T, Error>) {
        self.entry = std::mem::take(&mut self.entry).ending(result);
    }
}

impl Drop for Open<'_> {
    fn drop(&mut self) {
        self.audit.record(std::mem::take(&mut self.entry));
    }
}

impl Audit {
    pub(crate) fn start(home: &Path) -> Arc<Self> {
        let file = Arc::new(RotatingFile::new(home.join("audit.jsonl"), FILE_LIMIT)).into();
        let audit = Arc::new(Self { file, state: Mutex::default(), news: Notify::new() });
        tokio::spawn(audit.clone().run());
        audit
    }

    /// For work that has effects before it ends, and so must be recorded even if its caller hangs up.
    pub(crate) fn open(&self, entry: AuditEntry) -> Open<'_> {
        Open { audit: self, entry: AuditEntry { outcome: ABANDONED.into(), ..entry } }
    }

    pub(crate) fn record(&self, mut entry: AuditEntry) {
        let state = &mut *lock(&self.state);
        if !matches!(entry.outcome.as_str(), "ok" | ABANDONED) {
            state.ration(&mut entry);
        }
        if let Some((since, count)) = state.repeats.get_mut(&entry) {
            if *count == 0 {
                *since = time::now();
            }
            *count += 1;
        } else if state.lines.len() < MAX_WAITING {
            if state.repeats.len() < MAX_WAITING
                && !matches!(entry.event.as_str(), "login" | "logout")
            {
                state.repeats.insert(entry.clone(), (0, 0));
            }
            state.lines.push(AuditRecord { time: time::now(), entry, count: 1 });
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
            state.lines_by_process = HashMap::new();
            state.lines.sort_by_key(|line| line.time);
        }
        self.write().await;
    }

    async fn write(&self) {
        let file = self.file.lock().await;
        let (file, lines) = (file.clone(), std::mem::take(&mut lock(&self.state).lines));
        if lines.is_empty() {
            return;
        }
        let written = blocking(move || {
            let lines = lines.iter().filter_map(|line| serde_json::to_string(line).ok());
            file.append(lines.map(|line| line + "\n").collect::<String>().as_bytes()).map_err(
                |error| {
                    let hint = "free some disk space, or make the file writable";
                    misconfigured(
                        format!("cannot write audit.jsonl, so entries are being lost: {error}"),
                        hint,
                    )
                },
            )
        });
        let problem = written.await.err();
        lock(&self.state).problem = problem;
    }
}
