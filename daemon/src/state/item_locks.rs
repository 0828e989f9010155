//! Keeps agents' changes away from a stored item between the check of its recipients and its sending.
//!
//! One item has many IDs and paths, and several accounts may reach it, so there is one lock for all
//! items. Changes share it, and a checked call has it alone.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{Result, throttled};
use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};
use tokio::time::timeout;

use crate::runtime::workers::Queues;

/// A holder keeps it for one or two of Graph's answers, and for no longer than this.
pub(crate) const MAX_HOLD: Duration = Duration::from_secs(45);
const MAX_WAIT: Duration = Duration::from_secs(90);

#[derive(Default)]
pub(crate) struct ItemLocks {
    lock: Arc<RwLock<()>>,
    /// Each agent has one place in the queue, so that none waits behind all of another's calls.
    turns: Queues,
}

pub(crate) enum Hold {
    Shared { _guard: OwnedRwLockReadGuard<()> },
    Alone { _guard: OwnedRwLockWriteGuard<()> },
}

impl ItemLocks {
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
