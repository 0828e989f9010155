//! A file of lines that moves to `<name>.1` when it is full.

use std::fs;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use entraclaw_common::files::{private, with_suffix};

pub(crate) struct RotatingFile {
    path: PathBuf,
    limit: u64,
}

impl RotatingFile {
    pub(crate) fn new(path: PathBuf, limit: u64) -> Self {
        Self { path, limit }
    }

    pub(crate) fn append(&self, lines: &[u8]) -> io::Result<()> {
        if fs::metadata(&self.path).is_ok_and(|file| file.len() >= self.limit) {
            fs::rename(&self.path, with_suffix(&self.path, ".1"))?;
        }
        append(&self.path, lines)
    }
}

/// Adds all of `lines` or none. Opens the file for each call, so that it may be moved or deleted at
/// any time.
pub(crate) fn append(path: &Path, lines: &[u8]) -> io::Result<()> {
    let mut file = private().read(true).append(true).open(path)?;
    let length = file.metadata()?.len();
    let mut last = [b'\n'];
    if length > 0 {
        file.seek(SeekFrom::End(-1))?;
        file.read_exact(&mut last)?;
    }
    // A line that a crash cut short must not spoil the next.
    let ending: &[u8] = if last == [b'\n'] { b"" } else { b"\n" };
    file.write_all(ending).and_then(|()| file.write_all(lines)).inspect_err(|_| {
        // Windows does not let a handle that appends cut a file.
        let _ = private().write(true).open(path).and_then(|file| file.set_len(length));
    })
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
