//! The mark that `stop` leaves in the home, so that what was running then starts no daemon.
//!
//! Each stop writes a new one. A command that began after it is the person's, and lifts it.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use entraclaw_common::files;
use entraclaw_common::secret::random_guid;
use entraclaw_common::wire::gateway::STOPPED_FILE;

#[derive(PartialEq)]
pub(crate) struct Mark(Vec<u8>);

pub(crate) fn read() -> Option<Mark> {
    fs::read(file()?).ok().map(Mark)
}

pub(crate) fn mark() -> io::Result<()> {
    let Some(file) = file() else { return Ok(()) };
    match files::private().truncate(true).open(file) {
        // With no home, there is no daemon to start.
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        file => file?.write_all(random_guid().as_bytes()),
    }
}

pub(crate) fn lift() {
    let _ = file().map(fs::remove_file);
}

fn file() -> Option<PathBuf> {
    Some(files::home().ok()?.join(STOPPED_FILE))
}
