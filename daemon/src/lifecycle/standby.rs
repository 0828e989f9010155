//! A daemon that cannot serve its home yet, on a socket that systemd passed it.
//!
//! If it exited, the caller who waits in the socket's queue would start it again and again, until
//! systemd gave up the socket for good. So it stays, and tells each caller what is wrong.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use entraclaw_common::errors::Error;
use entraclaw_common::http::{self, Refusal};
use entraclaw_common::serve::{Listener, answer_once};
use entraclaw_common::wire::process::{Process, SAVE, STOP};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::claim::{Claim, Unstarted};
use super::listener::DaemonListener;
use crate::platform::Signals;
use crate::server::other_user;

/// A second daemon ends once its queue has been empty for this long.
const LAST_CALL: Duration = Duration::from_millis(500);

/// Tries again for each caller and at each SIGHUP. `None` if it is told to stop first.
pub(super) async fn until_mended(
    home: &Path,
    mut why: Unstarted,
    listener: &mut DaemonListener,
    signals: &mut Signals,
) -> Result<Option<Claim>, Unstarted> {
    tracing::error!("serving nothing yet: {}", why.error);
    let mut answers = JoinSet::new();
    loop {
        let caller = tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok(caller) => Some(caller),
                Err(_) => {
                    sleep(LAST_CALL).await;
                    continue;
                }
            },
            reload = signals.wants_reload() => if reload { None } else { return Ok(None) },
            Some(stop) = answers.join_next() => match stop {
                Ok(true) => return Ok(None),
                _ => continue,
            },
            () = sleep(LAST_CALL), if why.has_other_owner() && answers.is_empty() => return Err(why),
        };
        match Claim::take(home) {
            Ok(claim) => {
                listener.put_back(caller);
                answers.detach_all();
                return Ok(Some(claim));
            }
            Err(now) if now == why => {}
            Err(now) => {
                tracing::error!("serving nothing yet: {}", now.error);
                why = now;
            }
        }
        if let Some((stream, peer)) = caller {
            let error = if peer.same_user { (*why.error).clone() } else { other_user() };
            answers.spawn(answer(stream, error, peer.same_user));
        }
    }
}

/// Whether the caller asked us to stop.
async fn answer(
    stream: <DaemonListener as Listener>::Stream,
    error: Error,
    is_owner: bool,
) -> bool {
    let refusal = Refusal::from(error);
    let stop = AtomicBool::new(false);
    let reply = |path: &str| {
        stop.store(is_owner && path == STOP.path(), Ordering::Relaxed);
        match is_owner && [STOP.path(), SAVE.path()].iter().any(|served| served == path) {
            true => http::ok(&Process { pid: std::process::id() }),
            false => refusal.reply(),
        }
    };
    answer_once(stream, reply).await;
    stop.into_inner()
}
