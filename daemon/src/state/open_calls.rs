//! Everything that is under way for a caller, and the one way in which it is ended once it is no
//! longer allowed.

use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use bytes::Bytes;
use entraclaw_common::errors::{Error, Result};
use entraclaw_common::lock;
use hyper::body::{Body, Frame, SizeHint};
use tokio::sync::SetOnce;

/// Fails if what it was made for would now be refused, going by the state `S`.
type Check<S> = Box<dyn Fn(&S) -> Result<()> + Send + Sync>;

struct Entry<S> {
    agent: Option<String>,
    check: Check<S>,
    ended: Arc<SetOnce<Error>>,
}

struct Entries<S> {
    open: HashMap<u64, Arc<Entry<S>>>,
    last_id: u64,
}

pub(crate) struct OpenCalls<S>(Arc<Mutex<Entries<S>>>);

impl<S: 'static> OpenCalls<S> {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Mutex::new(Entries { open: HashMap::new(), last_id: 0 })))
    }

    /// It counts as open until the last clone of the lease is dropped.
    pub(crate) fn open(
        &self,
        agent: Option<&str>,
        check: impl Fn(&S) -> Result<()> + Send + Sync + 'static,
    ) -> Lease {
        let ended = Arc::new(SetOnce::new());
        let entries = &mut *lock(&self.0);
        entries.last_id += 1;
        let id = entries.last_id;
        let entry =
            Entry { agent: agent.map(From::from), check: Box::new(check), ended: ended.clone() };
        entries.open.insert(id, entry.into());
        let all = self.0.clone();
        Lease {
            ended,
            _open: Arc::new(OnDrop(Box::new(move || drop(lock(&all).open.remove(&id))))),
        }
    }

    /// Call it whenever something is taken away. Once it returns, nothing that would now be refused
    /// passes another byte. Returns how many it ended.
    pub(crate) fn recheck(&self, state: &S) -> u64 {
        let open: Vec<_> = lock(&self.0).open.values().cloned().collect();
        let end = |entry: &&Arc<Entry<S>>| {
            (entry.check)(state).is_err_and(|why| entry.ended.set(why).is_ok())
        };
        open.iter().filter(end).count() as u64
    }

    /// How many each agent has.
    pub(crate) fn counts(&self) -> HashMap<String, u64> {
        let mut counts = HashMap::new();
        for agent in lock(&self.0).open.values().filter_map(|entry| entry.agent.clone()) {
            *counts.entry(agent).or_default() += 1;
        }
        counts
    }
}

struct OnDrop(Box<dyn Fn() + Send + Sync>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0();
    }
}

/// Leave to go on, which can be taken away.
#[derive(Clone)]
pub(crate) struct Lease {
    ended: Arc<SetOnce<Error>>,
    _open: Arc<OnDrop>,
}

impl Lease {
    pub(crate) fn end(&self, why: Error) {
        let _ = self.ended.set(why);
    }

    /// Runs `work`, unless the lease ends first. The outer error is why it did.
    pub(crate) async fn run<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        tokio::select! {
            biased;
            why = self.ended.wait() => Err(why.clone()),
            // Work that has failed because the lease ended must not hide why.
            done = work => self.ended.get().cloned().map_or(Ok(done), Err),
        }
    }

    /// `body`, which breaks off when the lease ends.
    pub(crate) fn body<B>(&self, body: B) -> Leased<B> {
        let ended = self.ended.clone();
        let ended = Box::pin(async move { ended.wait().await.message.clone() });
        Leased { body, ended: Some(ended), _lease: self.clone() }
    }
}

pub(crate) struct Leased<B> {
    body: B,
    ended: Option<Pin<Box<dyn Future<Output = String> + Send + Sync>>>,
    _lease: Lease,
}

impl<B> Body for Leased<B>
where
    B: Body<Data = Bytes, Error: Into<Box<dyn std::error::Error + Send + Sync>>> + Unpin,
{
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        // An error, and never an end, so that a part cannot pass for the whole.
        let why = match self.ended.as_mut().map(|ended| ended.as_mut().poll(cx)) {
            Some(Poll::Pending) => {
                return Pin::new(&mut self.body).poll_frame(cx).map_err(io::Error::other);
            }
            Some(Poll::Ready(why)) => why,
            None => String::new(),
        };
        self.ended = None;
        Poll::Ready(Some(Err(io::Error::other(why))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
