//! Asks a daemon whether it is there, to save, and to stop. Nothing here starts one.

use std::fs::File;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use entraclaw_client::{Client, Error};
use entraclaw_common::errors::{ErrorKind, Remedy};
use entraclaw_common::files;
use entraclaw_common::wire::Route;
use entraclaw_common::wire::process::{LOCK_FILE, PING, Process, SAVE, STOP};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::settings::environment;
use crate::terminal::failure::{Failure, Result};

/// How long the daemon may take to start or to stop.
pub(super) const START_STOP_TIMEOUT: Duration = Duration::from_secs(15);
/// Long enough for a daemon to make its socket again, if that was deleted.
const REACH_TIMEOUT: Duration = Duration::from_secs(8);
const POLL: Duration = Duration::from_millis(5);

pub(crate) fn ask<Q: Serialize, R: DeserializeOwned>(
    client: &Client,
    route: &Route<Q, R>,
    request: &Q,
) -> Result<R, Error> {
    // `()` is no body.
    client.request(route.method, &route.path(), Some(request).filter(|_| size_of::<Q>() > 0))
}

pub(crate) fn ping(client: &Client) -> Result<Process, Error> {
    ask(client, &PING, &())
}

/// Succeeds once a restart would lose nothing.
pub(crate) fn save(client: &Client) -> Result<(), Error> {
    match ask(client, &SAVE, &()) {
        // A daemon from before an upgrade has no such route.
        Err(error) if error.kind() == Some(ErrorKind::BadRequest) => Ok(()),
        saved => saved.map(drop),
    }
}

/// Fails if the daemon holds anything that it cannot save, which stopping it would lose.
pub(crate) fn require_saved(client: &Client) -> Result {
    // Connecting to systemd's socket would start one.
    if !environment::overrides_endpoint() && !is_locked(&files::home()?) {
        return Ok(());
    }
    match save(client) {
        Err(Error::Daemon(mut error)) if error.kind != ErrorKind::Denied => {
            error.message = format!("entraclawd is left running: {}", error.message);
            if error.remedy != Some(Remedy::ForceStop) {
                error.hint += "; to give up what is unsaved, run `entraclawctl stop --force`";
            }
            Err((*error).into())
        }
        // Whatever else is wrong, the request to stop meets it too.
        _ => Ok(()),
    }
}

/// The daemon's pid. Looks at the lock first, since connecting to systemd's socket would start one.
pub(crate) fn running(client: &Client) -> Result<Option<u32>> {
    let answer = is_locked(&files::home()?).then(|| ping(client).ok());
    Ok(answer.flatten().map(|process| process.pid))
}

/// Fails if a daemon holds the home, and `client` cannot find it. That must not pass for none.
pub(crate) fn require_in_reach(client: &Client) -> Result {
    let home = files::home()?;
    let began = Instant::now();
    while is_locked(&home) && ping(client).is_err_and(|error| error.is_not_running()) {
        if began.elapsed() > REACH_TIMEOUT {
            return Err(Failure::unreachable(
                "the daemon that is running is not at this socket",
                "set ENTRACLAW_SOCKET as the daemon has it and run this again, or end the process entraclawd",
            ));
        }
        thread::sleep(POLL);
    }
    Ok(())
}

fn is_locked(home: &Path) -> bool {
    File::open(home.join(LOCK_FILE)).is_ok_and(|lock| lock.try_lock_shared().is_err())
}

/// Asks the daemon to end, and returns its pid once it has. `None` if there was none.
pub(crate) fn stop_daemon(client: &Client) -> Result<Option<u32>> {
    let Process { pid } = match ask(client, &STOP, &()) {
        Err(error) if error.is_not_running() => return Ok(None),
        stopping => stopping?,
    };
    let home = files::home()?;
    // The lock is the last thing that a daemon lets go of, and another may have taken it since. That
    // is asked on the side, since a socket that someone else holds open may never answer.
    let asker = client.clone();
    let held = home.clone();
    let watch = thread::spawn(move || {
        while is_locked(&held) && !ping(&asker).is_ok_and(|running| running.pid != pid) {
            thread::sleep(POLL);
        }
    });
    let began = Instant::now();
    while is_locked(&home) && !watch.is_finished() {
        if began.elapsed() > START_STOP_TIMEOUT {
            return Err(Failure::unreachable(
                "entraclawd has not stopped",
                format!("end process {pid}"),
            ));
        }
        thread::sleep(POLL);
    }
    Ok(Some(pid))
}
