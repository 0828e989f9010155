//! Which mounts make the wall. No I/O but the listing of a folder, which is passed in.
//!
//! The root starts empty, so whatever is not named here does not exist inside.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use entraclaw_common::errors::Result;

use super::facts::Facts;
use super::resolved::Resolved;

/// This program, wherever it is outside.
pub(super) const OURS: &str = "/.wall/bin/entraclawctl";
/// The certificates that the command should trust, if its network is not open.
pub(super) const BUNDLE: &str = "/.wall/certificates.pem";
/// The agent's home, when `--read` keeps the user's in its place.
const HOME_ASIDE: &str = "/.wall/home";

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Mount {
    /// What is at the same path outside.
    Read,
    Write,
    /// The same, if it is still there.
    Entry,
    Ours,
    AgentHome,
    Link(PathBuf),
    /// A read-only file with this in it.
    Text(Vec<u8>),
    /// Empty, writable, and gone at the end.
    Scratch,
    /// Read-only, and empty but for the mounts below it.
    Frame,
    Devices,
    Processes,
}

impl Mount {
    fn shows_outside(&self) -> bool {
        matches!(self, Self::Read | Self::Write | Self::Entry)
    }
}

/// What is in a folder, each with its target if it is a link. `None` if it is no folder.
pub(super) type Listing = Option<Vec<(PathBuf, Option<PathBuf>)>>;

pub(super) struct Plan {
    /// In this order, a folder comes before all that is in it.
    pub(super) mounts: BTreeMap<PathBuf, Mount>,
    /// `HOME`, inside.
    pub(super) home: PathBuf,
}

impl Plan {
    /// The least in which a command can start.
    pub(super) fn bare(system: &[Resolved]) -> Self {
        let own = [
            ("/", Mount::Frame),
            ("/dev", Mount::Devices),
            ("/proc", Mount::Processes),
            // Root needs no capability to write these, and some of them run programs.
            ("/proc/sys", Mount::Read),
            ("/run", Mount::Scratch),
            ("/tmp", Mount::Scratch),
            ("/var/tmp", Mount::Scratch),
            (OURS, Mount::Ours),
        ];
        let mounts = own.into_iter().map(|(at, mount)| (at.into(), mount)).collect();
        let mut plan = Self { mounts, home: "/tmp".into() };
        system.iter().for_each(|resolved| plan.show(&resolved.real));
        system.iter().for_each(|resolved| plan.link(resolved));
        plan
    }

    /// `facts` must have passed the guards.
    pub(super) fn new(facts: &Facts, list: impl Fn(&Path) -> Result<Listing>) -> Result<Self> {
        let may_show = |resolved: &&Resolved| facts.never_shown(&resolved.real).is_none();
        let system: Vec<_> = facts.system.iter().filter(may_show).cloned().collect();
        let mut plan = Self::bare(&system);
        let readable: Vec<_> = facts.readable.iter().filter(may_show).collect();

        for resolved in facts.runtime.iter().chain(&facts.account_home) {
            plan.mounts.entry(resolved.real.clone()).or_insert(Mount::Scratch);
        }
        let keeps_home = readable.iter().any(|resolved| resolved.real == facts.user_home.real);
        plan.home = if keeps_home { HOME_ASIDE.into() } else { facts.user_home.real.clone() };
        plan.mounts.insert(plan.home.clone(), Mount::AgentHome);
        plan.mounts.extend(readable.iter().map(|resolved| (resolved.real.clone(), Mount::Read)));
        plan.mounts
            .extend(facts.writable.iter().map(|resolved| (resolved.real.clone(), Mount::Write)));

        plan.mounts.insert(plan.socket_folder(), Mount::Scratch);

        // No one chose these for the command, so they open nothing that is hidden on purpose.
        let path: Vec<_> = (facts.path.iter().filter(may_show))
            .filter(|folder| !facts.homes().any(|home| folder.holds(&home.real)))
            .filter(|folder| facts.planted_link(folder).is_none())
            .collect();
        path.iter().for_each(|folder| plan.show(&folder.real));
        if facts.never_shown(&facts.ours).is_none() {
            plan.show(&facts.ours);
        }

        plan.leave_out_secrets(facts, list)?;
        for (at, text) in &facts.replaced {
            if plan.shows(at) && !facts.is_writable(at) {
                plan.mounts.insert(at.clone(), Mount::Text(text.clone()));
            }
        }
        plan.drop_needless_writes();
        plan.fix_folders_above_reads();
        let named = readable.into_iter().chain(&facts.writable).chain(path);
        named.chain([&facts.user_home]).for_each(|resolved| plan.link(resolved));
        Ok(plan)
    }

    /// A mount over a file, socket or folder falls off when that is made anew outside, as at a
    /// restart or a rotation. So each folder above is built again, from its other entries.
    fn leave_out_secrets(
        &mut self,
        facts: &Facts,
        list: impl Fn(&Path) -> Result<Listing>,
    ) -> Result<()> {
        // The folder of a link too, since a rotation may point it at a new file beside it.
        let names = facts.secret.iter().flat_map(|secret| secret.resolved.names());
        let mut folders: BTreeSet<_> = names.flat_map(|name| name.ancestors().skip(1)).collect();
        // Our own mounts need room there.
        folders.insert(Path::new("/"));
        for folder in folders {
            if !self.shows(folder) {
                continue;
            }
            let Some(entries) = list(folder)? else { continue };
            self.mounts.insert(folder.into(), Mount::Frame);
            for (path, target) in entries {
                if facts.never_shown(&path).is_none() {
                    self.mounts.entry(path).or_insert(target.map_or(Mount::Entry, Mount::Link));
                }
            }
        }
        Ok(())
    }

    /// Another command can swap the place of a mount in a writable folder, and so fail this run.
    fn drop_needless_writes(&mut self) {
        for at in self.within_writes(&Mount::Write) {
            self.mounts.remove(&at);
        }
    }

    /// Or the command could move such a folder aside, and make the read-only path anew. A mount
    /// point cannot be moved.
    fn fix_folders_above_reads(&mut self) {
        for at in self.within_writes(&Mount::Read) {
            for folder in at.ancestors().skip(1) {
                if self.mounts.contains_key(folder) {
                    break;
                }
                self.mounts.insert(folder.into(), Mount::Write);
            }
        }
    }

    /// The places of the mounts of one kind that are made in a writable folder.
    fn within_writes(&self, kind: &Mount) -> Vec<PathBuf> {
        let places = self.mounts.iter().filter(|(_, mount)| *mount == kind).map(|(at, _)| at);
        let in_one =
            |at: &&PathBuf| at.parent().and_then(|up| self.over(up)) == Some(&Mount::Write);
        places.filter(in_one).cloned().collect()
    }

    /// Where a client inside looks for the daemon's socket, if no variable names one.
    pub(super) fn socket_folder(&self) -> PathBuf {
        self.home.join(".entraclaw")
    }

    fn show(&mut self, path: &Path) {
        if !self.shows(path) {
            self.mounts.entry(path.into()).or_insert(Mount::Read);
        }
    }

    /// Makes the path work as it was spelt.
    fn link(&mut self, resolved: &Resolved) {
        for link in &resolved.links {
            if !self.shows(&link.at) && !link.at.starts_with("/proc") {
                self.mounts.entry(link.at.clone()).or_insert(Mount::Link(link.target.clone()));
            }
        }
    }

    /// The innermost mount that holds `path`.
    fn over(&self, path: &Path) -> Option<&Mount> {
        path.ancestors().find_map(|folder| self.mounts.get(folder))
    }

    /// Whether `path`, which has no link in it, is the same inside as outside.
    pub(super) fn shows(&self, path: &Path) -> bool {
        self.over(path).is_some_and(Mount::shows_outside)
    }

    /// The mounts that are made in the agent's home, each with its path below that.
    pub(super) fn in_agent_home(&self) -> impl Iterator<Item = (&Path, &Mount)> {
        let in_it = |at: &Path| at.parent().and_then(|up| self.over(up)) == Some(&Mount::AgentHome);
        let mounts = self.mounts.iter().filter(move |(at, _)| in_it(at));
        mounts.filter_map(|(at, mount)| Some((at.strip_prefix(&self.home).ok()?, mount)))
    }
}
