//! The calls that wait for the person.

use std::sync::Mutex;
use std::time::Duration;

use entraclaw_common::errors::{Result, denied, throttled};
use entraclaw_common::secret::random_guid;
use entraclaw_common::wire::approvals::Approval;
use entraclaw_common::{lock, time};
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

const WAIT: Duration = Duration::from_secs(120);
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
    state: watch::Sender<State>,
}

/// The oldest first.
#[derive(Default)]
pub(crate) struct Approvals(Mutex<Vec<Entry>>);

impl Approvals {
    /// Gives `approval` its ID and its end. It is listed until the ticket is dropped.
    pub(crate) fn add(
        &self,
        mut approval: Approval,
        cancellable: Cancellable,
    ) -> Result<Ticket<'_>> {
        let mut entries = lock(&self.0);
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
        approval.expires_at = time::now() + WAIT.as_secs();
        entries.push(Entry { approval, cancellable, state: sender });
        Ok(Ticket { all: self, id, state, end: Instant::now() + WAIT })
    }

    pub(crate) fn ids(&self) -> Vec<String> {
        lock(&self.0).iter().map(|entry| entry.approval.id.clone()).collect()
    }

    pub(crate) fn get(&self, id: &str) -> Option<Approval> {
        lock(&self.0).iter().map(|entry| &entry.approval).find(|found| found.id == id).cloned()
    }

    /// Returns the call, unless it no longer waits. The wall clock counts too, since the timer
    /// stands still while a laptop sleeps.
    pub(crate) fn decide(&self, id: &str, approve: bool) -> Option<Approval> {
        let state = if approve { State::Approved } else { State::Denied };
        self.settle(state, |entry| {
            entry.approval.id == id && time::now() <= entry.approval.expires_at
        })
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
        let mut entries = lock(&self.0);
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
    end: Instant,
}

impl Ticket<'_> {
    pub(crate) async fn approved(&mut self) -> Result<()> {
        let _ = timeout_at(self.end, self.state.changed()).await;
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
        lock(&self.all.0).retain(|entry| entry.approval.id != self.id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_call_waits_two_minutes_from_when_it_was_added() {
        let all = Approvals::default();
        let began = Instant::now();
        let cancellable = Cancellable { session: None, requests: Vec::new() };
        let mut ticket = all.add(Approval::default(), cancellable).unwrap();
        tokio::time::sleep(Duration::from_secs(100)).await;
        assert_eq!(all.ids().len(), 1);
        assert!(ticket.approved().await.unwrap_err().message.contains("two minutes"));
        assert_eq!(began.elapsed(), WAIT);
        drop(ticket);
        assert!(all.ids().is_empty());
    }
}
