//! The calls that wait for the person.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use bytes::Bytes;
use entraclaw_common::errors::{Result, denied, throttled};
use entraclaw_common::secret::random_guid;
use entraclaw_common::wire::approvals::Approval;
use entraclaw_common::{lock, time};
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::timeout;

use super::standing::Like;
use crate::runtime::clock::{Clock, Moment};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// So that no agent can bury another's call, or wear the person down.
const MAX_PER_AGENT: usize = 8;
/// For all that waits. Half is kept in equal shares for the agents that could ask, and any may use the rest.
const MAX_BYTES: usize = 64 << 20;

/// A call that is to wait.
pub(crate) struct Waiting {
    /// Without the body.
    pub(crate) approval: Approval,
    pub(crate) body: Bytes,
    /// What Graph said of the item that it names.
    pub(crate) stored: Bytes,
    pub(crate) cancellable: Cancellable,
    /// By which its caller may ask whether it waits.
    pub(crate) name: Option<String>,
    pub(crate) timeout: Duration,
    /// What `approve --for` would let through.
    pub(crate) like: Like,
}

impl Waiting {
    fn bytes(&self) -> usize {
        let Approval { url, path, headers, .. } = &self.approval;
        let headers: usize = headers.iter().map(|(name, value)| name.len() + value.len()).sum();
        self.body.len() + self.stored.len() + url.len() + path.len() + headers
    }
}

/// What an MCP cancellation must name to withdraw a call.
#[derive(Default)]
pub(crate) struct Cancellable {
    pub(crate) session: Option<Vec<u8>>,
    pub(crate) requests: Vec<Value>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Waiting,
    Approved,
    Denied,
    Cancelled,
}

struct Entry {
    call: Arc<Waiting>,
    added: Moment,
    state: watch::Sender<State>,
}

/// The oldest first.
pub(crate) struct Approvals {
    entries: Mutex<Vec<Entry>>,
    clock: Clock,
}

impl Approvals {
    pub(crate) fn new(clock: Clock) -> Self {
        Self { entries: Mutex::default(), clock }
    }

    /// Drops those whose time is up by either clock, since the steady one stands still while a
    /// laptop sleeps.
    fn waiting(&self) -> MutexGuard<'_, Vec<Entry>> {
        let now = (self.clock)();
        let mut entries = lock(&self.entries);
        entries.retain(|entry| now.since(entry.added) < entry.call.timeout);
        entries
    }

    /// Gives `call` its ID and its end. It is listed until the ticket is dropped. `askers` is all the
    /// agents that could ask.
    pub(crate) fn add(&self, mut call: Waiting, askers: &[&str]) -> Result<Ticket<'_>> {
        let mut entries = self.waiting();
        let agent = &*call.approval.agent;
        let of = |agent| entries.iter().filter(move |entry| entry.call.approval.agent == agent);
        let share = MAX_BYTES / 2 / askers.len().max(1);
        let others = askers.iter().filter(|other| **other != agent);
        let kept: usize = others
            .map(|other| share.saturating_sub(of(*other).map(|it| it.call.bytes()).sum()))
            .sum();
        let held: usize = entries.iter().map(|entry| entry.call.bytes()).sum();
        let hint = "wait until the person has run `entraclawctl approve`";
        if of(agent).count() >= MAX_PER_AGENT {
            let message = format!("agent `{agent}` has {MAX_PER_AGENT} calls waiting for approval");
            return Err(throttled(message, hint, 5));
        }
        if held + kept + call.bytes() > MAX_BYTES {
            let message = format!(
                "agent `{agent}` has no room left in the 64 MiB for calls that wait for approval"
            );
            return Err(throttled(message, hint, 5));
        }
        let (sender, state) = watch::channel(State::Waiting);
        let added = (self.clock)();
        call.approval.id = random_guid();
        call.approval.expires_at = added.epoch() + call.timeout.as_secs();
        let call = Arc::new(call);
        entries.push(Entry { call: call.clone(), added, state: sender });
        Ok(Ticket { all: self, call, state, added })
    }

    pub(crate) fn ids(&self) -> Vec<String> {
        self.waiting().iter().map(|entry| entry.call.approval.id.clone()).collect()
    }

    pub(crate) fn find(&self, is_meant: impl Fn(&Waiting) -> bool) -> Option<Arc<Waiting>> {
        self.waiting().iter().map(|entry| &entry.call).find(|call| is_meant(call)).cloned()
    }

    /// Returns the call, unless it no longer waits.
    pub(crate) fn decide(&self, id: &str, approve: bool) -> Option<Arc<Waiting>> {
        let state = if approve { State::Approved } else { State::Denied };
        self.settle(state, |call| call.approval.id == id)
    }

    pub(crate) fn cancel(&self, agent: &str, api: &str, cancelled: &Cancellable) {
        let is_meant = |Waiting { approval, cancellable, .. }: &Waiting| {
            (&*approval.agent, &*approval.api) == (agent, api)
                && cancellable.session == cancelled.session
                && cancellable.requests.iter().any(|id| cancelled.requests.contains(id))
        };
        while self.settle(State::Cancelled, is_meant).is_some() {}
    }

    fn settle(&self, state: State, is_meant: impl Fn(&Waiting) -> bool) -> Option<Arc<Waiting>> {
        let mut entries = self.waiting();
        let at = entries.iter().position(|entry| is_meant(&entry.call))?;
        let entry = entries.remove(at);
        entry.state.send_replace(state);
        Some(entry.call)
    }
}

/// One call's place in the queue. Dropping it, as a caller's hang-up does, withdraws the call.
pub(crate) struct Ticket<'a> {
    all: &'a Approvals,
    pub(crate) call: Arc<Waiting>,
    state: watch::Receiver<State>,
    added: Moment,
}

impl Ticket<'_> {
    /// Tries `tell` at once, and again now and then until it returns true.
    pub(crate) async fn approved(&mut self, tell: impl Fn(&Approval) -> bool) -> Result<()> {
        let is_late = || (self.all.clock)().since(self.added) >= self.call.timeout;
        let mut is_told = false;
        while !is_late() {
            is_told = is_told || tell(&self.call.approval);
            if timeout(LOOK_EVERY, self.state.changed()).await.is_ok() {
                break;
            }
        }
        match *self.state.borrow() {
            State::Approved => Ok(()),
            State::Denied => {
                Err(denied("the person refused this call", "do not send it again unasked"))
            }
            State::Cancelled => Err(denied(
                "this call was cancelled while it waited for approval",
                "send it again if it is still wanted",
            )),
            State::Waiting => Err(denied(
                format!("no one approved this call within {}", in_words(self.call.timeout)),
                "have the person run `entraclawctl approve`, then send it again",
            )),
        }
    }
}

fn in_words(timeout: Duration) -> String {
    match timeout.as_secs() {
        120 => "two minutes".into(),
        seconds => time::span(seconds),
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        lock(&self.all.entries).retain(|entry| !Arc::ptr_eq(&entry.call, &self.call));
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    /// With how far the wall clock has jumped.
    fn approvals() -> (Approvals, Arc<Mutex<Duration>>) {
        let began = Instant::now();
        let slept = Arc::<Mutex<Duration>>::default();
        let jump = slept.clone();
        let clock =
            move || Moment { wall: began.elapsed() + *lock(&jump), steady: began.elapsed() };
        (Approvals::new(Arc::new(clock)), slept)
    }

    fn add(all: &Approvals) -> Ticket<'_> {
        all.add(call("a", 0), &[]).unwrap()
    }

    const WAIT: Duration = Duration::from_secs(120);

    fn call(agent: &str, mib: usize) -> Waiting {
        Waiting {
            approval: Approval { agent: agent.into(), ..Approval::default() },
            body: vec![0; mib << 20].into(),
            stored: Bytes::new(),
            cancellable: Cancellable::default(),
            name: None,
            timeout: WAIT,
            like: Like::default(),
        }
    }

    #[tokio::test]
    async fn all_that_waits_fits_in_64_mib_and_the_last_agent_still_has_its_share() {
        let (all, _) = approvals();
        let askers = ["a", "b", "c", "d"];
        let fill =
            |agent| Vec::from_iter(std::iter::from_fn(|| all.add(call(agent, 4), &askers).ok()));
        let tickets = askers.map(fill);
        assert_eq!(tickets.each_ref().map(Vec::len), [8, 4, 2, 2]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_call_waits_two_minutes_from_when_it_was_added() {
        let (all, _) = approvals();
        let began = Instant::now();
        let mut ticket = add(&all);
        tokio::time::sleep(Duration::from_secs(100)).await;
        assert_eq!(all.ids().len(), 1);
        assert!(ticket.approved(|_| true).await.unwrap_err().message.contains("two minutes"));
        assert_eq!(began.elapsed(), WAIT);
        drop(ticket);
        assert!(all.ids().is_empty());
    }

    #[tokio::test(start_paused = true)]
    async fn after_a_sleep_it_is_neither_shown_nor_approved_and_its_caller_is_told() {
        let (all, slept) = approvals();
        let began = Instant::now();
        let mut ticket = add(&all);
        let id = ticket.call.approval.id.clone();
        let sleep = async { *lock(&slept) = Duration::from_secs(3600) };
        let (ended, ()) = tokio::join!(biased; ticket.approved(|_| true), sleep);
        assert!(ended.is_err() && began.elapsed() <= LOOK_EVERY);
        assert!(
            all.ids().is_empty() && all.find(|_| true).is_none() && all.decide(&id, true).is_none()
        );
    }
}
