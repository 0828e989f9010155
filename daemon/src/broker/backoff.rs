//! Failures that stand in for Entra's answer for a while. No I/O.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use entraclaw_common::errors::{Error, ErrorKind};

use super::key::Key;
use crate::net::{Cause, Failure};
use crate::runtime::clock::Moment;

/// Past this many, a single token's `Retry-After` is remembered by its slot alone.
const MAX_THROTTLES: usize = 1000;

#[derive(Clone)]
pub(super) struct Backoff {
    error: Error,
    from: Moment,
    length: Duration,
    /// A failure that never reached Entra costs nothing to try again, so it only paces renewals.
    pub(super) binds_callers: bool,
}

impl Backoff {
    pub(super) fn new(failure: &Failure, delay: Duration, now: Moment) -> Self {
        let asked = Duration::from_secs(failure.error.retry_after.unwrap_or_default().into());
        let binds_callers = failure.cause != Cause::Local;
        Self { error: (*failure.error).clone(), from: now, length: delay.max(asked), binds_callers }
    }

    pub(super) fn left(&self, now: Moment) -> Duration {
        self.length.saturating_sub(now.since(self.from))
    }

    pub(super) fn time_since_end(&self, now: Moment) -> Duration {
        now.since(self.from).saturating_sub(self.length)
    }

    pub(super) fn replay(&self, now: Moment) -> Error {
        let mut error = self.error.clone();
        if matches!(error.kind, ErrorKind::Throttled | ErrorKind::Unavailable) {
            error.retry_after = Some(self.left(now).as_secs_f64().ceil() as u32);
        }
        error
    }

    pub(super) fn bytes(&self) -> usize {
        let Error { message, hint, claims, .. } = &self.error;
        size_of::<Self>() + message.len() + hint.len() + claims.as_ref().map_or(0, String::len)
    }
}

/// The waits that Entra has asked for. They go by what Entra sees, not by how it was spelled.
#[derive(Default)]
pub(super) struct Throttles {
    backoffs: HashMap<Throttled, Backoff>,
    hasher: RandomState,
}

#[derive(PartialEq, Eq, Hash)]
struct Throttled {
    client_id: String,
    tenant: String,
    /// A hash of one token's subject and scopes, or `None` for all of the client's.
    token: Option<u64>,
}

impl Throttles {
    pub(super) fn is_empty(&self) -> bool {
        self.backoffs.is_empty()
    }

    /// The wait for `key`'s client as a whole, as far as is known without discovery.
    pub(super) fn of_client(&self, key: &Key) -> Option<&Backoff> {
        self.backoffs.get(&self.name(key, key.tenant.as_str(), true))
    }

    /// What to answer in Entra's place. `tenant_id` is the GUID of `key`'s tenant.
    pub(super) fn replay(&mut self, key: &Key, tenant_id: &str, now: Moment) -> Option<Error> {
        self.expire(now);
        let backoffs =
            [true, false].map(|whole| self.backoffs.get(&self.name(key, tenant_id, whole)));
        Some(backoffs.into_iter().flatten().max_by_key(|backoff| backoff.left(now))?.replay(now))
    }

    pub(super) fn note(&mut self, key: &Key, failure: &Failure, now: Moment) {
        self.expire(now);
        let whole = failure.cause == Cause::Throttled;
        if failure.error.retry_after.is_none() || !whole && self.backoffs.len() >= MAX_THROTTLES {
            return;
        }
        let backoff = Backoff::new(failure, Duration::ZERO, now);
        for tenant in failure.tenant.as_deref().into_iter().chain([key.tenant.as_str()]) {
            let name = self.name(key, tenant, whole);
            if self.backoffs.get(&name).is_none_or(|longer| longer.left(now) < backoff.left(now)) {
                self.backoffs.insert(name, backoff.clone());
            }
        }
    }

    /// A sign-in that went through shows that Entra serves its client again.
    pub(super) fn lift(&mut self, client_id: &str) {
        self.backoffs.retain(|name, _| !name.client_id.eq_ignore_ascii_case(client_id));
    }

    fn expire(&mut self, now: Moment) {
        self.backoffs.retain(|_, backoff| !backoff.left(now).is_zero());
    }

    fn name(&self, key: &Key, tenant: &str, whole_client: bool) -> Throttled {
        let resource = key.scopes.resource().trim_end_matches('/');
        let token = (&key.flow, resource, key.scopes.names());
        Throttled {
            client_id: key.client.id().to_ascii_lowercase(),
            tenant: tenant.to_ascii_lowercase(),
            token: (!whole_client).then(|| self.hasher.hash_one(token)),
        }
    }
}
