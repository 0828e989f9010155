//! A file of lines that moves to `<name>.1` when it is full.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use entraclaw_common::files::{private, with_suffix};

pub(crate) struct RotatingFile {
    path: PathBuf,
    limit: u64,
}

impl RotatingFile {
    pub(crate) fn new(path: PathBuf, limit: u64) -> Self {
        Self { path, limit }
    }

    /// Opens the file for each call, so that it may be moved or deleted at any time.
    pub(crate) fn append(&self, lines: &[u8]) -> io::Result<()> {
        if fs::metadata(&self.path).is_ok_and(|file| file.len() >= self.limit) {
            fs::rename(&self.path, with_suffix(&self.path, ".1"))?;
        }
        private().append(true).open(&self.path)?.write_all(lines)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_log_moves_aside() {
        let folder = tempfile::tempdir().unwrap();
        let log = RotatingFile::new(folder.path().join("log"), 4);
        ["a\n", "b\n", "c\n"].iter().for_each(|line| log.append(line.as_bytes()).unwrap());
        assert_eq!(fs::read(folder.path().join("log.1")).unwrap(), b"a\nb\n");
        assert_eq!(fs::read(folder.path().join("log")).unwrap(), b"c\n");
    }
}
