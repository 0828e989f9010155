//! What is done when Ctrl-C or another signal ends a call.

use std::fs;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, Once};

use entraclaw_common::lock;

use crate::platform;
use crate::terminal::output;

pub(super) struct Cleanup {
    /// An unfinished file to remove.
    pub(super) file: Option<PathBuf>,
    /// What to tell the person.
    pub(super) note: Option<String>,
}

static CLEANUP: Mutex<Cleanup> = Mutex::new(Cleanup { file: None, note: None });

/// A signal that comes while this is held waits for it.
pub(super) fn cleanup() -> MutexGuard<'static, Cleanup> {
    static CATCH: Once = Once::new();
    // Where signals cannot be caught, the call is still worth making.
    CATCH.call_once(|| drop(platform::before_dying(clean_up)));
    lock(&CLEANUP)
}

fn clean_up() {
    let cleanup = lock(&CLEANUP);
    if let Some(file) = &cleanup.file {
        let _ = fs::remove_file(file);
    }
    if let Some(note) = &cleanup.note {
        output::say("\n");
        output::note(note);
    }
    // Nothing more may be begun in the moment that is left.
    std::mem::forget(cleanup);
}
