//! One token's place in the cache, and the decision of what a request for it gets. No I/O.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{Error, ErrorKind, Result, bad_request, throttled};
use tokio::sync::SetOnce;
use tokio::task::AbortHandle;

use super::{Token, Wish};
use crate::claims::Challenge;
use crate::clock::Moment;
use crate::entra::{Cause, Failure};

/// Entra refuses a client that sends 15 like requests in five minutes. Callers can bring about
/// this many by force, and the back-off in [`Slot::fail`] leaves room for them.
const FORCED_LIMIT: usize = 5;
const FORCED_WINDOW: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(crate) struct Slot {
    pub(crate) token: Option<Arc<Token>>,
    pub(crate) flight: Option<Arc<Flight>>,
    /// Set when the flight under way began before a logout or a new sign-in.
    pub(crate) void: bool,
    pub(crate) timer: Option<Timer>,
    pub(crate) hits: u64,
    /// As the last hit had it, for a renewal that no caller waits on.
    pub(crate) in_own_tenant: bool,
    hold: Option<Box<Hold>>,
    failures: u32,
    forced: Vec<Moment>,
}

/// A request to Entra that callers share. Its outcome is `None` if it was void.
pub(crate) struct Flight {
    pub(crate) challenge: Option<Challenge>,
    pub(crate) outcome: SetOnce<Option<Result<Arc<Token>>>>,
}

/// A planned renewal, which ends when this is dropped.
pub(crate) struct Timer(pub(crate) AbortHandle);

impl Drop for Timer {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// A failure that stands in for Entra's answer for a while.
#[derive(Clone)]
pub(crate) struct Hold {
    error: Error,
    from: Moment,
    length: Duration,
    /// A failure that never reached Entra costs nothing to try again, so it only paces renewals.
    binds_callers: bool,
}

impl Hold {
    pub(crate) fn new(failure: &Failure, backoff: Duration, now: Moment) -> Self {
        let asked = Duration::from_secs(failure.error.retry_after.unwrap_or_default().into());
        let binds_callers = failure.cause != Cause::Local;
        Self {
            error: (*failure.error).clone(),
            from: now,
            length: backoff.max(asked),
            binds_callers,
        }
    }

    pub(crate) fn left(&self, now: Moment) -> Duration {
        self.length.saturating_sub(now.since(self.from))
    }

    fn replay(&self, now: Moment) -> Error {
        let mut error = self.error.clone();
        if matches!(error.kind, ErrorKind::Throttled | ErrorKind::Unavailable) {
            error.retry_after = Some(self.left(now).as_secs_f64().ceil() as u32);
        }
        error
    }
}

pub(crate) enum Step {
    Serve(Arc<Token>),
    Join(Arc<Flight>),
    Fetch,
    Fail(Error),
}

impl Slot {
    /// `throttle` is Entra's word to this token's client as a whole.
    pub(crate) fn decide(&mut self, wish: &Wish, throttle: Option<&Hold>, now: Moment) -> Step {
        let usable = self.token.as_ref().filter(|token| token.lasts(wish.min_ttl, now));
        let hold = self.hold(throttle, now).filter(|hold| hold.binds_callers);
        let worth_waiting = self.failures == 0 && hold.is_none() && self.flight.is_none();
        if let Some(token) = usable.filter(|_| !wish.skips_cache())
            && !(worth_waiting && token.is_nearly_over(now))
        {
            return Step::Serve(token.clone());
        }
        if let Some(flight) = &self.flight {
            return Step::Join(flight.clone());
        }
        if let Some(hold) = hold {
            return Step::Fail(hold.replay(now));
        }
        let healthy = self.token.as_ref().filter(|token| !token.is_nearly_over(now));
        if let Some(token) =
            healthy.filter(|token| wish.min_ttl > token.lifetime && token.is_new(now))
        {
            return Step::Fail(too_short(token, wish));
        }
        if healthy.is_none() && wish.challenge.is_none() {
            return Step::Fetch;
        }
        self.forced.retain(|then| now.since(*then) < FORCED_WINDOW);
        // Renewals that met no challenge must not leave a caller unable to meet one.
        let unmet =
            wish.challenge.is_some() && healthy.is_some_and(|token| token.challenge.is_none());
        if self.forced.len() < FORCED_LIMIT + usize::from(unmet) {
            self.forced.push(now);
            return Step::Fetch;
        }
        match usable.filter(|token| wish.challenge.is_none() || wish.challenge == token.challenge) {
            Some(token) => Step::Serve(token.clone()),
            None => Step::Fail(throttled(
                format!(
                    "callers have had this token replaced {FORCED_LIMIT} times in five minutes"
                ),
                "wait, and look for a loop around `claims`, `min_ttl`, `force_refresh` or an API's 401",
                (FORCED_WINDOW - now.since(self.forced[0])).as_secs() as u32 + 1,
            )),
        }
    }

    /// How long until the token may be renewed in the background. `None` if that is not called for.
    pub(crate) fn until_renewal(&self, throttle: Option<&Hold>, now: Moment) -> Option<Duration> {
        let token =
            self.token.as_ref().filter(|token| self.flight.is_none() && token.lasts(0, now))?;
        let held = self.hold(throttle, now).map(|hold| hold.left(now));
        Some(token.until_renewal(now).max(held.unwrap_or_default()))
    }

    fn hold<'a>(&'a self, throttle: Option<&'a Hold>, now: Moment) -> Option<&'a Hold> {
        let holds = throttle.into_iter().chain(self.hold.as_deref());
        let holds = holds.filter(|hold| !hold.left(now).is_zero());
        holds.max_by_key(|hold| (hold.binds_callers, hold.left(now)))
    }

    /// Whether this would be the first request after a good one, and so deserves a second try.
    pub(crate) fn is_sound(&self) -> bool {
        self.failures == 0
    }

    pub(crate) fn succeed(&mut self, token: Arc<Token>) {
        (self.token, self.timer) = (Some(token), None);
        self.release();
    }

    /// `jitter` is from 0 to 1.
    pub(crate) fn fail(&mut self, failure: &Failure, challenged: bool, now: Moment, jitter: f64) {
        let refused = matches!(failure.cause, Cause::Refused | Cause::Ended);
        if refused && (challenged || failure.error.kind == ErrorKind::Blocked) {
            // An API has turned this token down, or Entra wants it out of use.
            (self.token, self.timer) = (None, None);
        }
        if challenged && (refused || failure.cause == Cause::Local) {
            // The answer to one caller's challenge is no answer to callers who have none.
            return;
        }
        // A refusal needs a person to mend it, and counts toward the loop guard, so it grows faster.
        let doublings = if refused { 2 * self.failures.min(3) } else { self.failures.min(6) };
        let backoff = Duration::from_secs((1u64 << doublings).min(60)).mul_f64(1.0 + jitter / 4.0);
        self.hold = Some(Hold::new(failure, backoff, now).into());
        self.failures = self.failures.saturating_add(1);
    }

    /// Lets the next request go to Entra at once.
    pub(crate) fn release(&mut self) {
        (self.hold, self.failures) = (None, 0);
    }

    /// Drops all but the flight, which must land before another may start.
    pub(crate) fn forget(&mut self) {
        let flight = self.flight.take();
        *self = Self { void: flight.is_some(), flight, ..Self::default() };
    }

    /// Whether dropping the slot would lose nothing.
    pub(crate) fn is_spent(&self, now: Moment) -> bool {
        self.flight.is_none()
            && self.token.as_ref().is_none_or(|token| token.left(now) == 0)
            && self
                .hold
                .as_ref()
                .is_none_or(|hold| now.since(hold.from) > hold.length + FORCED_WINDOW)
            && self.forced.iter().all(|then| now.since(*then) > FORCED_WINDOW)
    }
}

pub(crate) fn too_short(token: &Token, wish: &Wish) -> Error {
    bad_request(
        format!("`min_ttl` is {} s, and a new token lasts only {} s", wish.min_ttl, token.lifetime),
        format!("ask for a `min_ttl` of at most {}", token.lifetime / 2),
    )
}
