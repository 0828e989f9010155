//! The calls that wait for the person.

use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use entraclaw_common::errors::{Result, denied, throttled};
use entraclaw_common::lock;
use entraclaw_common::secret::random_guid;
use entraclaw_common::wire::approvals::Approval;
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::timeout;

use crate::runtime::clock::{Clock, Moment};

const WAIT: Duration = Duration::from_secs(120);
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// So that no agent can bury another's call, or wear the person down.
const MAX_PER_AGENT: usize = 8;

/// What an MCP cancellation must name to withdraw a call.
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
    approval: Approval,
    cancellable: Cancellable,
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
        entries.retain(|entry| now.since(entry.added) < WAIT);
        entries
    }

    /// Gives `approval` its ID and its end. It is listed until the ticket is dropped.
    pub(crate) fn add(
        &self,
        mut approval: Approval,
        cancellable: Cancellable,
    ) -> Result<Ticket<'_>> {
        let mut entries = self.waiting();
        let own = entries.iter().filter(|entry| entry.approval.agent == approval.agent);
        if own.count() >= MAX_PER_AGENT {
            let message = format!(
                "agent `{}` has {MAX_PER_AGENT} calls waiting for approval",
                approval.agent
            );
            return Err(throttled(
                message,
                "wait until the person has run `entraclawctl approve`",
                5,
            ));
        }
        let id = random_guid();
        let (sender, state) = watch::channel(State::Waiting);
        approval.id = id.clone();
        let added = (self.clock)();
        approval.expires_at = added.epoch() + WAIT.as_secs();
        entries.push(Entry { approval, cancellable, added, state: sender });
        Ok(Ticket { all: self, id, state, added })
    }

    pub(crate) fn ids(&self) -> Vec<String> {
        self.waiting().iter().map(|entry| entry.approval.id.clone()).collect()
    }

    pub(crate) fn get(&self, id: &str) -> Option<Approval> {
        self.waiting().iter().map(|entry| &entry.approval).find(|found| found.id == id).cloned()
    }

    /// Returns the call, unless it no longer waits.
    pub(crate) fn decide(&self, id: &str, approve: bool) -> Option<Approval> {
        let state = if approve { State::Approved } else { State::Denied };
        self.settle(state, |entry| entry.approval.id == id)
    }

    pub(crate) fn cancel(&self, agent: &str, api: &str, cancelled: &Cancellable) {
        let is_meant = |Entry { approval, cancellable, .. }: &Entry| {
            (&*approval.agent, &*approval.api) == (agent, api)
                && cancellable.session == cancelled.session
                && cancellable.requests.iter().any(|id| cancelled.requests.contains(id))
        };
        while self.settle(State::Cancelled, is_meant).is_some() {}
    }

    fn settle(&self, state: State, is_meant: impl Fn(&Entry) -> bool) -> Option<Approval> {
        let mut entries = self.waiting();
        let at = entries.iter().position(is_meant)?;
        let entry = entries.remove(at);
        entry.state.send_replace(state);
        Some(entry.approval)
    }
}

/// One call's place in the queue. Dropping it, as a caller's hang-up does, withdraws the call.
pub(crate) struct Ticket<'a> {
    all: &'a Approvals,
    pub(crate) id: String,
    state: watch::Receiver<State>,
    added: Moment,
}

impl Ticket<'_> {
    pub(crate) async fn approved(&mut self) -> Result<()> {
        let is_late = || (self.all.clock)().since(self.added) >= WAIT;
        while !is_late() && timeout(LOOK_EVERY, self.state.changed()).await.is_err() {}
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
                "no one approved this call within two minutes",
                "have the person run `entraclawctl approve`, then send it again",
            )),
        }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        lock(&self.all.entries).retain(|entry| entry.approval.id != self.id);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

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
        all.add(Approval::default(), Cancellable { session: None, requests: Vec::new() }).unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn a_call_waits_two_minutes_from_when_it_was_added() {
        let (all, _) = approvals();
        let began = Instant::now();
        let mut ticket = add(&all);
        tokio::time::sleep(Duration::from_secs(100)).await;
        assert_eq!(all.ids().len(), 1);
        assert!(ticket.approved().await.unwrap_err().message.contains("two minutes"));
        assert_eq!(began.elapsed(), WAIT);
        drop(ticket);
        assert!(all.ids().is_empty());
    }

    #[tokio::test(start_paused = true)]
    async fn after_a_sleep_it_is_neither_shown_nor_approved_and_its_caller_is_told() {
        let (all, slept) = approvals();
        let began = Instant::now();
        let mut ticket = add(&all);
        let id = ticket.id.clone();
        let sleep = async { *lock(&slept) = Duration::from_secs(3600) };
        let (ended, ()) = tokio::join!(biased; ticket.approved(), sleep);
        assert!(ended.is_err() && began.elapsed() <= LOOK_EVERY);
        assert!(all.ids().is_empty() && all.get(&id).is_none() && all.decide(&id, true).is_none());
    }
}
