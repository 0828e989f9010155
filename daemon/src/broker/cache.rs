//! The slots, least recently used first out, and Entra's throttling of whole clients.

use std::collections::HashMap;
use std::sync::Arc;

use entraclaw_common::tenant::Tenant;
use lru::LruCache;

use super::Key;
use super::slot::{Hold, Slot};
use crate::clock::Moment;
use crate::config::Client;

pub(crate) const MAX_TOKENS: usize = 10_000;

pub(crate) struct Cache {
    pub(crate) slots: LruCache<Arc<Key>, Slot>,
    pub(crate) throttles: Throttles,
    pub(crate) hits: u64,
}

#[derive(Default)]
pub(crate) struct Throttles(HashMap<(Client, Tenant), Hold>);

impl Throttles {
    pub(crate) fn of(&self, key: &Key) -> Option<&Hold> {
        if self.0.is_empty() { None } else { self.0.get(&(key.client.clone(), key.tenant.clone())) }
    }

    pub(crate) fn set(&mut self, key: &Key, hold: Hold, now: Moment) {
        self.0.retain(|_, hold| !hold.left(now).is_zero());
        if self.of(key).is_none_or(|longer| longer.left(now) < hold.left(now)) {
            self.0.insert((key.client.clone(), key.tenant.clone()), hold);
        }
    }

    pub(crate) fn lift(&mut self, client_id: &str) {
        self.0.retain(|(client, _), _| client.id() != client_id);
    }
}

impl Cache {
    pub(crate) fn new() -> Self {
        Self { slots: LruCache::unbounded(), throttles: Throttles::default(), hits: 0 }
    }

    /// Adds an empty slot for `key`, and drops what is spent or over the limit.
    pub(crate) fn add(&mut self, key: &Key, now: Moment) {
        while self.slots.peek_lru().is_some_and(|(_, slot)| slot.is_spent(now)) {
            self.slots.pop_lru();
        }
        while self.slots.len() >= MAX_TOKENS {
            // A slot with a flight stays, or a second flight for its token could start.
            let mut oldest_first = self.slots.iter().rev();
            let Some((oldest, _)) = oldest_first.find(|(_, slot)| slot.flight.is_none()) else {
                break;
            };
            self.slots.pop(&oldest.clone());
        }
        self.slots.put(Arc::new(key.clone()), Slot::default());
    }

    pub(crate) fn forget(&mut self, matches: impl Fn(&Key) -> bool) {
        self.slots.iter_mut().filter(|(key, _)| matches(key)).for_each(|(_, slot)| slot.forget());
    }
}
