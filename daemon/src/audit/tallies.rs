//! What each agent has used of its `limits`. A change's line in the trail says what it took, so the
//! count of changes outlasts the daemon as surely as the trail does.

use std::collections::HashMap;
use std::sync::Mutex;

use entraclaw_common::errors::{Result, throttled};
use entraclaw_common::text::excerpt;
use entraclaw_common::{lock, time};
use entraclaw_rules::limits::{ALL, Limit, Tally};
use tokio::sync::SetOnce;

use crate::runtime::clock::Moment;

/// The agent, the API and the entry.
type Key = [String; 3];

#[derive(Default)]
pub(crate) struct Tallies {
    all: Mutex<HashMap<Key, Tally>>,
    restored: SetOnce<Result<()>>,
}

/// What one call takes of each limit.
pub(crate) struct Demand<'a> {
    pub(crate) agent: &'a str,
    pub(crate) api: &'a str,
    pub(crate) counts: Vec<(Limit, u64)>,
}

impl Demand<'_> {
    fn key(&self, limit: &Limit) -> Key {
        [self.agent, self.api, &limit.entry].map(String::from)
    }
}

fn millis(now: Moment) -> u64 {
    now.wall.as_millis().try_into().unwrap_or(u64::MAX)
}

impl Tallies {
    /// For a change that an earlier daemon let through within the second `time`.
    pub(super) fn restore(&self, key: [&str; 3], count: u64, time: u64) {
        let at = time.saturating_mul(1000).saturating_add(999).min(millis(Moment::now()));
        lock(&self.all).entry(key.map(String::from)).or_default().add(count, at);
    }

    pub(super) fn end_restoring(&self, outcome: Result<()>) {
        let _ = self.restored.set(outcome);
    }

    pub(crate) async fn restored(&self) -> Result<()> {
        self.restored.wait().await.clone()
    }

    pub(crate) fn left(&self, agent: &str, api: &str, limit: &Limit, now: Moment) -> u64 {
        let key = [agent, api, &limit.entry].map(String::from);
        lock(&self.all).get(&key).map_or(limit.count, |tally| tally.left(limit, millis(now)))
    }

    /// Fails if any limit has too little left, and then names the one that has the longest to wait.
    pub(crate) fn check(&self, demand: &Demand<'_>, now: Moment) -> Result<()> {
        let mut all = lock(&self.all);
        let waits = demand.counts.iter().map(|(limit, count)| {
            let tally = all.entry(demand.key(limit)).or_default();
            (tally.wait(limit, *count, millis(now)).unwrap_or(u64::MAX), limit, count)
        });
        let Some((wait @ 1.., limit, count)) = waits.max_by_key(|(wait, ..)| *wait) else {
            return Ok(());
        };
        let Demand { agent, api, .. } = demand;
        let what = match &*limit.entry {
            ALL => format!("calls to {api}"),
            entry => format!("\"{}\"", excerpt(entry, 120)),
        };
        let limit = format!("its limit of {}/{} on {what}", limit.count, limit.unit);
        let raise = format!("the person can raise `limits` under [agents.{agent}.apis.{api}]");
        Err(match u32::try_from(wait) {
            Ok(seconds) => {
                let hint = format!("try again in {}, or {raise}", time::span(wait));
                throttled(format!("agent `{agent}` has reached {limit}"), hint, seconds)
            }
            Err(_) => {
                let message =
                    format!("this batch holds {count} requests, and agent `{agent}` has {limit}");
                throttled(message, format!("send fewer at a time, or {raise}"), 60)
            }
        })
    }

    /// Call it straight after [`Tallies::check`].
    pub(crate) fn take(&self, demand: &Demand<'_>, now: Moment) {
        self.each(demand, |tally, count| tally.add(count, millis(now)));
    }

    pub(crate) fn give_back(&self, demand: &Demand<'_>, taken: Moment) {
        self.each(demand, |tally, count| tally.take_back(count, millis(taken)));
    }

    fn each(&self, demand: &Demand<'_>, change: impl Fn(&mut Tally, u64)) {
        let mut all = lock(&self.all);
        for (limit, count) in &demand.counts {
            change(all.entry(demand.key(limit)).or_default(), *count);
        }
    }
}
