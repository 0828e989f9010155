//! The files in a work folder that git or an MCP host will run outside, where the network is open.

use std::collections::{BTreeSet, VecDeque};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::checkout;

/// In a git folder, what runs programs or says where such settings are.
const IN_GIT_FOLDER: [&str; 5] = ["hooks", "config", "config.worktree", "commondir", "gitdir"];

/// Git's own, which are large and hold no submodule.
const NOT_SEARCHED: [&str; 7] = ["objects", "refs", "logs", "hooks", "info", "lfs", "rr-cache"];
/// A command can make any number of entries, and each git folder takes mounts.
const MAX_ENTRIES: usize = 2000;
const MAX_GIT_FOLDERS: usize = 100;

/// Only what exists can be made read-only, and a link not at all.
#[derive(Default)]
pub(super) struct RunLater {
    pub(super) read_only: Vec<PathBuf>,
    /// A mount on a file falls off when that is saved anew outside.
    files: Vec<(PathBuf, Option<[i64; 2]>)>,
    links: Vec<PathBuf>,
    absent: Vec<PathBuf>,
    /// Git folders that were not searched to the end.
    crowded: Vec<PathBuf>,
}

impl RunLater {
    /// `writable` has no link in it. What it names itself is writable on purpose.
    pub(super) fn find(writable: &[&Path]) -> Self {
        let mut found = Self::default();
        let folders = writable.iter().filter(|folder| folder.is_dir());
        let paths: BTreeSet<_> = folders.flat_map(|folder| found.candidates(folder)).collect();
        for path in paths.into_iter().filter(|path| !writable.contains(&&**path)) {
            match path.canonicalize() {
                Ok(real) if real == path => found.read_only.push(path),
                Ok(_) => found.links.push(path),
                Err(_) => found.absent.push(path),
            }
        }
        let files = found.read_only.iter().filter(|path| path.is_file());
        found.files = files.map(|path| (path.clone(), saved_at(path))).collect();
        found
    }

    /// All lie below `folder`, which may be a checkout or a git folder.
    fn candidates(&mut self, folder: &Path) -> Vec<PathBuf> {
        let mut git_folders = self.with_inner(folder.join(".git"));
        if folder.join("config").is_file() && folder.join("objects").is_dir() {
            git_folders.extend(self.with_inner(folder.into()));
        }
        // A worktree within is like any repository in a subfolder, and git must be able to remove it.
        git_folders.retain(|git| {
            !checkout::top_of_worktree(git).is_some_and(|top| top.starts_with(folder))
        });
        let settings = git_folders.iter().flat_map(|git| IN_GIT_FOLDER.map(|name| git.join(name)));
        // In a worktree or a submodule, `.git` is a file that says where the hooks are.
        let checkouts = git_folders.iter().filter_map(|git| checkout::top_of_submodule(git));
        let checkouts = checkouts.filter(|top| top.starts_with(folder)).chain([folder.into()]);
        let pointers = checkouts.map(|top| top.join(".git")).filter(|git| git.is_file());
        settings.chain(pointers).chain([folder.join(".mcp.json")]).collect()
    }

    /// `git`, and the git folders of its worktrees and submodules, whose names may hold slashes. Each
    /// is known by a file that is read-only, so that no run can hide it from the next.
    fn with_inner(&mut self, git: PathBuf) -> Vec<PathBuf> {
        let mut waiting =
            VecDeque::from(["modules", "worktrees"].map(|name| (git.join(name), false)));
        let mut found = vec![git.clone()];
        let mut seen = 0;
        while let Some((holder, is_in_git)) = waiting.pop_front() {
            for entry in holder.read_dir().into_iter().flatten().flatten() {
                seen += 1;
                if seen > MAX_ENTRIES || found.len() > MAX_GIT_FOLDERS {
                    self.crowded.push(git);
                    return found;
                }
                let path = entry.path();
                let is_git = ["config", "commondir"].iter().any(|name| path.join(name).is_file());
                found.extend(is_git.then(|| path.clone()));
                let is_gits_own = is_in_git && NOT_SEARCHED.iter().any(|name| path.ends_with(name));
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) && (is_git || !is_gits_own) {
                    waiting.push_back((path, is_git));
                }
            }
        }
        found
    }

    pub(super) fn warnings_at_start(&self) -> impl Iterator<Item = String> {
        let crowded = self.crowded.iter().map(|git| {
            format!("{} has too much in it to search, so the command may write the hooks and settings of some submodules", git.display())
        });
        crowded.chain(self.links.iter().map(|path| {
            format!("{} is behind a link, so the command can replace it, and it then runs outside the wall", path.display())
        }))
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
