//! Serves tokens from the cache, shares each request to Entra, and renews ahead.
//!
//! The cache's lock is never held across an `await`, so a hit waits for nothing.

mod accounts;
mod cache;
mod flows;
mod key;
mod reply;
mod slot;
#[cfg(test)]
mod tests;
mod token;

use std::pin::pin;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cache::Cache;
use entraclaw_common::errors::{Error, ErrorKind, Result, unavailable};
use entraclaw_common::lock;
use entraclaw_common::secret::Secret;
use entraclaw_common::work::{catch_panic, within};
pub(crate) use key::{Flow, Key};
use slot::{Flight, Hold, Slot, Step, Timer};
pub(crate) use token::{Served, Token};

use crate::claims::Challenge;
use crate::clock::{Clock, Moment};
use crate::entra::{Cause, Failure, Upstream};
use crate::failures::Failures;
use crate::store::Store;

pub(crate) struct Broker {
    cache: Mutex<Cache>,
    upstream: Arc<dyn Upstream>,
    store: Arc<Store>,
    clock: Clock,
    /// Orders refresh tokens by when they were asked for.
    serial: AtomicU64,
    failures: Arc<Failures>,
}

/// What a caller asks beyond the [`Key`]. None of it changes whose token it is.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wish {
    pub(crate) min_ttl: u64,
    pub(crate) force: bool,
    pub(crate) challenge: Option<Challenge>,
    /// Whether the token is of the tenant in config.toml.
    pub(crate) in_own_tenant: bool,
    /// The token that a [`Flow::ForAssertion`] is the hash of. It is never kept.
    pub(crate) assertion: Option<Secret>,
}

impl Wish {
    fn skips_cache(&self) -> bool {
        self.force || self.challenge.is_some()
    }
}

/// A valid token in the cache, for `status`.
pub(crate) struct Listed {
    pub(crate) key: Arc<Key>,
    pub(crate) expires_at: u64,
    pub(crate) hits: u64,
}

enum Turn {
    Done(Result<Served>),
    Wait(Arc<Flight>),
}

impl Broker {
    pub(crate) fn new(
        upstream: Arc<dyn Upstream>,
        store: Arc<Store>,
        failures: Arc<Failures>,
        clock: Clock,
    ) -> Arc<Self> {
        let serial = AtomicU64::default();
        Arc::new(Self { cache: Cache::new().into(), upstream, store, clock, serial, failures })
    }

    /// Once `patience` is up, the caller gets what a passing failure would bring: the old token if
    /// that is still valid. The flight goes on.
    pub(crate) async fn token_within(
        self: &Arc<Self>,
        patience: Duration,
        key: &Key,
        wish: &Wish,
    ) -> Result<Served> {
        let answer = within(patience, pin!(self.token(key, wish))).await;
        answer.unwrap_or_else(|| self.fall_back(key, wish, too_late()))
    }

    async fn token(self: &Arc<Self>, key: &Key, wish: &Wish) -> Result<Served> {
        loop {
            let flight = match self.begin(key, wish) {
                Turn::Done(answer) => return answer,
                Turn::Wait(flight) => flight,
            };
            let Some(outcome) = flight.outcome.wait().await else { continue };
            // A flight for other claims answers us only if we have none and it brought a token.
            let ours =
                flight.challenge == wish.challenge || wish.challenge.is_none() && outcome.is_ok();
            if ours && let Some(answer) = self.conclude(key, wish, outcome) {
                return answer;
            }
        }
    }

    fn begin(self: &Arc<Self>, key: &Key, wish: &Wish) -> Turn {
        let now = (self.clock)();
        let cache = &mut *lock(&self.cache);
        let slot = loop {
            match cache.slots.get_mut(key) {
                Some(slot) => break slot,
                None => cache.add(key, now),
            }
        };
        let throttle = cache.throttles.of(key);
        match slot.decide(wish, throttle, now) {
            Step::Serve(token) => {
                cache.hits += 1;
                slot.hits += 1;
                slot.in_own_tenant = wish.in_own_tenant;
                if !token.is_new(now) {
                    self.renew(key, slot, throttle, wish.assertion.as_ref(), now);
                }
                Turn::Done(Ok(Served::new(token, true, now)))
            }
            Step::Join(flight) => Turn::Wait(flight),
            Step::Fetch => Turn::Wait(self.launch(key, slot, wish.clone())),
            Step::Fail(error) => Turn::Done(Err(error)),
        }
    }

    /// What a caller gets from a flight that has landed. `None` means ask again.
    fn conclude(
        &self,
        key: &Key,
        wish: &Wish,
        outcome: &Result<Arc<Token>>,
    ) -> Option<Result<Served>> {
        let landed = match outcome {
            Ok(token) => token,
            Err(error) => return Some(self.fall_back(key, wish, error.clone())),
        };
        let now = (self.clock)();
        // Looked up anew, since a logout may have come between the landing and now.
        Some(match self.cached(key).filter(|cached| Arc::ptr_eq(cached, landed))? {
            token if token.left(now) == 0 => Err(unavailable(
                "the token expired, or the clock was set, while it was on its way",
                "ask again",
            )),
            token if token.left(now) < wish.min_ttl => Err(slot::too_short(&token, wish)),
            token => Ok(Served::new(token, false, now)),
        })
    }

    fn fall_back(&self, key: &Key, wish: &Wish, error: Error) -> Result<Served> {
        let now = (self.clock)();
        let passing = matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Throttled);
        let valid = |token: &Arc<Token>| token.lasts(wish.min_ttl, now);
        let fallback =
            self.cached(key).filter(|token| passing && !wish.skips_cache() && valid(token));
        fallback.map(|token| Served::new(token, true, now)).ok_or(error)
    }

    fn cached(&self, key: &Key) -> Option<Arc<Token>> {
        lock(&self.cache).slots.peek(key)?.token.clone()
    }

    /// Renews a token that is in use: now if it is due, else by a timer. Only a hit sets the timer,
    /// so a token that no one wants is left to expire and an idle daemon does nothing.
    fn renew(
        self: &Arc<Self>,
        key: &Key,
        slot: &mut Slot,
        throttle: Option<&Hold>,
        assertion: Option<&Secret>,
        now: Moment,
    ) {
        match slot.until_renewal(throttle, now) {
            Some(Duration::ZERO) => {
                let (assertion, in_own_tenant) = (assertion.cloned(), slot.in_own_tenant);
                self.launch(key, slot, Wish { assertion, in_own_tenant, ..Wish::default() });
            }
            // A timer would have to keep the caller's assertion.
            Some(wait) if slot.timer.is_none() && assertion.is_none() => {
                let (broker, key) = (self.clone(), key.clone());
                let task = tokio::spawn(async move {
                    tokio::time::sleep(wait).await;
                    let cache = &mut *lock(&broker.cache);
                    if let Some(slot) = cache.slots.peek_mut(&key) {
                        slot.timer = None;
                        broker.renew(&key, slot, cache.throttles.of(&key), None, (broker.clock)());
                    }
                });
                slot.timer = Some(Timer(task.abort_handle()));
            }
            _ => {}
        }
    }

    /// Starts a flight in a task of its own, so that no caller can cancel it by hanging up.
    fn launch(self: &Arc<Self>, key: &Key, slot: &mut Slot, wish: Wish) -> Arc<Flight> {
        let flight = Flight { challenge: wish.challenge.clone(), outcome: Default::default() };
        let flight = slot.flight.insert(flight.into()).clone();
        let (broker, key, sound, ours) =
            (self.clone(), key.clone(), slot.is_sound(), flight.clone());
        slot.timer = None;
        tokio::spawn(async move {
            let fetched = catch_panic(broker.fetch(&key, &wish, sound).as_mut()).await;
            let fetched = fetched.unwrap_or_else(|error| Err(error.into()));
            let _ = ours.outcome.set(broker.land(&key, &wish, fetched));
        });
        flight
    }

    fn land(
        &self,
        key: &Key,
        wish: &Wish,
        fetched: Result<Token, Failure>,
    ) -> Option<Result<Arc<Token>>> {
        let now = (self.clock)();
        if let Err(failure) = &fetched {
            self.failures.note(&failure.error);
        }
        let cache = &mut *lock(&self.cache);
        let slot = cache.slots.peek_mut(key)?;
        slot.flight = None;
        if std::mem::take(&mut slot.void) {
            return None;
        }
        Some(match fetched.map(Arc::new) {
            Ok(token) => {
                self.failures.note_mended();
                slot.succeed(token.clone());
                Ok(token)
            }
            Err(failure) => {
                slot.fail(&failure, wish.challenge.is_some(), now, fastrand::f64());
                if failure.cause == Cause::Throttled {
                    cache.throttles.set(key, Hold::new(&failure, Duration::ZERO, now), now);
                }
                Err(*failure.error)
            }
        })
    }

    /// After a reload: what failed may now work, and what was planned may no longer be allowed.
    pub(crate) fn start_afresh(&self) {
        for (_, slot) in &mut lock(&self.cache).slots {
            slot.timer = None;
            slot.release();
        }
    }

    /// Drops every token and remembered failure that `matches`, and voids those on their way.
    pub(crate) fn forget(&self, matches: impl Fn(&Key) -> bool) {
        lock(&self.cache).forget(matches);
    }

    /// The valid tokens, last used first, and the number of hits so far.
    pub(crate) fn list(&self) -> (Vec<Listed>, u64) {
        let (now, cache) = ((self.clock)(), lock(&self.cache));
        let listed = cache.slots.iter().filter_map(|(key, slot)| {
            let token = slot.token.as_ref().filter(|token| token.left(now) > 0)?;
            Some(Listed { key: key.clone(), expires_at: token.expires_at(), hits: slot.hits })
        });
        (listed.collect(), cache.hits)
    }
}

pub(crate) fn too_late() -> Error {
    unavailable(
        "Entra has not answered in time",
        "ask again shortly; the request goes on meanwhile",
    )
}
