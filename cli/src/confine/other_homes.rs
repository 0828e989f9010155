//! Finds the user's other entraclaw homes, whose daemons would serve a confined command in full.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use entraclaw_common::wire::process::{LOCK_FILE, SOCKET_NOTE};
use entraclaw_common::{files, text, trail};
use toml_edit::{DocumentMut, Item};

use crate::terminal::output;

/// Of one folder, so that a huge one does not hold up the start.
const MAX_ENTRIES: usize = 2000;

/// Those whose daemon listens now, and those that are one of `folders` or lie directly in one.
pub(super) fn find(folders: &BTreeSet<PathBuf>) -> BTreeSet<PathBuf> {
    let entries = folders.iter().flat_map(fs::read_dir).flat_map(|all| all.take(MAX_ENTRIES));
    let near = entries.flatten().filter(|entry| entry.file_type().is_ok_and(|it| !it.is_file()));
    let near = near.map(|entry| entry.path()).chain(folders.iter().cloned());
    near.chain(listening()).filter(|folder| is_home(folder)).collect()
}

/// The folder of each socket that is named as a daemon's is.
fn listening() -> BTreeSet<PathBuf> {
    let table = fs::read("/proc/net/unix").unwrap_or_default();
    let paths = table.split(|byte| *byte == b'\n').filter_map(|line| {
        let path = &line[line.iter().position(|byte| *byte == b'/')?..];
        let path = Path::new(OsStr::from_bytes(path));
        path.parent().filter(|folder| entraclaw_proto::socket_file(folder) == path)
    });
    paths.map(PathBuf::from).collect()
}

/// Many programs have a config.toml, so that alone is not enough.
fn is_home(folder: &Path) -> bool {
    let has = |name| folder.join(name).exists();
    let is_named = || folder.file_name().is_some_and(|it| it.as_bytes().starts_with(b".entraclaw"));
    let has_had_daemon = || {
        let has_socket = entraclaw_proto::socket_file(folder).exists() || has(SOCKET_NOTE);
        has(LOCK_FILE) && (has_socket || has(trail::CURRENT))
    };
    has("config.toml")
        && folder.metadata().is_ok_and(|it| it.uid() == rustix::process::getuid().as_raw())
        && (is_named() || has("store.bin") || has("store.key") || has_had_daemon())
}

/// Where the daemon of `home` last listened, if that was not in the home.
pub(super) fn socket(home: &Path) -> Option<PathBuf> {
    let note = Some(home.join(SOCKET_NOTE)).filter(|note| note.is_file())?;
    let path = files::read_trusted(&note).ok()??;
    Some(PathBuf::from(OsStr::from_bytes(&path))).filter(|path| path.is_absolute())
}

/// The secrets of `home` that may lie outside it.
pub(super) fn credential_files(home: &Path, user_home: &Path) -> Vec<PathBuf> {
    let file = home.join("config.toml");
    // Opening a pipe would wait for ever.
    let config = if file.is_file() { parse(&file) } else { Some(DocumentMut::new()) };
    let config = config.unwrap_or_else(|| {
        output::warn(&format!(
            "{} cannot be read, so the wall does not hide the credential files that it names. Mend or remove it",
            file.display()
        ));
        DocumentMut::new()
    });
    let sections = ["apps", "apis"].into_iter().filter_map(|name| config.get(name));
    let entries = sections.filter_map(Item::as_table_like).flat_map(|section| section.iter());
    let keys =
        entries.filter_map(|(_, entry)| entry.as_table_like()).flat_map(|entry| entry.iter());
    let named = keys.filter(|(key, _)| key.ends_with("_file")).filter_map(|(_, it)| it.as_str());
    let path = |name: &str| match name.strip_prefix("~/") {
        Some(rest) => user_home.join(rest),
        None => home.join(name),
    };
    named.chain(["store.bin", "store.key"]).map(path).collect()
}

fn parse(file: &Path) -> Option<DocumentMut> {
    text::decode(&files::read_trusted(file).ok()??).ok()?.parse().ok()
}
