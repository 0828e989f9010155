//! Turns at something that serves only a few at a time.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use entraclaw_common::lock;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Each agent queues in a line of its own, and only the head of that joins the common one. So
/// however much one agent asks, another waits behind `each` of its requests at most.
pub(crate) struct Turns {
    common: Arc<Semaphore>,
    /// By agent. `None` is the person.
    own: Mutex<HashMap<Option<Arc<str>>, Arc<Semaphore>>>,
    each: usize,
}

/// It ends when it is dropped.
pub(crate) struct Turn {
    _places: [Option<OwnedSemaphorePermit>; 2],
}

impl Turns {
    /// `all` may go at once, of which one agent may have `each`.
    pub(crate) fn new(all: usize, each: usize) -> Self {
        Self { common: Semaphore::new(all).into(), own: Mutex::default(), each }
    }

    pub(crate) async fn take(&self, agent: &Option<Arc<str>>) -> Turn {
        let new = || Semaphore::new(self.each).into();
        let own = lock(&self.own).entry(agent.clone()).or_insert_with(new).clone();
        // Neither is ever closed.
        let own = own.acquire_owned().await.ok();
        let common = self.common.clone().acquire_owned().await.ok();
        Turn { _places: [common, own] }
    }
}

#[cfg(test)]
mod tests {
    use tokio::task::{JoinSet, yield_now};

    use super::*;

    #[tokio::test]
    async fn an_agent_that_comes_late_waits_behind_one_request_of_each_other() {
        let turns = Arc::new(Turns::new(1, 1));
        let served = Arc::new(Mutex::new(String::new()));
        let first = turns.take(&None).await;
        let mut waiting = JoinSet::new();
        for agent in ["a", "a", "a", "a", "b", "b", "c"] {
            let turns = turns.clone();
            let served = served.clone();
            waiting.spawn(async move {
                let _turn = turns.take(&Some(agent.into())).await;
                lock(&served).push_str(agent);
            });
            yield_now().await;
        }
        drop(first);
        waiting.join_all().await;
        assert_eq!(*lock(&served), "abcabaa");
    }
}
