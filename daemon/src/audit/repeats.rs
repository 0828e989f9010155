//! Counts the repeats of an entry, so that they make one line. No I/O.

use std::collections::HashMap;

use entraclaw_common::audit::{AuditEntry, AuditRecord};

use super::quota::{Quotas, is_owners};

/// Callers that are no agent have a quota for each process, and there is no end of those.
const MAX_ENTRIES: usize = 50_000;

#[derive(Default)]
pub(super) struct Repeats {
    /// For each entry seen in this window: when it was first repeated, and how often.
    seen: HashMap<AuditEntry, (u64, u64)>,
    quotas: Quotas,
}

impl Repeats {
    /// The line to write now, unless `record` was counted. `over_quota` hears of an agent that is.
    pub(super) fn note(
        &mut self,
        mut record: AuditRecord,
        over_quota: impl FnOnce(&str),
    ) -> Option<AuditRecord> {
        if self.count(&record) {
            return None;
        }
        if is_owners(&record.entry.event) {
            return Some(record);
        }
        if self.quotas.fold(&mut record.entry) {
            record.entry.agent.as_deref().map(over_quota);
            record.id = None;
            record.request_id = None;
            if self.count(&record) {
                return None;
            }
        }
        if self.seen.len() < MAX_ENTRIES {
            self.seen.insert(record.entry.clone(), (0, 0));
        }
        Some(record)
    }

    fn count(&mut self, record: &AuditRecord) -> bool {
        let Some((since, count)) = self.seen.get_mut(&record.entry) else { return false };
        if *count == 0 {
            *since = record.time;
        }
        *count += 1;
        true
    }

    /// A line for each entry that was repeated, the oldest first.
    pub(super) fn end_window(&mut self) -> Vec<AuditRecord> {
        let repeated = std::mem::take(self).seen.into_iter().filter(|(_, (_, count))| *count > 0);
        let line =
            |(entry, (time, count))| AuditRecord { time, entry, count, ..AuditRecord::default() };
        let mut lines: Vec<_> = repeated.map(line).collect();
        lines.sort_by_key(|line| line.time);
        lines
    }
}
