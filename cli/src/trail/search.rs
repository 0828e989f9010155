//! Finds the lines that were asked for in all of the trail's files, and puts them in order.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::File;
use std::hash::BuildHasher;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::RangeInclusive;
use std::path::Path;

use entraclaw_common::audit::{AuditRecord, UNKNOWN};
use entraclaw_common::trail::{self, CURRENT, PREVIOUS, REMAINDER};
use memchr::memmem;

use crate::terminal::failure::Result;
use crate::terminal::input::unreadable;

pub(crate) struct Query {
    pub(crate) agent: Option<String>,
    pub(crate) times: RangeInclusive<u64>,
    pub(crate) changes: bool,
}

pub(super) struct Damaged;

impl Query {
    /// The record in `line`, if it is asked for. Most that are not are told without being parsed.
    pub(super) fn read(&self, line: &[u8]) -> Result<Option<AuditRecord>, Damaged> {
        let names = |agent: &String| memmem::find(line, agent.as_bytes()).is_some();
        if !self.times.contains(&trail::time_of(line).ok_or(Damaged)?)
            || !self.agent.as_ref().is_none_or(names)
        {
            return Ok(None);
        }
        let record: AuditRecord = serde_json::from_slice(line).map_err(|_| Damaged)?;
        let concerns = self.agent.as_ref().is_none_or(|agent| record.entry.concerns(agent));
        Ok((concerns && (!self.changes || record.entry.is_change())).then_some(record))
    }
}

/// Where a line is. Holding this in place of the line keeps a million of them small.
#[derive(Clone, Copy)]
struct Position {
    time: u64,
    offset: u64,
    length: u32,
    file: u32,
}

#[derive(Default)]
pub(crate) struct Found {
    /// Held open, so that a rotation does not move the lines.
    files: Vec<File>,
    positions: Vec<Position>,
    pub(crate) damaged: u64,
    /// The file that is still written, and how far it was read.
    pub(crate) current: Option<(File, u64)>,
}

pub(crate) fn search(home: &Path, query: &Query) -> Result<Found> {
    let open = |path: &Path| trail::open(path).map_err(|error| unreadable(path, &error));
    // The newest first, so that a rotation meanwhile can show a line twice, but cannot hide one.
    let current = open(&home.join(CURRENT))?;
    let previous = open(&home.join(PREVIOUS))?;
    let archives = trail::archives(home).map_err(|error| unreadable(home, &error))?;
    let mut found = Found::default();
    let mut changes = HashMap::new();
    let mut scan = |file: Option<File>, path: &Path| {
        let read = file.map(|file| found.scan(file, query, &mut changes)).transpose();
        read.map_err(|error| unreadable(path, &error))
    };
    scan(open(&home.join(REMAINDER))?, &home.join(REMAINDER))?;
    for archive in archives {
        if archive.times.start() <= query.times.end() && archive.times.end() >= query.times.start()
        {
            scan(open(&archive.path)?, &archive.path)?;
        }
    }
    scan(previous, &home.join(PREVIOUS))?;
    let followed = current.as_ref().and_then(|file| file.try_clone().ok());
    found.current = followed.zip(scan(current, &home.join(CURRENT))?);
    found.positions.sort_by_key(|position| position.time);
    Ok(found)
}

impl Found {
    /// `changes` has the place in `positions` of each change, by its ID's hash. Returns where the
    /// last sound line ends.
    fn scan(
        &mut self,
        file: File,
        query: &Query,
        changes: &mut HashMap<u64, usize>,
    ) -> io::Result<u64> {
        let mut is_used = false;
        let mut end = 0;
        trail::each_line(&file, |offset, line| {
            let Ok(record) = query.read(line) else {
                self.damaged += 1;
                return Ok(());
            };
            end = offset + line.len() as u64;
            let Some(record) = record else { return Ok(()) };
            is_used = true;
            let position = Position {
                time: record.time,
                offset,
                length: line.len() as u32,
                file: self.files.len() as u32,
            };
            let id = record.id.filter(|_| record.kept).map(|id| changes.hasher().hash_one(id));
            match id.map(|id| changes.entry(id)) {
                Some(Entry::Occupied(_)) if record.entry.outcome == UNKNOWN => {}
                Some(Entry::Occupied(first)) => self.positions[*first.get()] = position,
                new => {
                    new.map(|new| new.or_insert(self.positions.len()));
                    self.positions.push(position);
                }
            }
            Ok(())
        })?;
        self.files.extend(is_used.then_some(file));
        Ok(end)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.positions.is_empty()
    }

    /// The records, the oldest first, a few thousand at a time.
    pub(crate) fn records(&self) -> impl Iterator<Item = Vec<AuditRecord>> {
        let read = |position: &Position| {
            let mut file = &self.files[position.file as usize];
            let mut line = vec![0; position.length as usize];
            file.seek(SeekFrom::Start(position.offset))
                .and_then(|_| file.read_exact(&mut line))
                .ok()?;
            serde_json::from_slice(&line).ok()
        };
        self.positions.chunks(2000).map(move |some| some.iter().filter_map(read).collect())
    }
}
