//! A request's way through the cache: a hit, a shared flight, or a new one.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::backoff::Backoff;
use super::cache::{Cache, Size};
use super::concurrency::Concurrency;
use super::key::Key;
use super::options::TokenOptions;
use super::slot::{self, Flight, Slot, Step, Timer};
use super::token::{Served, Token};
use entraclaw_common::errors::{Error, ErrorKind, Result, unavailable};
use entraclaw_common::lock;
use entraclaw_common::secret::Secret;
use entraclaw_common::work::catch_panic;
use tokio::sync::OwnedSemaphorePermit;

use crate::entra::Upstream;
use crate::health::failures::Failures;
use crate::health::limits::{Limit, LimitsReached};
use crate::net::Failure;
use crate::runtime::clock::{Clock, Moment};
use crate::store::Store;

pub(crate) struct Broker {
    pub(super) cache: Mutex<Cache>,
    pub(super) upstream: Arc<dyn Upstream>,
    pub(super) store: Arc<Store>,
    pub(super) clock: Clock,
    /// Orders refresh tokens by when they were asked for.
    pub(super) serial: AtomicU64,
    pub(super) failures: Arc<Failures>,
    pub(super) concurrency: Concurrency,
    pub(super) limits_reached: Arc<LimitsReached>,
}

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(super) cache: Size,
    /// Requests to Entra, which each take a descriptor: those open to all, and each agent's own.
    pub(super) shared_requests: usize,
    pub(super) own_requests: usize,
}

pub(crate) const LIMITS: Limits = Limits {
    cache: Size { slots: 10_000, bytes: 48 << 20 },
    shared_requests: 224,
    own_requests: 32,
};

/// How soon a renewal that found no request slot looks again.
const RENEWAL_RETRY: Duration = Duration::from_secs(1);

/// A valid token in the cache, for `status`.
pub(crate) struct Listed {
    pub(crate) key: Arc<Key>,
    pub(crate) expires_at: u64,
    pub(crate) hits: u64,
}

enum Next {
    Done(Result<Served>),
    Wait(Arc<Flight>),
    /// The caller waits for a request slot itself, so that hanging up leaves nothing behind.
    Queue,
}

impl Broker {
    pub(crate) fn new(
        upstream: Arc<dyn Upstream>,
        store: Arc<Store>,
        failures: Arc<Failures>,
        limits_reached: Arc<LimitsReached>,
        clock: Clock,
        limits: Limits,
    ) -> Arc<Self> {
        Arc::new(Self {
            cache: Cache::new(limits.cache).into(),
            concurrency: Concurrency::new(limits.shared_requests, limits.own_requests),
            serial: AtomicU64::default(),
            upstream,
            store,
            clock,
            failures,
            limits_reached,
        })
    }

    /// Once `time_limit` is up, the caller gets what a passing failure would bring: the old token if
    /// that is still valid. The flight goes on.
    pub(crate) async fn token_within(
        self: &Arc<Self>,
        time_limit: Duration,
        key: &Key,
        options: &TokenOptions,
    ) -> Result<Served> {
        let answer = tokio::time::timeout(time_limit, self.token(key, options)).await;
        answer.unwrap_or_else(|_| self.fall_back(key, options, too_late()))
    }

    pub(super) async fn token(
        self: &Arc<Self>,
        key: &Key,
        options: &TokenOptions,
    ) -> Result<Served> {
        let mut permit = None;
        loop {
            let flight = match self.begin(key, options, permit.take()) {
                Next::Done(answer) => return answer,
                Next::Wait(flight) => flight,
                Next::Queue => {
                    permit = self.concurrency.acquire(&options.agent).await;
                    continue;
                }
            };
            let Some(outcome) = flight.outcome.wait().await else { continue };
            // A flight for other claims answers us only if we have none and it brought a token.
            let ours = flight.challenge == options.challenge
                || options.challenge.is_none() && outcome.is_ok();
            if ours && let Some(answer) = self.conclude(key, options, outcome) {
                return answer;
            }
        }
    }

    fn begin(
        self: &Arc<Self>,
        key: &Key,
        options: &TokenOptions,
        permit: Option<OwnedSemaphorePermit>,
    ) -> Next {
        let now = (self.clock)();
        let cache = &mut *lock(&self.cache);
        let throttle = cache.throttles.of_client(key);
        let Some(slot) = cache.slots.get_mut(key) else {
            // Only a request that goes to Entra takes a place in the cache.
            return match Slot::default().decide(options, throttle, now) {
                Step::Fail(error) => Next::Done(Err(error)),
                _ => self.fetch_or_queue(cache, key, options, permit, options.challenge.is_some()),
            };
        };
        cache.accounts.add_user(slot, &options.agent);
        let token = match slot.decide(options, throttle, now) {
            Step::Serve(token) => token,
            Step::Join(flight) => return Next::Wait(flight),
            Step::Fetch { forced } => {
                return self.fetch_or_queue(cache, key, options, permit, forced);
            }
            Step::Fail(error) => return Next::Done(Err(error)),
            Step::Limit(instead) => {
                let agent = options.agent.as_deref();
                self.limits_reached.note_agent(agent, Limit::ForcedRenewals, now);
                match instead {
                    Ok(token) => token,
                    Err(error) => return Next::Done(Err(error)),
                }
            }
        };
        cache.hits += 1;
        slot.hits += 1;
        slot.in_own_tenant = options.in_own_tenant;
        if !token.is_new(now) {
            self.renew(key, slot, throttle, options.assertion.as_ref(), now);
        }
        Next::Done(Ok(Served::new(token, true, now)))
    }

    fn fetch_or_queue(
        self: &Arc<Self>,
        cache: &mut Cache,
        key: &Key,
        options: &TokenOptions,
        permit: Option<OwnedSemaphorePermit>,
        forced: bool,
    ) -> Next {
        let now = (self.clock)();
        let acquire = || self.concurrency.try_acquire(&options.agent);
        let permit = if options.is_hop { None } else { permit.or_else(acquire) };
        if permit.is_none() && !options.is_hop {
            self.limits_reached.note_agent(options.agent.as_deref(), Limit::Requests, now);
            return Next::Queue;
        }
        loop {
            if let Some(slot) = cache.slots.peek_mut(key) {
                if forced {
                    slot.note_forced(options, now);
                }
                return Next::Wait(self.launch(key, slot, options.clone(), permit));
            }
            if let Some(gave_way) = cache.add(key, &options.agent, now) {
                self.limits_reached.note_agent(gave_way.as_deref(), Limit::Cache, now);
            }
        }
    }

    /// What a caller gets from a flight that has landed. `None` means ask again.
    fn conclude(
        &self,
        key: &Key,
        options: &TokenOptions,
        outcome: &Result<Arc<Token>>,
    ) -> Option<Result<Served>> {
        let landed = match outcome {
            Ok(token) => token,
            Err(error) => return Some(self.fall_back(key, options, error.clone())),
        };
        let now = (self.clock)();
        // Looked up anew, since a logout may have come between the landing and now.
        let cached = lock(&self.cache).slots.peek(key)?.token.clone();
        Some(match cached.filter(|cached| Arc::ptr_eq(cached, landed))? {
            token if token.left(now) == 0 => Err(unavailable(
                "the token expired, or the clock was set, while it was on its way",
                "ask again",
            )),
            token if token.left(now) < options.min_ttl => Err(slot::too_short(&token, options)),
            token => Ok(Served::new(token, false, now)),
        })
    }

    fn fall_back(&self, key: &Key, options: &TokenOptions, error: Error) -> Result<Served> {
        let now = (self.clock)();
        let passing = matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Throttled);
        let cache = lock(&self.cache);
        let fallback = cache.slots.peek(key).and_then(|slot| slot.usable(options, now).cloned());
        let fallback = fallback.filter(|_| passing);
        fallback.map(|token| Served::new(token, true, now)).ok_or(error)
    }

    /// Renews a token that is in use: now if it is due, else by a timer. Only a hit sets the timer,
    /// so a token that no one wants is left to expire and an idle daemon does nothing.
    fn renew(
        self: &Arc<Self>,
        key: &Key,
        slot: &mut Slot,
        throttle: Option<&Backoff>,
        assertion: Option<&Secret>,
        now: Moment,
    ) {
        let Some(mut wait) = slot.until_renewal(throttle, now) else { return };
        if wait.is_zero() {
            let acquire =
                |agent| Some((Option::clone(agent), self.concurrency.try_acquire(agent)?));
            if let Some((agent, permit)) = slot.users.iter().find_map(acquire) {
                let assertion = assertion.cloned();
                let in_own_tenant = slot.in_own_tenant;
                let options =
                    TokenOptions { agent, assertion, in_own_tenant, ..TokenOptions::default() };
                self.launch(key, slot, options, Some(permit));
                return;
            }
            wait = RENEWAL_RETRY;
        }
        // A timer would have to keep the caller's assertion.
        if slot.timer.is_none() && assertion.is_none() {
            let broker = self.clone();
            let key = key.clone();
            let task = tokio::spawn(async move {
                tokio::time::sleep(wait).await;
                let cache = &mut *lock(&broker.cache);
                if let Some(slot) = cache.slots.peek_mut(&key) {
                    slot.timer = None;
                    let throttle = cache.throttles.of_client(&key);
                    broker.renew(&key, slot, throttle, None, (broker.clock)());
                }
            });
            slot.timer = Some(Timer(task.abort_handle()));
        }
    }

    /// Starts a flight in a task of its own, so that no caller can cancel it by hanging up.
    fn launch(
        self: &Arc<Self>,
        key: &Key,
        slot: &mut Slot,
        options: TokenOptions,
        permit: Option<OwnedSemaphorePermit>,
    ) -> Arc<Flight> {
        let flight = Flight { challenge: options.challenge.clone(), outcome: Default::default() };
        let flight = slot.flight.insert(flight.into()).clone();
        let broker = self.clone();
        let key = key.clone();
        let sound = slot.is_sound();
        let ours = flight.clone();
        slot.timer = None;
        tokio::spawn(async move {
            let fetched = catch_panic(broker.fetch(&key, &options, sound)).await;
            let fetched = fetched.unwrap_or_else(|error| Err(error.into()));
            let _ = ours.outcome.set(broker.land(&key, &options, fetched));
            drop(permit);
        });
        flight
    }

    fn land(
        &self,
        key: &Key,
        options: &TokenOptions,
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
        let outcome = match fetched.map(Arc::new) {
            Ok(token) => {
                self.failures.note_mended();
                slot.succeed(token.clone());
                Ok(token)
            }
            Err(failure) => {
                slot.fail(&failure, options, now, fastrand::f64());
                Err(*failure.error)
            }
        };
        cache.accounts.update(key, slot);
        Some(outcome)
    }

    /// After a reload: what failed may now work, and what was planned may no longer be allowed.
    /// A wait that Entra asked for stands.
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
        let now = (self.clock)();
        let cache = lock(&self.cache);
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
