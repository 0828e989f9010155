//! Name lookups. The system's cannot be called off, so they get threads of their own, and all who
//! want one name share one.

use std::collections::HashMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::{io, thread};

use entraclaw_common::lock;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SetOnce};

pub(super) type BoxError = Box<dyn std::error::Error + Send + Sync>;
type Answer = Arc<SetOnce<Result<Vec<SocketAddr>, Arc<io::Error>>>>;

#[derive(Clone)]
pub(super) struct Lookups {
    under_way: Arc<Mutex<HashMap<String, Answer>>>,
    threads: Arc<Semaphore>,
}

impl Lookups {
    pub(super) fn new(names_at_once: usize) -> Self {
        Self { under_way: Arc::default(), threads: Semaphore::new(names_at_once).into() }
    }

    /// The ports are 0.
    pub(super) async fn find(&self, name: &str) -> Result<Vec<SocketAddr>, BoxError> {
        let answer = match self.join(name) {
            Some(answer) => answer,
            None => self.begin(name, self.threads.clone().acquire_owned().await?)?,
        };
        Ok(answer.wait().await.clone()?)
    }

    fn join(&self, name: &str) -> Option<Answer> {
        lock(&self.under_way).get(name).cloned()
    }

    fn begin(&self, name: &str, thread: OwnedSemaphorePermit) -> io::Result<Answer> {
        let mut under_way = lock(&self.under_way);
        // Another may have begun it while we waited for a thread.
        if let Some(answer) = under_way.get(name) {
            return Ok(answer.clone());
        }
        let answer = Answer::default();
        let ours = answer.clone();
        let host = name.to_owned();
        let all = self.under_way.clone();
        thread::Builder::new().spawn(move || {
            let found = (host.as_str(), 0).to_socket_addrs();
            lock(&all).remove(&host);
            let _ = ours.set(found.map(Iterator::collect).map_err(Arc::new));
            drop(thread);
        })?;
        under_way.insert(name.into(), answer.clone());
        Ok(answer)
    }
}

impl Resolve for Lookups {
    fn resolve(&self, name: Name) -> Resolving {
        let lookups = self.clone();
        Box::pin(
            async move { Ok(Box::new(lookups.find(name.as_str()).await?.into_iter()) as Addrs) },
        )
    }
}
