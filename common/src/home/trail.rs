//! The audit trail's files, and a quick way through their lines. Every call here blocks.

use std::fs;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use memchr::memmem;

pub const CURRENT: &str = "audit.jsonl";
/// The last that was full.
pub const PREVIOUS: &str = "audit.jsonl.1";
/// What is kept of those before it, apart from their changes.
pub const REMAINDER: &str = "audit.jsonl.2";
/// Then the times of its first and last change, and a number that tells it from its like.
const ARCHIVE: &str = "audit.jsonl.changes-";
/// Then a count. A full disk still takes an empty file, so the name says it all.
const LOST: &str = "audit.lost-";
/// No line of ours is as long.
const MAX_LINE: u64 = 1 << 20;

/// A file with the changes of one that has rotated away.
pub struct Archive {
    pub path: PathBuf,
    pub times: RangeInclusive<u64>,
}

pub fn archive_path(home: &Path, times: &RangeInclusive<u64>, number: u64) -> PathBuf {
    home.join(format!("{ARCHIVE}{}-{}-{number}", times.start(), times.end()))
}

/// The oldest first.
pub fn archives(home: &Path) -> io::Result<Vec<Archive>> {
    let found = numbered(home, ARCHIVE)?.into_iter().filter_map(|(numbers, path)| {
        let [first, last, _] = numbers[..] else { return None };
        Some(Archive { path, times: first..=last })
    });
    Ok(found.collect())
}

pub fn lost_path(home: &Path, lines: u64, time: u64) -> PathBuf {
    home.join(format!("{LOST}{lines}-{time}"))
}

/// Each note that a daemon left as it stopped, with the number of lines that it could not write.
pub fn lost(home: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    Ok(numbered(home, LOST)?.into_iter().map(|(numbers, path)| (numbers[0], path)).collect())
}

/// The files whose names are `prefix` and one or more numbers, in the order of those.
fn numbered(home: &Path, prefix: &str) -> io::Result<Vec<(Vec<u64>, PathBuf)>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(home)? {
        let path = entry?.path();
        let rest = path.file_name().and_then(|name| name.to_str()?.strip_prefix(prefix));
        let numbers = rest.and_then(|rest| rest.split('-').map(|it| it.parse().ok()).collect());
        found.extend(numbers.map(|numbers| (numbers, path)));
    }
    found.sort();
    Ok(found)
}

/// `None` if there is no such file.
pub fn open(path: &Path) -> io::Result<Option<fs::File>> {
    match fs::File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        opened => opened.map(Some),
    }
}

/// Calls `visit` with each line that is not blank, and the offset at which it begins.
pub fn each_line(
    file: impl Read,
    mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut reader = BufReader::with_capacity(64 << 10, file);
    let mut line = Vec::new();
    let mut offset = 0;
    loop {
        line.clear();
        let length = (&mut reader).take(MAX_LINE).read_until(b'\n', &mut line)?;
        if length == 0 {
            return Ok(());
        }
        // An editor leaves a byte-order mark, and a power cut can leave zeroes.
        let text = line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&line);
        let text = &text[text.iter().take_while(|byte| **byte == 0).count()..];
        if !text.trim_ascii_end().is_empty() {
            visit(offset + (length - text.len()) as u64, text.trim_ascii_end())?;
        }
        offset += length as u64;
    }
}

/// A line's `time`, found without parsing the rest. `None` if the line is plainly damaged.
pub fn time_of(line: &[u8]) -> Option<u64> {
    const KEY: &[u8] = br#""time":"#;
    let fields = line.strip_prefix(b"{")?.strip_suffix(b"}")?;
    // We write it first. Elsewhere it is no text's part either, since a text's quotes are escaped.
    let at = if fields.starts_with(KEY) { 0 } else { memmem::find(fields, KEY)? };
    let value = fields[at + KEY.len()..].trim_ascii_start();
    let digits = value.iter().take_while(|byte| byte.is_ascii_digit()).count();
    str::from_utf8(&value[..digits]).ok()?.parse().ok()
}
