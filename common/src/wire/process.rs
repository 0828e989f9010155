//! The daemon as a process: its lock, and asking it to reload, save or stop.

use serde::{Deserialize, Serialize};

use super::report::Warning;
use super::{Done, Route};

/// Unlike `status`, this never waits for the keyring.
pub const PING: Route<(), Process> = Route::new("GET", "/internal/ping");
pub const RELOAD: Route<(), Reloaded> = Route::new("POST", "/internal/reload");
/// Succeeds once a restart would lose nothing.
pub const SAVE: Route<(), Done> = Route::new("POST", "/internal/save");
pub const STOP: Route<(), Process> = Route::new("POST", "/internal/stop");

/// Held by the daemon for its whole life.
pub const LOCK_FILE: &str = "daemon.lock";
/// In the home of a daemon that listens elsewhere: the path of its socket, for walls to hide.
pub const SOCKET_NOTE: &str = "daemon.elsewhere";
/// The exit status of a daemon that found the lock taken.
pub const ALREADY_RUNNING: u8 = 8;
/// The name of the daemon's job in launchd.
pub const LAUNCHD_LABEL: &str = "local.entraclaw";

#[derive(Default, Serialize, Deserialize)]
pub struct Reloaded {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

#[derive(Serialize, Deserialize)]
pub struct Process {
    pub pid: u32,
}
