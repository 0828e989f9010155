//! What differs when launchd starts the daemon. It starts it again every ten seconds, for ever,
//! after any exit status but 0, and keeps nothing of what it printed.

use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, thread};

use entraclaw_client::Client;
use entraclaw_common::errors::ErrorKind;
use entraclaw_common::wire::process::{LAUNCHD_LABEL, SAVE, STOP};
use serde::de::IgnoredAny;

use super::claim::{Claim, Unstarted, check_home};
use crate::logging;

/// How long a daemon may take to let go of its lock.
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

/// Our agent sets the first. launchd sets the second, which is all that an older agent gives.
pub(super) fn started_us() -> bool {
    ["ENTRACLAW_LAUNCHD_LABEL", "XPC_SERVICE_NAME"]
        .iter()
        .any(|name| env::var_os(name).is_some_and(|label| label == LAUNCHD_LABEL))
}

/// Has the home's daemon give way, unless it has something that it cannot save. One that was started
/// over SSH cannot reach the Keychain, and no one would restart it.
pub(super) fn take_over(home: &Path, socket: &Path, held: Unstarted) -> Result<Claim, Unstarted> {
    let other = Client::with_socket(socket);
    let ask = |method, path: String| other.request::<IgnoredAny>(method, &path, None::<&()>);
    // A daemon from before an upgrade has no route for saving.
    let unsaved =
        ask(SAVE.method, SAVE.path()).is_err_and(|why| why.kind() != Some(ErrorKind::BadRequest));
    if unsaved || ask(STOP.method, STOP.path()).is_err() {
        return Err(held);
    }
    let began = Instant::now();
    loop {
        match Claim::take(home) {
            Err(why) if why.has_other_owner() && began.elapsed() < STOP_TIMEOUT => {
                thread::sleep(Duration::from_millis(10));
            }
            claim => return claim,
        }
    }
}

/// The status to exit with. What only a person can mend is logged, once, and not tried again.
pub(super) fn give_up(home: &Path, why: &Unstarted) -> u8 {
    if why.has_other_owner() || why.error.kind != ErrorKind::Misconfigured {
        return why.status;
    }
    if check_home(home).is_ok() {
        logging::write_before_exit(home, &format!("not started: {}", why.error));
    }
    0
}
