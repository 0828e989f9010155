//! The file of `--upload`, which must stay as it is until its last range has been read.

use std::fs::{self, File, Metadata};
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

use entraclaw_common::errors::{Result, bad_request};

use crate::terminal::input::unreadable;

pub(crate) struct Source {
    path: PathBuf,
    file: File,
    at_start: Metadata,
}

impl Source {
    pub(crate) fn open(path: PathBuf) -> Result<Self> {
        // Before it is opened, which for a pipe would wait.
        let at_start = fs::metadata(&path).map_err(|error| unreadable(&path, &error))?;
        if !at_start.is_file() {
            let message = format!("{} is not a regular file", path.display());
            return Err(bad_request(message, "give --upload a file, whose size is known"));
        }
        if at_start.len() == 0 {
            let message =
                format!("{} is empty, and an upload session needs a byte", path.display());
            return Err(bad_request(message, "send it in one call, with -X PUT --data @FILE"));
        }
        let file = File::open(&path).map_err(|error| unreadable(&path, &error))?;
        Ok(Self { path, file, at_start })
    }

    pub(super) fn size(&self) -> u64 {
        self.at_start.len()
    }

    pub(super) fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    /// The check follows the read, so that no byte of a changed file is ever sent.
    pub(super) fn read(&mut self, range: &Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let sought = self.file.seek(SeekFrom::Start(range.start));
        let read = sought.and_then(|_| self.file.read_exact(&mut bytes));
        let version = |about: &Metadata| (about.len(), about.modified().ok());
        let mut now = [self.file.metadata(), fs::metadata(&self.path)].into_iter();
        if !now.all(|about| about.is_ok_and(|about| version(&about) == version(&self.at_start))) {
            let message = format!("{} changed while it was uploaded", self.path.display());
            return Err(bad_request(message, "upload it again once nothing writes to it"));
        }
        read.map(|()| bytes).map_err(|error| unreadable(&self.path, &error))
    }
}
