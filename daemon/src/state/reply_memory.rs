//! The memory that each agent's replies take while the daemon must hold them to read them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use entraclaw_common::errors::{Result, throttled};
use entraclaw_common::lock;

/// Room for a few of the longest at once.
const PER_AGENT: usize = 32 << 20;

#[derive(Clone, Default)]
pub(crate) struct ReplyMemory(Arc<Mutex<HashMap<String, usize>>>);

/// One reply's part of that, which it gives back when it is dropped.
pub(crate) struct Share {
    all: ReplyMemory,
    agent: String,
    bytes: usize,
}

impl ReplyMemory {
    pub(crate) fn share(&self, agent: &str) -> Share {
        Share { all: self.clone(), agent: agent.into(), bytes: 0 }
    }
}

impl Share {
    pub(crate) fn resize(&mut self, bytes: usize) -> Result<()> {
        let mut all = lock(&self.all.0);
        let held = all.entry(self.agent.clone()).or_default();
        let total = *held - self.bytes + bytes;
        if total > PER_AGENT {
            let message = format!(
                "the API answered, but agent `{}` has 32 MiB of replies that it has not read",
                self.agent
            );
            return Err(throttled(message, "read or close the earlier replies", 1));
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
