//! The slots, and who uses them. When it is full, the agent that holds most loses its oldest.

use std::collections::BTreeMap;
use std::sync::Arc;

use lru::LruCache;

use super::backoff::Throttles;
use super::key::Key;
use super::options::AgentName;
use super::slot::Slot;
use crate::runtime::clock::Moment;

/// An amount of the cache.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Size {
    pub(crate) slots: usize,
    pub(crate) bytes: usize,
}

pub(super) struct Cache {
    /// Add, resize and remove slots only through the methods here, which keep the accounts.
    pub(super) slots: LruCache<Arc<Key>, Slot>,
    pub(super) throttles: Throttles,
    pub(super) accounts: Accounts,
    pub(super) hits: u64,
    capacity: Size,
}

/// A slot counts in full for each of its users, so that none gains or loses by sharing it.
#[derive(Default)]
pub(super) struct Accounts {
    by_agent: BTreeMap<AgentName, Size>,
    bytes: usize,
}

impl Accounts {
    pub(super) fn add_user(&mut self, slot: &mut Slot, agent: &AgentName) {
        if !slot.users.contains(agent) {
            slot.users.push(agent.clone());
            let held = self.by_agent.entry(agent.clone()).or_default();
            *held = Size { slots: held.slots + 1, bytes: held.bytes + slot.charged };
        }
    }

    fn remove_user(&mut self, slot: &mut Slot, agent: &AgentName) {
        slot.users.retain(|user| user != agent);
        if let Some(held) = self.by_agent.get_mut(agent) {
            *held = Size { slots: held.slots - 1, bytes: held.bytes - slot.charged };
        }
    }

    /// Call it when a slot's token or failure has changed.
    pub(super) fn update(&mut self, key: &Key, slot: &mut Slot) {
        let new = size_of::<Key>() + key.scopes.bytes() + slot.bytes();
        let old = std::mem::replace(&mut slot.charged, new);
        self.bytes = self.bytes + new - old;
        for user in &slot.users {
            self.by_agent
                .entry(user.clone())
                .and_modify(|held| held.bytes = held.bytes + new - old);
        }
    }

    fn close(&mut self, mut slot: Slot) {
        std::mem::take(&mut slot.users).iter().for_each(|user| self.remove_user(&mut slot, user));
        self.bytes -= slot.charged;
    }
}

impl Cache {
    pub(super) fn new(capacity: Size) -> Self {
        let (throttles, accounts) = Default::default();
        Self { slots: LruCache::unbounded(), throttles, accounts, hits: 0, capacity }
    }

    /// Adds an empty slot for `key`. Returns the agent that gave way, if one had to.
    pub(super) fn add(&mut self, key: &Key, agent: &AgentName, now: Moment) -> Option<AgentName> {
        while self.slots.peek_lru().is_some_and(|(_, slot)| slot.is_spent(now)) {
            self.slots.pop_lru().into_iter().for_each(|(_, slot)| self.accounts.close(slot));
        }
        let mut gave_way = None;
        while let Some(heaviest) = self.must_give_way().filter(|agent| self.evict_from(agent)) {
            gave_way = Some(heaviest);
        }
        let mut slot = Slot::beside(self.slots.peek(&Key { cae: !key.cae, ..key.clone() }));
        self.accounts.add_user(&mut slot, agent);
        self.accounts.update(key, &mut slot);
        self.slots.put(Arc::new(key.clone()), slot);
        gave_way
    }

    /// Who holds most of what has run out.
    fn must_give_way(&self) -> Option<AgentName> {
        let measure: fn(&Size) -> usize = if self.accounts.bytes >= self.capacity.bytes {
            |held| held.bytes
        } else if self.slots.len() >= self.capacity.slots {
            |held| held.slots
        } else {
            return None;
        };
        let heaviest = self.accounts.by_agent.iter().max_by_key(|(_, held)| measure(held));
        heaviest.map(|(agent, _)| agent.clone())
    }

    /// Takes `agent` off its oldest slots until one has no user left, and drops that one.
    /// Returns whether it gave up any.
    fn evict_from(&mut self, agent: &AgentName) -> bool {
        let mut gave_up = false;
        let mut unused = None;
        // A slot with a flight stays, or a second flight for its token could start.
        let may_go = |slot: &Slot| slot.flight.is_none() && slot.users.contains(agent);
        for (key, slot) in self.slots.iter_mut().rev().filter(|(_, slot)| may_go(slot)) {
            self.accounts.remove_user(slot, agent);
            gave_up = true;
            if slot.users.is_empty() {
                unused = Some(key.clone());
                break;
            }
        }
        if let Some(slot) = unused.and_then(|key| self.slots.pop(&key)) {
            self.accounts.close(slot);
        }
        gave_up
    }

    pub(super) fn forget(&mut self, matches: impl Fn(&Key) -> bool) {
        for (key, slot) in self.slots.iter_mut().filter(|(key, _)| matches(key)) {
            slot.forget();
            self.accounts.update(key, slot);
        }
    }
}
