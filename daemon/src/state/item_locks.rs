//! Keeps agents' changes away from a stored item between the check of its recipients and its sending.
//!
//! One item has many IDs and paths, and several accounts may reach it, so there is one lock for all
//! items. Changes share it, and a checked call has it alone.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::errors::{Result, throttled};
use entraclaw_common::lock;
use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};
use tokio::time::timeout;

use crate::runtime::clock::Moment;
use crate::runtime::workers::Queues;

/// A holder keeps it for one or two of Graph's answers, and for no longer than this.
pub(crate) const MAX_HOLD: Duration = Duration::from_secs(45);
const MAX_WAIT: Duration = Duration::from_secs(90);
/// A denied call counts against no limit, but its check has used the lock and Graph's own limits.
const MAX_DENIALS: u32 = 60;
const MINUTE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct ItemLocks {
    lock: Arc<RwLock<()>>,
    /// Each agent has one place in the queue, so that none waits behind all of another's calls.
    turns: Queues,
    /// By agent: when its count of failed checks began, and that count.
    denials: Mutex<HashMap<String, (Moment, u32)>>,
}

pub(crate) enum Hold {
    Shared { _guard: OwnedRwLockReadGuard<()> },
    Alone { _guard: OwnedRwLockWriteGuard<()> },
}

impl ItemLocks {
    pub(crate) fn check_denials(&self, agent: &str, now: Moment) -> Result<()> {
        let mut denials = lock(&self.denials);
        denials.retain(|_, (began, _)| now.since(*began) < MINUTE);
        if denials.get(agent).is_some_and(|(_, count)| *count >= MAX_DENIALS) {
            let message = format!(
                "{MAX_DENIALS} calls of agent `{agent}` have failed the check of their recipients within a minute"
            );
            return Err(throttled(message, "stop sending calls that are denied", 60));
        }
        Ok(())
    }

    pub(crate) fn note_denial(&self, agent: &str, now: Moment) {
        lock(&self.denials).entry(agent.into()).or_insert((now, 0)).1 += 1;
    }

    pub(crate) async fn hold(&self, agent: &str, alone: bool) -> Result<Hold> {
        let wait = async {
            let _turn = self.turns.of(agent).lock_owned().await;
            match alone {
                true => Hold::Alone { _guard: self.lock.clone().write_owned().await },
                false => Hold::Shared { _guard: self.lock.clone().read_owned().await },
            }
        };
        timeout(MAX_WAIT, wait).await.map_err(|_| {
            let message = "this call was not sent: it waited too long behind other changes to mail, events or chats";
            throttled(message, "send it again", 5)
        })
    }
}
