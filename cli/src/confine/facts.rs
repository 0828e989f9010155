//! All that the wall is decided from.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::resolved::Resolved;

#[derive(Default)]
pub(super) struct Facts {
    /// The current folder, then each `--write`.
    pub(super) writable: Vec<Resolved>,
    /// The current folder, by the way that the shell took to it.
    pub(super) entered: Option<Resolved>,
    /// What earlier runs, and those under way, could write.
    pub(super) once_writable: HashSet<PathBuf>,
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
    /// The user's own ways in, which are worth a warning if they are shown.
    pub(super) sensitive: Vec<Guarded>,
    /// Where some of the system's files really are, and the texts that take their places.
    pub(super) replaced: Vec<(PathBuf, Vec<u8>)>,
    /// Whether there is an X11 display, and no way to close its abstract socket.
    pub(super) has_open_display: bool,
    pub(super) is_root: bool,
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

    pub(super) fn once_writable_above<'a>(&self, path: &'a Path) -> impl Iterator<Item = &'a Path> {
        path.ancestors().filter(|folder| self.once_writable.contains(*folder))
    }

    /// A link on the way to `resolved` that a confined command could have pointed there.
    pub(super) fn planted_link<'a>(&self, resolved: &'a Resolved) -> Option<&'a Path> {
        let mut links = resolved.links.iter().map(|link| link.at.as_path());
        links.find(|at| self.is_writable(at)).or_else(|| self.escaping_link(resolved))
    }

    /// Any that is in a folder that was writable. Even within it, one can lead to a part that was not.
    pub(super) fn link_in_once_writable<'a>(&self, resolved: &'a Resolved) -> Option<&'a Path> {
        let mut links = resolved.links.iter().map(|link| link.at.as_path());
        links.find(|at| self.once_writable_above(at).next().is_some())
    }

    /// One that leads out of a folder that was writable. What is within it, its maker could read.
    fn escaping_link<'a>(&self, resolved: &'a Resolved) -> Option<&'a Path> {
        let mut links = resolved.links.iter().map(|link| link.at.as_path());
        links.find(|at| self.once_writable_above(at).any(|up| !resolved.real.starts_with(up)))
    }
}
