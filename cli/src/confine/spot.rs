//! Opens a path without following any link, and tells what is there.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::fs::{FileType, Mode, OFlags, StatVfsMountFlags, fstat, fstatvfs, openat};
use rustix::io::Errno;

const NAME_ONLY: OFlags = OFlags::PATH.union(OFlags::CLOEXEC);

/// A file or folder, held open. No later change to its path changes which one it is.
pub(super) struct Spot {
    file: OwnedFd,
    /// The ID of the mount that it is on.
    pub(super) mount: u64,
    /// The same, for the folder in which it was found.
    pub(super) folders_mount: u64,
}

/// The root of a process, as that process sees it.
pub(super) fn root_of(process: &str) -> io::Result<OwnedFd> {
    let root = format!("/proc/{process}/root");
    Ok(rustix::fs::open(root, NAME_ONLY | OFlags::DIRECTORY, Mode::empty())?)
}

impl Spot {
    /// `path` is absolute and has no `..`. A link anywhere in it is an error.
    pub(super) fn open(root: &OwnedFd, path: &Path) -> io::Result<Self> {
        let mut folder = root.try_clone()?;
        for name in path.parent().into_iter().flat_map(|above| above.iter().skip(1)) {
            folder = step(&folder, name, OFlags::DIRECTORY)?;
        }
        let name = path.file_name().unwrap_or(".".as_ref());
        // As a folder first, since only that wakes an automount.
        let file = match step(&folder, name, OFlags::DIRECTORY) {
            Err(Errno::NOTDIR) => not_a_link(step(&folder, name, OFlags::empty())?)?,
            file => file?,
        };
        Ok(Self { mount: mount_of(&file)?, folders_mount: mount_of(&folder)?, file })
    }

    pub(super) fn is_mount_point(&self) -> bool {
        self.mount != self.folders_mount
    }

    /// The device and the inode.
    pub(super) fn identity(&self) -> io::Result<(u64, u64)> {
        let stat = fstat(&self.file)?;
        Ok((stat.st_dev, stat.st_ino))
    }

    pub(super) fn is_read_only(&self) -> io::Result<bool> {
        Ok(fstatvfs(&self.file)?.f_flag.contains(StatVfsMountFlags::RDONLY))
    }
}

impl AsFd for Spot {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

fn step(folder: &OwnedFd, name: &OsStr, flags: OFlags) -> Result<OwnedFd, Errno> {
    openat(folder, name, NAME_ONLY | OFlags::NOFOLLOW | flags, Mode::empty())
}

fn not_a_link(file: OwnedFd) -> Result<OwnedFd, Errno> {
    match FileType::from_raw_mode(fstat(&file)?.st_mode) {
        FileType::Symlink => Err(Errno::LOOP),
        _ => Ok(file),
    }
}

/// Not by `statx`, which tells this only from Linux 5.8.
fn mount_of(file: &OwnedFd) -> io::Result<u64> {
    let about = fs::read_to_string(format!("/proc/self/fdinfo/{}", file.as_raw_fd()))?;
    let id = about.lines().find_map(|line| line.strip_prefix("mnt_id:")?.trim().parse().ok());
    id.ok_or_else(|| ErrorKind::Unsupported.into())
}
