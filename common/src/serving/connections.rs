//! Who holds each connection and its buffers. Under pressure, whoever holds most gives way.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::values::errors::{Error, throttled, unavailable};
use crate::values::mutex::lock;

/// For one holder. All together get a sixteenth more, and as much again for connections that have
/// not said whose they are.
pub const MAX_CONNECTIONS: usize = 4096;
/// For the buffers of large requests and replies, all together.
const MAX_BYTES: usize = 256 << 20;
/// What each connection takes out of that, since an open call has about 64 KiB of its own.
const BYTES_EACH: usize = 60 << 10;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Holder {
    /// Whoever has reached a port and shown no secret yet. That may be anyone on the machine.
    Stranger,
    Process(Option<u32>),
    Agent(Arc<str>),
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stranger => f.write_str("a caller that has shown no secret"),
            Self::Process(Some(pid)) => write!(f, "process {pid}"),
            Self::Process(None) => f.write_str("an unknown process"),
            Self::Agent(name) => write!(f, "agent `{name}`"),
        }
    }
}

pub struct Connections {
    limit: usize,
    state: Mutex<State>,
    on_limit: Box<dyn Fn(&Holder) + Send + Sync>,
    emptied: Notify,
}

#[derive(Default)]
struct State {
    holdings: HashMap<Holder, Holding>,
    holders: HashMap<u64, Holder>,
    bytes: usize,
    last_id: u64,
}

#[derive(Default)]
struct Holding {
    /// By age.
    connections: BTreeMap<u64, Entry>,
    bytes: usize,
}

struct Entry {
    signal: Arc<Signal>,
    bytes: usize,
}

#[derive(Default)]
struct Signal {
    close: Notify,
    evicted: AtomicBool,
}

impl State {
    fn insert(&mut self, id: u64, holder: Holder, entry: Entry) {
        let holding = self.holdings.entry(holder.clone()).or_default();
        holding.bytes += entry.bytes;
        self.bytes += entry.bytes;
        holding.connections.insert(id, entry);
        self.holders.insert(id, holder);
    }

    fn remove(&mut self, id: u64) -> Option<(Holder, Entry)> {
        let holder = self.holders.remove(&id)?;
        let holding = self.holdings.get_mut(&holder)?;
        let entry = holding.connections.remove(&id)?;
        holding.bytes -= entry.bytes;
        self.bytes -= entry.bytes;
        if holding.connections.is_empty() {
            self.holdings.remove(&holder);
        }
        Some((holder, entry))
    }

    fn evict(&mut self, id: u64) -> Option<Holder> {
        let (holder, Entry { signal, .. }) = self.remove(id)?;
        signal.evicted.store(true, Ordering::Relaxed);
        signal.close.notify_one();
        Some(holder)
    }

    fn count(&self, holder: &Holder) -> usize {
        self.holdings.get(holder).map_or(0, |holding| holding.connections.len())
    }

    /// A rightful caller shows its secret at once, so the oldest is the least likely to be one.
    fn oldest_stranger(&self) -> Option<u64> {
        self.holdings.get(&Holder::Stranger)?.connections.keys().next().copied()
    }

    /// The newest connection of whoever has most, if that is more than `count`.
    fn newest_of_more_than(&self, count: usize) -> Option<u64> {
        let most = self.holdings.values().map(|holding| &holding.connections);
        let most = most.max_by_key(|connections| connections.len())?;
        most.keys().next_back().copied().filter(|_| most.len() > count)
    }

    /// The largest connection of whoever has most bytes, or `grown` if that is one of theirs.
    fn largest(&self, grown: Option<u64>) -> Option<u64> {
        let most = &self.holdings.values().max_by_key(|holding| holding.bytes)?.connections;
        let largest = most.iter().max_by_key(|(id, entry)| (Some(**id) == grown, entry.bytes));
        largest.map(|(id, _)| *id)
    }
}

impl Connections {
    /// `limit` is for one holder. `on_limit` hears of each one that is held back.
    pub fn new(limit: usize, on_limit: impl Fn(&Holder) + Send + Sync + 'static) -> Arc<Self> {
        let (state, emptied) = Default::default();
        Arc::new(Self { limit, state, on_limit: Box::new(on_limit), emptied })
    }

    /// How many connections there may be beyond one holder's limit.
    pub(crate) fn spare(&self) -> usize {
        self.limit / 8
    }

    /// Those who can open no more. A gateway refuses for itself then, so `on_limit` hears nothing.
    pub fn at_limit(&self) -> Vec<Holder> {
        let state = lock(&self.state);
        state.holdings.keys().filter(|holder| state.count(holder) >= self.limit).cloned().collect()
    }

    pub fn admit(self: &Arc<Self>, holder: Holder) -> Result<Connection, Error> {
        let state = &mut *lock(&self.state);
        let signal = Arc::<Signal>::default();
        self.make_room(state, &holder, self.limit + self.spare())?;
        state.last_id += 1;
        state.insert(state.last_id, holder, Entry { signal: signal.clone(), bytes: 0 });
        Ok(Connection { all: self.clone(), id: state.last_id, signal })
    }

    fn make_room(&self, state: &mut State, holder: &Holder, total: usize) -> Result<(), Error> {
        let own = state.count(holder);
        // A stranger is never refused for what others have opened: it may be the rightful caller.
        let may_open = own < self.limit || *holder == Holder::Stranger;
        if may_open && state.holders.len() < total {
            return Ok(());
        }
        let victim = state.oldest_stranger().or_else(|| state.newest_of_more_than(own));
        let victim = victim.filter(|_| may_open);
        let gave_way = victim.and_then(|id| state.evict(id));
        (self.on_limit)(gave_way.as_ref().unwrap_or(holder));
        gave_way.map(drop).ok_or_else(|| {
            let hint = "keep one connection for many requests, and close those you are done with";
            throttled(format!("{own} connections are open already"), hint, 1)
        })
    }

    fn shed_bytes(&self, state: &mut State, grown: Option<u64>) {
        // Each connection takes from the budget, so a crowd of strangers goes first.
        let victim = |state: &State| match state.count(&Holder::Stranger) > self.limit / 16 {
            true => state.oldest_stranger(),
            false => state.largest(grown),
        };
        while state.bytes > MAX_BYTES.saturating_sub(BYTES_EACH * state.holders.len())
            && let Some(holder) = victim(state).and_then(|id| state.evict(id))
        {
            (self.on_limit)(&holder);
        }
    }

    /// Tells every connection to close, and waits until all have.
    pub(crate) async fn close_all(&self) {
        for holding in lock(&self.state).holdings.values() {
            holding.connections.values().for_each(|entry| entry.signal.close.notify_one());
        }
        while !lock(&self.state).holders.is_empty() {
            self.emptied.notified().await;
        }
    }
}

/// One connection's place, which it gives up when it is dropped.
pub struct Connection {
    all: Arc<Connections>,
    id: u64,
    signal: Arc<Signal>,
}

impl Connection {
    /// Puts it down to the agent that its first request names, if any. It is no stranger's now.
    pub fn claim(&self, agent: Option<Arc<str>>) -> Result<(), Error> {
        let all = &self.all;
        let state = &mut *lock(&self.all.state);
        let (before, entry) = state.remove(self.id).ok_or_else(gave_way)?;
        let holder = match (agent, before) {
            (Some(agent), _) => Holder::Agent(agent),
            (None, Holder::Stranger) => Holder::Process(None),
            (None, process) => process,
        };
        let room = all.make_room(state, &holder, all.limit + all.limit / 16);
        match room {
            Ok(()) => state.insert(self.id, holder, entry),
            Err(_) => entry.signal.close.notify_one(),
        }
        all.shed_bytes(state, None);
        room
    }

    /// Notes that its buffers have grown to about `bytes`.
    pub(crate) fn grow(&self, bytes: usize) {
        let state = &mut *lock(&self.all.state);
        let Some((holder, entry)) = state.remove(self.id) else { return };
        state.insert(self.id, holder, Entry { bytes, ..entry });
        self.all.shed_bytes(state, Some(self.id));
    }

    /// Whether it still has its place.
    pub(crate) fn is_open(&self) -> bool {
        lock(&self.all.state).holders.contains_key(&self.id)
    }

    pub(crate) fn is_evicted(&self) -> bool {
        self.signal.evicted.load(Ordering::Relaxed)
    }

    pub async fn must_close(&self) {
        self.signal.close.notified().await;
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let state = &mut *lock(&self.all.state);
        state.remove(self.id);
        if state.holders.is_empty() {
            self.all.emptied.notify_one();
        }
    }
}

pub(crate) fn gave_way() -> Error {
    unavailable(
        "this request was cut off, since connections or memory ran short and its caller held the most",
        "make fewer calls at once; a call that was cut off may have reached its API",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(all: &Arc<Connections>, agent: &str) -> Result<Connection, Error> {
        let connection = all.admit(Holder::Process(Some(1)))?;
        connection.claim(Some(agent.into())).map(|()| connection)
    }

    fn open_all(all: &Arc<Connections>, agent: &str) -> Vec<Connection> {
        std::iter::from_fn(|| open(all, agent).ok()).collect()
    }

    fn kept(connections: &[Connection]) -> usize {
        connections.iter().filter(|connection| !connection.is_evicted()).count()
    }

    #[test]
    fn one_agent_alone_has_the_whole_limit_and_two_end_up_with_equal_shares() {
        let all = Connections::new(160, |_| ());
        let first = open_all(&all, "first");
        assert_eq!((first.len(), all.at_limit()), (160, vec![Holder::Agent("first".into())]));
        let second = open_all(&all, "second");
        assert_eq!((kept(&first), kept(&second)), (85, 85));
        assert!(first[159].is_evicted() && !first[0].is_evicted());
        all.admit(Holder::Process(Some(2))).unwrap().claim(None).unwrap();
    }

    #[test]
    fn the_oldest_strangers_give_way_to_newer_ones_and_never_a_known_caller() {
        let all = Connections::new(160, |_| ());
        let known: Vec<_> = (0..150).map(|_| open(&all, "known").unwrap()).collect();
        let strangers: Vec<_> = (0..1000).map(|_| all.admit(Holder::Stranger).unwrap()).collect();
        assert_eq!((kept(&known), kept(&strangers[..970]), kept(&strangers)), (150, 0, 30));
        strangers[999].claim(None).unwrap();
        assert_eq!(kept(&known), 150);
    }

    #[test]
    fn a_crowd_of_strangers_takes_no_memory_from_a_known_caller() {
        let all = Connections::new(MAX_CONNECTIONS, |_| ());
        let _strangers: Vec<_> = (0..5000).map(|_| all.admit(Holder::Stranger).unwrap()).collect();
        let known: Vec<_> = (0..100).map(|_| open(&all, "known").unwrap()).collect();
        known.iter().for_each(|connection| connection.grow(1 << 20));
        assert_eq!(kept(&known), 100);
    }

    #[test]
    fn whoever_holds_most_memory_gives_way() {
        let all = Connections::new(160, |_| ());
        let greedy = open_all(&all, "greedy");
        greedy.iter().for_each(|connection| connection.grow(2 << 20));
        assert_eq!((kept(&greedy[..120]), kept(&greedy)), (120, 124));
        let modest = open(&all, "modest").unwrap();
        modest.grow(4 << 20);
        assert_eq!((kept(&greedy), modest.is_evicted()), (122, false));
    }
}
