//! A command as `config.toml` gives it, and the surroundings that it runs in.

use std::env::consts::EXE_SUFFIX;
use std::path::{Path, PathBuf};
use std::{env, fmt};

/// Fixed, so that a command means the same whoever started the daemon, and from wherever.
const UNIX_PATH: &[&str] = &[
    "/usr/local/sbin",
    "/usr/local/bin",
    "/usr/sbin",
    "/usr/bin",
    "/sbin",
    "/bin",
    if cfg!(target_os = "macos") { "/opt/homebrew/bin" } else { "/run/current-system/sw/bin" },
];
/// Below `%SystemRoot%`.
const WINDOWS_PATH: &[&str] = &["System32", r"System32\WindowsPowerShell\v1.0"];

/// All that a command gets of the daemon's variables.
pub(super) const PASSED_ON: &[&str] = match cfg!(windows) {
    true => &["SYSTEMROOT", "SYSTEMDRIVE", "USERPROFILE", "APPDATA", "LOCALAPPDATA"],
    false => &["HOME", "DBUS_SESSION_BUS_ADDRESS", "XDG_RUNTIME_DIR"],
};

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Command {
    /// The key of `config.toml`. Errors use it, since an argument may be a PIN.
    pub(crate) setting: &'static str,
    pub(crate) program: String,
    pub(crate) arguments: Vec<String>,
    /// Our home, where it runs.
    pub(crate) folder: PathBuf,
}

impl Command {
    /// Where its program may be, in order.
    pub(super) fn candidates(&self) -> Vec<PathBuf> {
        let mut name = self.program.clone();
        if Path::new(&name).extension().is_none() {
            name += EXE_SUFFIX;
        }
        match self.is_bare() {
            true => search_path().iter().map(|folder| folder.join(&name)).collect(),
            false => vec![self.folder.join(name)],
        }
    }

    pub(super) fn is_bare(&self) -> bool {
        !self.program.contains(std::path::is_separator)
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        write!(to, "{} {:?}", self.setting, self.program)
    }
}

pub(super) fn search_path() -> Vec<PathBuf> {
    if cfg!(windows) {
        let root = PathBuf::from(env::var_os("SYSTEMROOT").unwrap_or(r"C:\Windows".into()));
        return WINDOWS_PATH.iter().map(|below| root.join(below)).collect();
    }
    UNIX_PATH.iter().map(PathBuf::from).collect()
}
