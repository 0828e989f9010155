//! Proves that the wall which bubblewrap built is the one that was planned.
//!
//! bubblewrap follows links in both the source and the target of a mount, and another confined
//! command may swap a folder for a link at any moment. So each source is opened beforehand, and the
//! finished wall is compared with what was opened. Each mount must be at its place, which leaves
//! none that could have gone elsewhere.
//!
//! This looks in from outside, before anything runs there: a mount that went astray could have
//! replaced the very program that was to check from inside.

use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use entraclaw_common::errors::{Error, Result, misconfigured, unavailable};
use rustix::io::Errno;

use super::facts::Facts;
use super::plan::{Mount, Plan};
use super::spot::{self, Spot};

pub(super) struct Inspection(Vec<Expected>);

struct Expected {
    at: PathBuf,
    mount: Mount,
    identity: Option<(u64, u64)>,
    /// Keeps the inode's number from passing to another file.
    _held: Option<Spot>,
    /// Whether the folder above brings a mount to this place, which must not pass for ours.
    covers_another: bool,
}

impl Inspection {
    /// Opens what `plan` mounts. Its paths were judged with no link in them, so none is followed.
    pub(super) fn prepare(plan: &Plan, facts: &Facts) -> Result<Self> {
        let root = spot::root_of("self").map_err(|error| blind(&error))?;
        let mut all = Vec::new();
        for (at, mount) in plan.mounts.iter().filter(|(_, it)| !matches!(it, Mount::Link(_))) {
            let Some(folder) = at.parent() else { continue };
            let source = match mount {
                Mount::Read | Mount::Write => Some(at),
                Mount::Ours => Some(&facts.ours),
                Mount::AgentHome => Some(&facts.agent_home),
                // Elsewhere only the user can replace an entry, as programs do when they save.
                Mount::Entry if is_contested(folder, facts) => Some(at),
                _ => None,
            };
            let opened = source.map(|source| match Spot::open(&root, source) {
                Err(error) if *mount == Mount::Entry && is_absent(&error) => Ok(None),
                spot => spot.map(Some).map_err(|error| unopened(source, &error)),
            });
            let held = opened.transpose()?.flatten();
            let identity = held.as_ref().map(Spot::identity).transpose();
            let identity = identity.map_err(|error| unopened(at, &error))?;
            let is_mounted_outside = || Spot::open(&root, at).is_ok_and(|it| it.is_mount_point());
            all.push(Expected {
                at: at.clone(),
                mount: mount.clone(),
                // No file has these numbers, so an entry that has gone must stay away.
                identity: source.map(|_| identity.unwrap_or_default()),
                // A folder may have more entries than we may have descriptors.
                _held: held.filter(|_| *mount != Mount::Entry),
                covers_another: plan.shows(folder) && is_mounted_outside(),
            });
        }
        Ok(Self(all))
    }

    /// `builder` is the process that has made the mounts, and now waits. Returns its root.
    pub(super) fn pass(&self, builder: u32) -> Result<OwnedFd> {
        let root = spot::root_of(&builder.to_string()).map_err(|error| blind(&error))?;
        let table = fs::read(format!("/proc/{builder}/mountinfo"));
        let table = table.map_err(|error| blind(&error))?;
        let table = String::from_utf8_lossy(&table);
        match self.0.iter().find(|one| !one.is_met(&root, &table).unwrap_or(false)) {
            Some(one) => Err(changed(&one.at)),
            None => Ok(root),
        }
    }
}

impl Expected {
    fn is_met(&self, root: &OwnedFd, table: &str) -> io::Result<bool> {
        let found = match Spot::open(root, &self.at) {
            Err(error) if self.mount == Mount::Entry && is_absent(&error) => {
                return Ok(self.identity.is_none() || !self.at.exists());
            }
            found => found?,
        };
        let is_own =
            !self.covers_another || parent(table, found.mount) != Some(found.folders_mount);
        let is_same = self.identity.is_none() || self.identity == Some(found.identity()?);
        let is_protected = self.mount != Mount::Read || found.is_read_only()?;
        Ok(found.is_mount_point() && is_own && is_same && is_protected)
    }
}

/// The mount that `mount` lies on. Each line of `table` begins with these two.
fn parent(table: &str, mount: u64) -> Option<u64> {
    let start = format!("{mount} ");
    table.lines().find_map(|line| line.strip_prefix(&start)?.split(' ').next()?.parse().ok())
}

/// Whether a confined command or another user could replace what is in `folder`.
fn is_contested(folder: &Path, facts: &Facts) -> bool {
    let me = rustix::process::getuid().as_raw();
    let is_private = |it: fs::Metadata| [0, me].contains(&it.uid()) && it.mode() & 0o002 == 0;
    facts.once_writable_above(folder).next().is_some() || !folder.metadata().is_ok_and(is_private)
}

fn is_absent(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::NotFound
}

fn unopened(path: &Path, error: &io::Error) -> Error {
    match Errno::from_io_error(error) {
        Some(Errno::LOOP | Errno::NOTDIR | Errno::NOENT) => changed(path),
        _ => super::survey::unknown(path, error),
    }
}

fn changed(path: &Path) -> Error {
    unavailable(
        format!("{} changed while the wall was being built, so nothing was run", path.display()),
        "try again; if this goes on, end the command that keeps changing that path",
    )
}

fn blind(error: &io::Error) -> Error {
    misconfigured(
        format!("cannot inspect the wall through /proc: {error}"),
        "mount /proc, and use a bubblewrap that is not setuid",
    )
}
