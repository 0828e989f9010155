//! The parts of a git checkout that lie outside its folder.
//!
//! These are only ever advised, never mounted unasked: the files that name them are the command's
//! to write, and could name any repository.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use entraclaw_common::text::{printable, shell_quote};

use super::plan::Plan;

/// For a worktree, a submodule, a separate git folder or a clone that borrows its objects.
pub(super) fn advice_at_start(current: &Path, plan: &Plan) -> Option<String> {
    advice(current.ancestors().find(|folder| is_top(folder)).filter(|it| plan.shows(it))?, plan)
}

/// For a folder within a checkout. Many commands there never need git, so this waits for a failure.
pub(super) fn advice_at_failure(current: &Path, plan: &Plan) -> Option<String> {
    let top = current.ancestors().find(|folder| is_top(folder))?;
    // A home is no checkout to hand over, even if it keeps its dotfiles in git.
    let is_hidden = !plan.shows(top) && !plan.mounts.contains_key(top);
    is_hidden.then(|| {
        format!(
            "git cannot work here, since the wall hides the top of this checkout. Run from {}",
            quoted(top)
        )
    })
}

fn advice(top: &Path, plan: &Plan) -> Option<String> {
    let own = git_folder(top)?;
    let shared = start_of(&own.join("commondir")).map_or(own.clone(), |it| own.join(it.trim_end()));
    let shared = shared.canonicalize().ok().filter(|folder| folder.join("objects").is_dir())?;
    let objects = shared.join("objects");
    let borrowed = start_of(&objects.join("info/alternates")).unwrap_or_default();
    let borrowed = borrowed.lines().flat_map(|line| objects.join(line).canonicalize());
    let borrowed = borrowed.filter(|folder| folder.join("pack").is_dir());
    let written = [Some(shared.clone()), Some(own).filter(|own| !own.starts_with(&shared))];
    let wanted = written.into_iter().flatten().map(|folder| ("--write", folder));
    let flags: Vec<_> = (wanted.chain(borrowed.map(|folder| ("--read", folder))))
        .filter(|(_, folder)| !plan.shows(folder))
        .map(|(flag, folder)| format!("{flag} {}", quoted(&folder)))
        .collect();
    (!flags.is_empty()).then(|| {
        format!(
            "git cannot work here, since the wall hides this checkout's repository. If the command may use that, add {}",
            flags.join(" ")
        )
    })
}

/// As the submodule's git folder names it, which may be anywhere.
pub(super) fn top_of_submodule(git: &Path) -> Option<PathBuf> {
    let config = start_of(&git.join("config"))?;
    let named = config.lines().find_map(|line| line.trim().strip_prefix("worktree = "))?;
    git.join(named).canonicalize().ok()
}

/// Likewise of a worktree. A git folder with settings of its own is none, whatever it says.
pub(super) fn top_of_worktree(git: &Path) -> Option<PathBuf> {
    let pointer = start_of(&git.join("gitdir")).filter(|_| !git.join("config").exists())?;
    git.join(pointer.trim_end()).parent()?.canonicalize().ok()
}

fn is_top(folder: &Path) -> bool {
    git_folder(folder).is_some()
}

fn git_folder(top: &Path) -> Option<PathBuf> {
    let entry = top.join(".git");
    let folder = match start_of(&entry) {
        Some(text) => top.join(text.strip_prefix("gitdir: ")?.trim_end()),
        None => entry,
    };
    folder.canonicalize().ok().filter(|folder| folder.join("HEAD").is_file())
}

fn start_of(file: &Path) -> Option<String> {
    let mut text = String::new();
    file.is_file().then(|| File::open(file))?.ok()?.take(8192).read_to_string(&mut text).ok()?;
    Some(text)
}

fn quoted(path: &Path) -> String {
    printable(&shell_quote(&path.to_string_lossy())).to_string()
}
