//! The lock that makes a daemon its home's one owner.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use entraclaw_common::errors::{Result, misconfigured};
use entraclaw_common::files;
use entraclaw_common::wire::process::LOCK_FILE;
use same_file::Handle;
use tokio::sync::SetOnce;

/// The system frees the lock however its holder ends.
pub(crate) struct Owner {
    path: PathBuf,
    locked: Handle,
    lost: SetOnce<()>,
}

impl Owner {
    /// `None` if another process holds the lock.
    pub(crate) fn take(home: &Path) -> Result<Option<Self>> {
        let path = home.join(LOCK_FILE);
        let failed = |error: io::Error| {
            let message = format!("cannot lock {}: {error}", path.display());
            misconfigured(message, "check that the folder is yours and writable")
        };
        // On a read-only disk, a lock file that is there already still serves.
        let file =
            files::private().open(&path).or_else(|error| File::open(&path).map_err(|_| error));
        let file = file.map_err(failed)?;
        match fs4::FileExt::try_lock(&file) {
            Ok(()) => {
                let locked = Handle::from_file(file).map_err(failed)?;
                Ok(Some(Self { path, locked, lost: SetOnce::new() }))
            }
            Err(fs4::TryLockError::WouldBlock) => Ok(None),
            Err(fs4::TryLockError::Error(error)) => Err(failed(error)),
        }
    }

    /// Whether the lock is still the home's. Blocks.
    pub(crate) fn is_held(&self) -> bool {
        match Handle::from_path(&self.path) {
            Ok(found) => found == self.locked,
            // Any other failure is the disk's, and the write that follows will report it.
            Err(error) => error.kind() != io::ErrorKind::NotFound,
        }
    }

    /// Fails once the home has been deleted or replaced, since what is there now may be another
    /// daemon's. Blocks.
    pub(crate) fn check(&self) -> Result<()> {
        if self.is_held() {
            return Ok(());
        }
        let _ = self.lost.set(());
        let path = self.path.display();
        let message =
            format!("{path} was deleted or replaced, so this daemon saves nothing, and stops");
        Err(misconfigured(message, "run the command again, which starts a new daemon"))
    }

    pub(crate) async fn lost(&self) {
        self.lost.wait().await;
    }
}
