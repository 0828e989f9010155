//! The folders that confined commands could write, in this run or any before it.
//!
//! A link in one of them may be a command's, left there for a later run to follow.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::{fs, iter};

use entraclaw_common::errors::Result;
use entraclaw_common::files;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, percent_encode};

use super::resolved::Resolved;
use super::survey::unknown;

/// In entraclaw's home, with a folder on each line.
const FILE: &str = "once-writable";
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b' ');

pub(super) fn read(home: &Path) -> Result<HashSet<PathBuf>> {
    let file = home.join(FILE);
    let mut text = match file.metadata().and_then(|it| {
        if it.is_file() { fs::read(&file) } else { Err(io::ErrorKind::InvalidData.into()) }
    }) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        text => text.map_err(|error| unknown(&file, &error))?,
    };
    // People edit this file, and we append to it, so one file may mix encodings. We write only
    // ASCII, which is what is left of each without its zeroes and its byte-order mark.
    text.retain(|byte| *byte != 0);
    let lines = text.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    let lines = lines.filter_map(|line| line.get(line.iter().position(u8::is_ascii)?..));
    let folders = lines.map(|line| OsString::from_vec(percent_decode(line).collect()).into());
    Ok(folders.chain(iter::once(home.join("homes"))).collect())
}

/// Must succeed before the command starts.
pub(super) fn add(home: &Path, writable: &[Resolved]) -> Result<()> {
    let known = read(home)?;
    let new = writable.iter().filter(|folder| !known.contains(&folder.real));
    // Each begins a line too, in case a full disk cut the last one short.
    let lines: String = new
        .map(|folder| {
            format!("\n{}\n", percent_encode(folder.real.as_os_str().as_bytes(), ESCAPED))
        })
        .collect();
    if lines.is_empty() {
        return Ok(());
    }
    let path = home.join(FILE);
    let append = || {
        let mut file = files::private().append(true).open(&path)?;
        file.write_all(lines.as_bytes())?;
        file.sync_data()
    };
    append().map_err(|error| unknown(&path, &error))
}
