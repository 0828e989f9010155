//! Waits and tries again when a server asks, but never repeats what may have been carried out.

use std::thread;
use std::time::Duration;

use entraclaw_common::errors::ErrorKind;
use entraclaw_common::time;

use super::caller::{ApiRequest, Caller};
use super::reply::ApiReply;
use super::sink::Sink;
use crate::terminal::failure::{Failure, Result};

/// For one request.
pub(super) const MAX_RETRIES: u32 = 5;
/// Whoever is asked to wait longer would rather know.
const MAX_WAIT: Duration = Duration::from_secs(900);

pub(crate) fn send(caller: &Caller, call: &mut ApiRequest, sink: &mut Sink) -> Result<ApiReply> {
    let is_change = !call.method.is_safe();
    for retry in 0..MAX_RETRIES {
        let sent = caller.send(call);
        let wait = match &sent {
            // The API has answered the change itself, with a redirect.
            Ok(reply) if reply.is_outside && is_change => None,
            Ok(reply) => asked_wait(reply, call.method.is_safe(), retry),
            Err(Failure { error: Some(error), .. })
                if error.kind == ErrorKind::Throttled && caller.waits_for_limits =>
            {
                error.retry_after.map(|seconds| Duration::from_secs(seconds.into()))
            }
            Err(_) => None,
        };
        let Some(wait) = wait.filter(|wait| is_bearable(*wait, sink)) else { return sent };
        drop(sent);
        pause("Asked to slow down", wait, sink);
    }
    caller.send(call)
}

/// A 429 says that nothing was done. After a 503 or 504, a change may have been.
fn asked_wait(reply: &ApiReply, is_read: bool, retry: u32) -> Option<Duration> {
    let or_backoff = || reply.retry_after().or(Some(backoff(retry)));
    match reply.head.status.as_u16() {
        429 => or_backoff(),
        503 if is_read => or_backoff(),
        504 if is_read => reply.retry_after(),
        _ => None,
    }
}

pub(super) fn backoff(retry: u32) -> Duration {
    Duration::from_secs(1 << retry.min(MAX_RETRIES))
}

/// Whether a connection failed, so that the same request may yet succeed.
pub(super) fn is_break(failure: &Failure) -> bool {
    failure.error.as_ref().is_some_and(|error| error.kind == ErrorKind::Unavailable)
}

/// Says so if it is not.
pub(super) fn is_bearable(wait: Duration, sink: &mut Sink) -> bool {
    if wait > MAX_WAIT {
        sink.interrupt(&format!("Asked to wait {}, which is too long.", span(wait)));
    }
    wait <= MAX_WAIT
}

pub(super) fn pause(why: &str, wait: Duration, sink: &mut Sink) {
    sink.interrupt(&format!("{why}. Waiting {}.", span(wait)));
    thread::sleep(wait);
}

fn span(wait: Duration) -> String {
    time::span(wait.as_secs_f64().ceil() as u64)
}
