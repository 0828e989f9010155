//! Where a path really leads, and by which symbolic links.

use std::path::{Component, Path, PathBuf};
use std::{fs, io};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

#[derive(Clone, Debug, Default)]
pub(super) struct Resolved {
    /// Absolute, with no link and no `..`. It need not exist.
    pub(super) real: PathBuf,
    pub(super) links: Vec<Link>,
}

#[derive(Clone, Debug)]
pub(super) struct Link {
    pub(super) at: PathBuf,
    pub(super) target: PathBuf,
}

impl Resolved {
    pub(super) fn of(path: &Path) -> io::Result<Self> {
        let mut resolved = Self::default();
        resolved.walk(&std::path::absolute(path)?)?;
        Ok(resolved)
    }

    /// Where the entry `name` of this folder leads.
    pub(super) fn join(&self, name: &Path) -> io::Result<Self> {
        let mut resolved = self.clone();
        resolved.walk(name)?;
        Ok(resolved)
    }

    fn walk(&mut self, path: &Path) -> io::Result<()> {
        for part in path.components() {
            match part {
                Component::ParentDir => drop(self.real.pop()),
                Component::CurDir => {}
                _ => self.real.push(part),
            }
            // What we may not look into, the command may not either.
            let Ok(target) = fs::read_link(&self.real) else { continue };
            if self.links.len() == MAX_LINKS {
                return Err(rustix::io::Errno::LOOP.into());
            }
            self.links.push(Link { at: self.real.clone(), target: target.clone() });
            self.real.pop();
            self.walk(&target)?;
        }
        Ok(())
    }

    /// Whoever can replace one of these decides what the path means.
    pub(super) fn names(&self) -> impl Iterator<Item = &Path> {
        self.links.iter().map(|link| link.at.as_path()).chain([self.real.as_path()])
    }

    pub(super) fn holds(&self, path: &Path) -> bool {
        path.starts_with(&self.real)
    }
}
