//! Reads the lines that are added to the trail, across its rotations.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use entraclaw_common::audit::{AuditRecord, UNKNOWN};
use entraclaw_common::trail;
use same_file::Handle;

use super::search::Query;

/// How long a change's first line is held back, so that most changes are shown once.
const AWAIT_OUTCOME: Duration = Duration::from_secs(2);

pub(crate) struct Follower {
    path: PathBuf,
    /// The file, and how far it has been read.
    reading: Option<(File, u64)>,
    unanswered: Vec<(Instant, AuditRecord)>,
}

impl Follower {
    pub(crate) fn new(path: PathBuf, reading: Option<(File, u64)>) -> Self {
        Self { path, reading, unanswered: Vec::new() }
    }

    /// The records that have come since the last call.
    pub(crate) fn next(&mut self, query: &Query, now: Instant) -> io::Result<Vec<AuditRecord>> {
        // Looked at first, so that the old file has had its last line when it is left.
        let latest = trail::open(&self.path)?;
        let mut text = self.read()?;
        if let Some(latest) = latest
            && !self.is_reading(&latest)?
        {
            self.reading = Some((latest, 0));
            text.extend(self.read()?);
        }
        let mut records = Vec::new();
        trail::each_line(&text[..], |_, line| {
            let Ok(Some(record)) = query.read(line) else { return Ok(()) };
            self.unanswered.retain(|(_, first)| first.id != record.id);
            match record.kept && record.entry.outcome == UNKNOWN {
                true => self.unanswered.push((now, record)),
                false => records.push(record),
            }
            Ok(())
        })?;
        let late = self.unanswered.extract_if(.., |(since, _)| now - *since >= AWAIT_OUTCOME);
        records.extend(late.map(|(_, record)| record));
        records.sort_by_key(|record| record.time);
        Ok(records)
    }

    fn is_reading(&self, file: &File) -> io::Result<bool> {
        let Some((ours, offset)) = &self.reading else { return Ok(false) };
        let is_same =
            Handle::from_file(ours.try_clone()?)? == Handle::from_file(file.try_clone()?)?;
        Ok(is_same && file.metadata()?.len() >= *offset)
    }

    /// The whole lines that have been added.
    fn read(&mut self) -> io::Result<Vec<u8>> {
        let mut text = Vec::new();
        if let Some((file, offset)) = &mut self.reading {
            file.seek(SeekFrom::Start(*offset))?;
            file.read_to_end(&mut text)?;
            text.truncate(memchr::memrchr(b'\n', &text).map_or(0, |end| end + 1));
            *offset += text.len() as u64;
        }
        Ok(text)
    }
}
