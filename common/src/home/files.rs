//! Files that only their owner may touch.
//!
//! On Windows they take the access list of the folder they are in, and nothing is checked.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::values::errors::{Result, misconfigured};

/// Far more than any config, key or certificate, and little enough to read into memory.
pub const MAX_FILE: u64 = 16 << 20;

/// The daemon's folder, as an absolute path.
pub fn home() -> Result<PathBuf> {
    let home = entraclaw_proto::home_dir().and_then(|home| std::path::absolute(home).ok());
    let home =
        home.ok_or_else(|| misconfigured("this user has no home folder", "set ENTRACLAW_HOME"))?;
    #[cfg(unix)]
    refuse_sudo(&home)?;
    Ok(home)
}

#[cfg(unix)]
const WITHOUT_SUDO: &str = "run the command as that user, without sudo; for root's own use, set ENTRACLAW_HOME to another folder";

/// What root made in the folder of the person who ran sudo would lock that person out. Root without
/// sudo, as in a container, may well have its home in a volume that another user owns.
#[cfg(unix)]
fn refuse_sudo(home: &Path) -> Result<()> {
    use std::env::var;
    use std::os::unix::fs::MetadataExt;

    let sudo = var("SUDO_UID").ok();
    let doas = var("DOAS_USER").is_ok();
    if sudo.is_none() && !doas || !rustix::process::geteuid().is_root() {
        return Ok(());
    }
    let nearest = home.ancestors().find_map(|path| Some((path, fs::metadata(path).ok()?.uid())));
    match nearest {
        Some((path, owner)) if owner != 0 && (doas || sudo == Some(owner.to_string())) => {
            let message =
                format!("this runs as root, and {} belongs to uid {owner}", path.display());
            Err(misconfigured(message, WITHOUT_SUDO))
        }
        _ => Ok(()),
    }
}

pub fn create_dir(path: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// Options that create a missing file with mode 0600.
pub fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true).write(true);
    options
}

/// Replaces `path` so that a crash at any moment leaves the old file or the new one, whole.
pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    // No person would give a draft of their own this name.
    replace_by_way_of(".entraclaw-new", path, contents)
}

/// [`replace`], with the `suffix` of the file that is written first.
pub fn replace_by_way_of(suffix: &str, path: &Path, contents: &[u8]) -> io::Result<()> {
    let aside = with_suffix(path, suffix);
    // What a crash left there could have any mode, or be a link.
    let _ = fs::remove_file(&aside);
    let write = || {
        let mut file = private().create_new(true).open(&aside)?;
        file.write_all(contents)?;
        file.sync_all()?;
        drop(file);
        rename_over(&aside, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&aside)))?;
    match path.parent() {
        // The rename lasts only once the folder is on disk too.
        Some(folder) if cfg!(unix) => File::open(folder)?.sync_all(),
        _ => Ok(()),
    }
}

/// Windows may refuse to replace a file while anyone, such as a virus scanner, has it open.
fn rename_over(from: &Path, to: &Path) -> io::Result<()> {
    let mut retries = 0..if cfg!(windows) { 200 } else { 0 };
    loop {
        match fs::rename(from, to) {
            Err(error)
                if error.kind() == io::ErrorKind::PermissionDenied && retries.next().is_some() =>
            {
                std::thread::sleep(std::time::Duration::from_millis(7));
            }
            renamed => return renamed,
        }
    }
}

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Reads a file that the daemon relies on, unless someone else could have written it.
/// `None` if there is no such file.
pub fn read_trusted(path: &Path) -> Result<Option<Zeroizing<Vec<u8>>>> {
    let unreadable = |error: io::Error| {
        let message = format!("cannot read {}: {error}", path.display());
        misconfigured(message, "check that it is a file and that you may read it")
    };
    let file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        other => other.map_err(unreadable)?,
    };
    let metadata = file.metadata().map_err(unreadable)?;
    check_trusted(path, &metadata)?;
    // Sized up front, so that growing leaves no copy behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(metadata.len().min(MAX_FILE) as usize + 1));
    file.take(MAX_FILE + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > MAX_FILE {
        return Err(unreadable(io::ErrorKind::FileTooLarge.into()));
    }
    Ok(Some(bytes))
}

/// Refuses a file or folder that another user owns or could write.
#[cfg(unix)]
pub fn check_trusted(path: &Path, metadata: &fs::Metadata) -> Result<()> {
    use std::os::unix::fs::MetadataExt;

    let me = rustix::process::geteuid().as_raw();
    let owner = metadata.uid();
    let shown = path.to_string_lossy();
    let quoted = crate::values::text::shell_quote(&shown);
    let chmod = format!("chmod {} {quoted}", if metadata.is_dir() { 700 } else { 600 });
    // Root can read this process anyway, and owns the files that a platform mounts for us.
    if owner != me && (owner != 0 || metadata.is_dir()) {
        let message = format!("{shown} belongs to another user (uid {owner})");
        let above = path.parent().and_then(|above| fs::metadata(above).ok()).map(|it| it.uid());
        let hint = match metadata.is_dir() {
            // Root has come into someone's home, and taking it over would lock them out.
            is_dir if me == 0 && (is_dir || above == Some(owner)) => WITHOUT_SUDO.into(),
            // A command under sudo left it, and all that is in it.
            true if owner == 0 && above == Some(me) => {
                format!("sudo chown -R {me} {quoted} && {chmod}")
            }
            _ => format!("sudo chown {me} {quoted} && {chmod}"),
        };
        return Err(misconfigured(message, hint));
    }
    if metadata.mode() & 0o022 != 0 {
        let message = format!("other users can write {shown} (mode {:o})", metadata.mode() & 0o777);
        return Err(misconfigured(message, chmod));
    }
    Ok(())
}

#[cfg(windows)]
pub fn check_trusted(_: &Path, _: &fs::Metadata) -> Result<()> {
    Ok(())
}
