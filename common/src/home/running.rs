//! Which agents run now. Each `exec`, `serve` and `mcp` holds a lock on a file in `running/`, which
//! outlasts a restart of the daemon, and which the system lets go of however the process ends.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::files;
use crate::values::secret::random_guid;

const FOLDER: &str = "running";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub agents: Vec<String>,
    pub pid: u32,
    /// The program that `exec` runs, or else our own command.
    pub program: String,
    pub since: u64,
}

/// Lists a run for as long as it is held.
pub struct Listed {
    path: PathBuf,
    _locked: File,
}

impl Run {
    pub fn list_in(&self, home: &Path) -> io::Result<Listed> {
        let folder = home.join(FOLDER);
        // It fails if there is no home, as in a container, and then none must be made.
        fs::metadata(home)?;
        files::create_dir(&folder)?;
        let path = folder.join(random_guid());
        let mut file = files::private().read(true).open(&path)?;
        // Before the lock, since Windows lets no one write a file that is locked for reading.
        file.write_all(&serde_json::to_vec(self)?)?;
        file.lock_shared()?;
        let listed = path.with_extension("json");
        fs::rename(path, &listed)?;
        Ok(Listed { path: listed, _locked: file })
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// The oldest first. Removes the files of those that were killed.
pub fn all(home: &Path) -> Vec<Run> {
    let paths = fs::read_dir(home.join(FOLDER)).into_iter().flatten().flatten();
    let paths = paths.map(|entry| entry.path()).filter(|path| path.extension().is_some());
    let alive = paths.filter_map(|path| {
        let file = File::open(&path).ok()?;
        if file.try_lock().is_ok() {
            let _ = fs::remove_file(path);
            return None;
        }
        serde_json::from_reader(io::BufReader::new(file)).ok()
    });
    let mut runs: Vec<Run> = alive.collect();
    runs.sort_by_key(|run| run.since);
    runs
}
