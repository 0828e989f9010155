//! All that the wall is decided from.

use std::path::{Path, PathBuf};

use super::resolved::Resolved;

#[derive(Default)]
pub(super) struct Facts {
    /// The current folder, then each `--write`.
    pub(super) writable: Vec<Resolved>,
    /// Each `--read`.
    pub(super) readable: Vec<Resolved>,
    pub(super) system: Vec<Resolved>,
    /// The folders of `PATH`.
    pub(super) path: Vec<Resolved>,
    /// `HOME`.
    pub(super) user_home: Resolved,
    /// The home in the user's account, where `HOME` is another.
    pub(super) account_home: Option<Resolved>,
    /// `/run` and the user's runtime folder, whose sockets run commands and hand out keys.
    pub(super) runtime: Vec<Resolved>,
    /// Where the agent's own home is kept, outside.
    pub(super) agent_home: PathBuf,
    /// This program.
    pub(super) ours: PathBuf,
    /// Never seen or written.
    pub(super) secret: Vec<Guarded>,
    /// Never written.
    pub(super) trusted: Vec<Guarded>,
}

pub(super) struct Guarded {
    pub(super) resolved: Resolved,
    /// For messages, as in "the daemon's socket".
    pub(super) what: &'static str,
}

impl Facts {
    pub(super) fn homes(&self) -> impl Iterator<Item = &Resolved> {
        [&self.user_home].into_iter().chain(&self.account_home)
    }

    pub(super) fn is_writable(&self, path: &Path) -> bool {
        self.writable.iter().any(|folder| folder.holds(path))
    }

    /// Why nothing can show `path`, if that is so.
    pub(super) fn never_shown(&self, path: &Path) -> Option<&'static str> {
        let is_kernels = path.starts_with("/proc")
            || path.starts_with("/dev")
                && !path.parent().is_some_and(|up| up.starts_with("/dev/shm"));
        if let Some(secret) = self.secret.iter().find(|secret| secret.resolved.holds(path)) {
            Some(secret.what)
        } else if self.runtime.iter().any(|folder| folder.real == path) {
            Some("a folder of the session's sockets")
        } else {
            is_kernels.then_some("a way to devices or other processes")
        }
    }

    /// A link on the way to `place` that an earlier run could have pointed anywhere.
    pub(super) fn planted_link<'a>(&self, resolved: &'a Resolved) -> Option<&'a Path> {
        resolved.links.iter().map(|link| link.at.as_path()).find(|at| self.is_writable(at))
    }
}
