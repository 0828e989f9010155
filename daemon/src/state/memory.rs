//! The memory that each agent's long bodies take while the daemon must hold them to read them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use entraclaw_common::errors::{Error, Result, throttled};
use entraclaw_common::lock;

/// Room for a few of the longest at once.
const PER_AGENT: usize = 32 << 20;

#[derive(Clone)]
pub(crate) struct Memory {
    held: Arc<Mutex<HashMap<String, usize>>>,
    /// What an agent that has no room left is told.
    refusal: fn(&str) -> Error,
}

/// One body's part of that, which it gives back when it is dropped.
pub(crate) struct Share {
    all: Memory,
    agent: String,
    bytes: usize,
}

impl Memory {
    pub(crate) fn for_replies() -> Self {
        let refusal = |agent: &str| {
            let message = format!(
                "the API answered, but agent `{agent}` has 32 MiB of replies that it has not read"
            );
            throttled(message, "read or close the earlier replies", 1)
        };
        Self { held: Arc::default(), refusal }
    }

    pub(crate) fn for_requests() -> Self {
        let refusal = |agent: &str| {
            let message = format!("agent `{agent}` has 32 MiB of long requests under way");
            throttled(message, "wait until the earlier ones have been answered", 1)
        };
        Self { held: Arc::default(), refusal }
    }

    pub(crate) fn share(&self, agent: &str) -> Share {
        Share { all: self.clone(), agent: agent.into(), bytes: 0 }
    }
}

impl Share {
    pub(crate) fn resize(&mut self, bytes: usize) -> Result<()> {
        let mut all = lock(&self.all.held);
        let held = all.entry(self.agent.clone()).or_default();
        let total = *held - self.bytes + bytes;
        if total > PER_AGENT {
            return Err((self.all.refusal)(&self.agent));
        }
        *held = total;
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let _ = self.resize(0);
    }
}
