//! The files in a work folder that git or an MCP host will run outside, where the network is open.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const NAMES: [&str; 5] =
    [".git/hooks", ".git/config", ".git/config.worktree", ".git/commondir", ".mcp.json"];

/// A command can make any number, and each takes two mounts.
const MAX_MODULES: usize = 100;

/// Only what exists can be made read-only, and a link not at all.
#[derive(Default)]
pub(super) struct RunLater {
    pub(super) read_only: Vec<PathBuf>,
    /// A mount on a file falls off when that is saved anew outside.
    files: Vec<(PathBuf, Option<[i64; 2]>)>,
    links: Vec<PathBuf>,
    absent: Vec<PathBuf>,
}

impl RunLater {
    /// `writable` has no link in it. What it names itself is writable on purpose.
    pub(super) fn find(writable: &[&Path]) -> Self {
        let mut found = Self::default();
        for folder in writable.iter().filter(|folder| folder.is_dir()) {
            // In a worktree it is a file, which says where the hooks are.
            let pointer = Some(folder.join(".git")).filter(|git| git.is_file());
            let modules = folder.join(".git/modules").read_dir().into_iter().flatten().flatten();
            let modules = modules
                .take(MAX_MODULES)
                .flat_map(|it| ["hooks", "config"].map(|name| it.path().join(name)));
            let paths = NAMES.iter().map(|name| folder.join(name)).chain(pointer).chain(modules);
            for path in paths.filter(|path| !writable.contains(&&**path)) {
                match path.canonicalize() {
                    Ok(real) if real == path => found.read_only.push(path),
                    Ok(_) => found.links.push(path),
                    Err(_) => found.absent.push(path),
                }
            }
        }
        let files = found.read_only.iter().filter(|path| path.is_file());
        found.files = files.map(|path| (path.clone(), saved_at(path))).collect();
        found
    }

    pub(super) fn warnings_at_start(&self) -> impl Iterator<Item = String> {
        self.links.iter().map(|path| {
            format!("{} is behind a link, so the command can replace it, and it then runs outside the wall", path.display())
        })
    }

    pub(super) fn warnings_at_end(&self) -> impl Iterator<Item = String> {
        let new = self.absent.iter().filter(|path| path.exists()).map(|path| (path, "is new"));
        let changed = self.files.iter().filter(|(path, before)| saved_at(path) != *before);
        let changed = changed.map(|(path, _)| {
            (path, "was saved outside, and the command could write it from then on")
        });
        new.chain(changed).map(|(path, what)| {
            format!("{} {what}. Read it before you use git or an agent in that folder, since it can run programs outside the wall", path.display())
        })
    }
}

/// The time that no program can set.
fn saved_at(path: &Path) -> Option<[i64; 2]> {
    path.metadata().ok().map(|it| [it.ctime(), it.ctime_nsec()])
}
