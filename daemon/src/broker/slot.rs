//! One token's place in the cache, and the decision of what a request for it gets. No I/O.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::errors::{Error, ErrorKind, Result, bad_request, throttled};
use entraclaw_common::lock;
use tokio::sync::SetOnce;
use tokio::task::AbortHandle;

use super::backoff::Backoff;
use super::options::{AgentName, TokenOptions};
use super::token::Token;
use crate::net::{Cause, Failure};
use crate::oauth::claims::Challenge;
use crate::runtime::clock::Moment;

/// Entra refuses a client that sends 15 like requests in five minutes. One agent can bring about
/// this many by force, and the back-off in [`Slot::fail`] leaves room for them.
const FORCED_LIMIT: usize = 5;
/// The same, for all agents together.
const FORCED_BY_ALL: usize = 10;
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
    /// The agents that have asked for it, and the bytes that the cache has put down to each.
    pub(super) users: Vec<AgentName>,
    pub(super) charged: usize,
    backoff: Option<Box<Backoff>>,
    failures: u32,
    /// Shared with the slot that differs only in CAE, since Entra counts the two as one.
    forced: Arc<Mutex<Vec<Forced>>>,
    /// The agents whose challenge to this token Entra refused. It is only their word that an API
    /// has turned the token down, so the others keep it.
    rejected_by: Vec<AgentName>,
}

/// A renewal that a caller brought about while there was a good token.
#[derive(Clone)]
struct Forced {
    agent: AgentName,
    at: Moment,
    challenged: bool,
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

pub(super) enum Step {
    Serve(Arc<Token>),
    Join(Arc<Flight>),
    Fetch {
        forced: bool,
    },
    Fail(Error),
    /// The caller has forced too many renewals, and gets this in place of another.
    Limit(Result<Arc<Token>>),
}

impl Slot {
    /// An empty slot that counts forced renewals together with `twin`.
    pub(super) fn beside(twin: Option<&Self>) -> Self {
        Self { forced: twin.map(|twin| twin.forced.clone()).unwrap_or_default(), ..Self::default() }
    }

    /// `throttle` is Entra's word to this token's client as a whole.
    pub(super) fn decide(
        &self,
        options: &TokenOptions,
        throttle: Option<&Backoff>,
        now: Moment,
    ) -> Step {
        let backoff = self.backoff(throttle, now).filter(|backoff| backoff.binds_callers);
        if let Some(token) = self.hit(options, backoff.is_some(), now) {
            Step::Serve(token.clone())
        } else if let Some(flight) = &self.flight {
            Step::Join(flight.clone())
        } else if let Some(backoff) = backoff {
            Step::Fail(backoff.replay(now))
        } else if let Some(token) = self.as_long_as_any_will_be(options, now) {
            Step::Fail(too_short(token, options))
        } else if self.healthy(now).is_none() && options.challenge.is_none() {
            Step::Fetch { forced: false }
        } else if self.may_force(options, now) {
            Step::Fetch { forced: true }
        } else {
            Step::Limit(self.instead_of_forcing(options, now))
        }
    }

    /// The token, unless the caller wants another or is better off waiting for the next.
    fn hit(&self, options: &TokenOptions, backing_off: bool, now: Moment) -> Option<&Arc<Token>> {
        let next_is_near = self.failures == 0 && !backing_off && self.flight.is_none();
        self.usable(options, now).filter(|token| !(next_is_near && token.is_nearly_over(now)))
    }

    /// The token, if it is all that the caller asked for.
    pub(super) fn usable(&self, options: &TokenOptions, now: Moment) -> Option<&Arc<Token>> {
        let wants_another = options.skips_cache() || self.rejected_by.contains(&options.agent);
        self.token.as_ref().filter(|token| !wants_another && token.lasts(options.min_ttl, now))
    }

    fn healthy(&self, now: Moment) -> Option<&Arc<Token>> {
        self.token.as_ref().filter(|token| !token.is_nearly_over(now))
    }

    /// A new token that is too short for `min_ttl` shows that the next would be too.
    fn as_long_as_any_will_be(&self, options: &TokenOptions, now: Moment) -> Option<&Arc<Token>> {
        self.healthy(now).filter(|token| options.min_ttl > token.lifetime && token.is_new(now))
    }

    fn recently_forced(&self, now: Moment) -> std::vec::IntoIter<Forced> {
        let mut forced = lock(&self.forced);
        forced.retain(|forced| now.since(forced.at) < FORCED_WINDOW);
        forced.clone().into_iter()
    }

    /// Nothing that others did, and no renewal that met no challenge, may leave an agent unable
    /// to meet one.
    fn may_force(&self, options: &TokenOptions, now: Moment) -> bool {
        let own = self.recently_forced(now).filter(|forced| forced.agent == options.agent);
        let challenged = options.challenge.is_some();
        let first_challenge = challenged && !own.clone().any(|forced| forced.challenged);
        let unmet = challenged && self.healthy(now).is_some_and(|token| token.challenge.is_none());
        first_challenge
            || own.count() < FORCED_LIMIT + usize::from(unmet)
                && self.recently_forced(now).count() < FORCED_BY_ALL
    }

    fn instead_of_forcing(&self, options: &TokenOptions, now: Moment) -> Result<Arc<Token>> {
        let will_do = |token: &Arc<Token>| {
            token.lasts(options.min_ttl, now)
                && (options.challenge.is_none() || options.challenge == token.challenge)
        };
        self.token.clone().filter(will_do).ok_or_else(|| {
            let mut recent = self.recently_forced(now);
            let own = recent.clone().find(|forced| forced.agent == options.agent);
            let waited = own.or(recent.next()).map(|forced| now.since(forced.at));
            throttled(
                format!(
                    "callers have had this token replaced {FORCED_LIMIT} times in five minutes"
                ),
                "wait, and look for a loop around `claims`, `min_ttl`, `force_refresh` or an API's 401",
                (FORCED_WINDOW - waited.unwrap_or_default()).as_secs() as u32 + 1,
            )
        })
    }

    pub(super) fn note_forced(&mut self, options: &TokenOptions, now: Moment) {
        let agent = options.agent.clone();
        let challenged = options.challenge.is_some();
        lock(&self.forced).push(Forced { agent, at: now, challenged });
    }

    /// How long until the token may be renewed in the background. `None` if that is not called for.
    pub(super) fn until_renewal(
        &self,
        throttle: Option<&Backoff>,
        now: Moment,
    ) -> Option<Duration> {
        let token =
            self.token.as_ref().filter(|token| self.flight.is_none() && token.lasts(0, now))?;
        let held = self.backoff(throttle, now).map(|backoff| backoff.left(now));
        Some(token.until_renewal(now).max(held.unwrap_or_default()))
    }

    fn backoff<'a>(&'a self, throttle: Option<&'a Backoff>, now: Moment) -> Option<&'a Backoff> {
        let backoffs = throttle.into_iter().chain(self.backoff.as_deref());
        let backoffs = backoffs.filter(|backoff| !backoff.left(now).is_zero());
        backoffs.max_by_key(|backoff| (backoff.binds_callers, backoff.left(now)))
    }

    /// Whether this would be the first request after a good one, and so deserves a second try.
    pub(crate) fn is_sound(&self) -> bool {
        self.failures == 0
    }

    pub(crate) fn succeed(&mut self, token: Arc<Token>) {
        self.token = Some(token);
        self.timer = None;
        self.rejected_by.clear();
        self.release();
    }

    /// `jitter` is from 0 to 1.
    pub(crate) fn fail(
        &mut self,
        failure: &Failure,
        options: &TokenOptions,
        now: Moment,
        jitter: f64,
    ) {
        let refused = matches!(failure.cause, Cause::Refused | Cause::Ended);
        if options.challenge.is_some() {
            if refused && !self.rejected_by.contains(&options.agent) {
                self.rejected_by.push(options.agent.clone());
            }
            // The answer to one caller's challenge is no answer to callers who have none.
            return;
        }
        if refused && failure.error.kind == ErrorKind::Blocked {
            // Entra wants this token out of use.
            self.token = None;
            self.timer = None;
        }
        // A refusal needs a person to mend it, and counts toward the loop guard, so it grows faster.
        let doublings = if refused { 2 * self.failures.min(3) } else { self.failures.min(6) };
        let delay = Duration::from_secs((1u64 << doublings).min(60)).mul_f64(1.0 + jitter / 4.0);
        self.backoff = Some(Backoff::new(failure, delay, now).into());
        self.failures = self.failures.saturating_add(1);
    }

    /// Lets the next request go to Entra at once.
    pub(crate) fn release(&mut self) {
        self.backoff = None;
        self.failures = 0;
    }

    /// Drops all but its users and the flight, which must land before another may start.
    pub(super) fn forget(&mut self) {
        let Self { flight, users, charged, .. } = std::mem::take(self);
        *self = Self { void: flight.is_some(), flight, users, charged, ..Self::default() };
    }

    /// Whether dropping the slot would lose nothing.
    pub(super) fn is_spent(&self, now: Moment) -> bool {
        let is_long_over = |backoff: &Backoff| backoff.time_since_end(now) > FORCED_WINDOW;
        self.flight.is_none()
            && self.token.as_ref().is_none_or(|token| token.left(now) == 0)
            && self.backoff.as_deref().is_none_or(is_long_over)
            && self.recently_forced(now).next().is_none()
    }

    /// About how much memory it takes.
    pub(super) fn bytes(&self) -> usize {
        let token = self.token.as_ref().map_or(0, |token| token.bytes());
        size_of::<Self>() + token + self.backoff.as_ref().map_or(0, |backoff| backoff.bytes())
    }
}

pub(crate) fn too_short(token: &Token, options: &TokenOptions) -> Error {
    let Token { lifetime, .. } = token;
    bad_request(
        format!("`min_ttl` is {} s, and a new token lasts only {lifetime} s", options.min_ttl),
        format!("ask for a `min_ttl` of at most {}", lifetime / 2),
    )
}
