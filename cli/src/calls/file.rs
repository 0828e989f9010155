//! The file of `--output`, which changes only when all of a reply has come.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use entraclaw_common::errors::{Error, Result, bad_request};
use tempfile::TempPath;

use super::interrupt;

pub(super) struct OutputFile {
    pub(super) path: PathBuf,
    file: File,
    /// What is written in its place. A link, a pipe or a device is written itself.
    part: Option<TempPath>,
}

impl OutputFile {
    /// Comes before the call, which may not bear repeating for a mistyped path.
    pub(super) fn open(path: PathBuf) -> Result<Self> {
        let opened = match fs::symlink_metadata(&path).ok() {
            Some(old) if !old.is_file() => File::options()
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path)
                .map(|file| (file, None)),
            old => beside(&path, old).map(|(file, part)| (file, Some(part))),
        };
        let (file, part) = opened.map_err(|error| unwritable(&path, &error))?;
        Ok(Self { path, file, part })
    }

    pub(super) fn begin(&self) -> Result<()> {
        if self.part.is_none() && self.file.metadata().is_ok_and(|about| about.is_file()) {
            self.file.set_len(0).map_err(|error| unwritable(&self.path, &error))?;
        }
        Ok(())
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|error| unwritable(&self.path, &error))
    }

    pub(super) fn finish(self) -> Result<()> {
        let Self { path, file, part } = self;
        drop(file);
        let moved = part.map_or(Ok(()), |part| part.persist(&path));
        moved.map_err(|failure| unwritable(&path, &failure.error))
    }
}

/// With the mode of the `old` file, or else of any new one.
fn beside(path: &Path, old: Option<fs::Metadata>) -> io::Result<(File, TempPath)> {
    if old.as_ref().is_some_and(|old| old.permissions().readonly()) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let is_folder = path.to_string_lossy().ends_with(std::path::is_separator);
    let folder = path.parent().filter(|_| !is_folder).ok_or(io::ErrorKind::IsADirectory)?;
    let mut cleanup = interrupt::cleanup();
    let mut names = tempfile::Builder::new();
    let made =
        names.prefix("entraclaw-").suffix(".part").make_in(folder, |to| File::create_new(to));
    let (file, part) = made?.into_parts();
    cleanup.file = Some(part.to_path_buf());
    if let Some(old) = old {
        file.set_permissions(old.permissions())?;
    }
    Ok((file, part))
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    let hint = "give --output a file in a folder that you can write, and that has room";
    bad_request(format!("cannot write {}: {error}", path.display()), hint)
}
