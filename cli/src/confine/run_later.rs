//! The files in a work folder that git or an MCP host will run outside, where the network is open.

use std::collections::{BTreeSet, VecDeque};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::checkout;

/// In a git folder, what runs programs or says where such settings are.
const IN_GIT_FOLDER: [&str; 4] = ["hooks", "config", "config.worktree", "commondir"];

/// Of those that hold submodules and worktrees. A command can make any number, and each takes mounts.
const MAX_FOLDERS: usize = 100;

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
        let folders = writable.iter().filter(|folder| folder.is_dir());
        let paths: BTreeSet<_> = folders.flat_map(|folder| candidates(folder)).collect();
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

/// All lie below `folder`, which may be a checkout or a git folder.
fn candidates(folder: &Path) -> Vec<PathBuf> {
    let is_git_folder = folder.join("HEAD").is_file() && folder.join("objects").is_dir();
    let tops = [Some(folder.join(".git")), is_git_folder.then(|| folder.into())];
    let git_folders: Vec<_> = tops.into_iter().flatten().flat_map(with_inner).collect();
    let settings = git_folders.iter().flat_map(|git| IN_GIT_FOLDER.map(|name| git.join(name)));
    // In a worktree or a submodule, `.git` is a file that says where the hooks are.
    let checkouts = git_folders.iter().filter_map(|git| checkout::top_of_submodule(git));
    let checkouts = checkouts.filter(|top| top.starts_with(folder)).chain([folder.into()]);
    let pointers = checkouts.map(|top| top.join(".git")).filter(|git| git.is_file());
    settings.chain(pointers).chain([folder.join(".mcp.json")]).collect()
}

/// `git`, and the git folders of its worktrees and submodules. A submodule's name may hold slashes.
fn with_inner(git: PathBuf) -> Vec<PathBuf> {
    let holders = |git: &Path| ["modules", "worktrees"].map(|name| git.join(name));
    let mut waiting = VecDeque::from(holders(&git));
    let mut found = vec![git];
    let mut left = MAX_FOLDERS;
    while let Some(holder) = waiting.pop_front() {
        for path in holder.read_dir().into_iter().flatten().flatten().take(left).map(|it| it.path())
        {
            left -= 1;
            if path.join("HEAD").is_file() {
                waiting.extend(holders(&path));
                found.push(path);
            } else {
                waiting.push_back(path);
            }
        }
    }
    found
}

/// The time that no program can set.
fn saved_at(path: &Path) -> Option<[i64; 2]> {
    path.metadata().ok().map(|it| [it.ctime(), it.ctime_nsec()])
}
