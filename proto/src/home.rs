use std::env;
use std::path::{Path, PathBuf};

/// The daemon's folder: `ENTRACLAW_HOME`, else `~/.entraclaw`. `None` if the user has no home.
///
/// XDG variables are ignored on purpose: cron, SSH, systemd and editors disagree about them.
pub fn home_dir() -> Option<PathBuf> {
    match env::var_os("ENTRACLAW_HOME").filter(|home| !home.is_empty()) {
        Some(home) => Some(home.into()),
        None => env::home_dir().map(|user| user.join(".entraclaw")),
    }
}

/// The daemon's socket in `home`. On Windows, the file that holds the name of its pipe.
pub fn socket_file(home: &Path) -> PathBuf {
    home.join(if cfg!(windows) { "daemon.pipe" } else { "daemon.sock" })
}
