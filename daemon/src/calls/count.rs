//! Counts a call against its agent's `limits`.

use entraclaw_common::errors::Result;
use entraclaw_rules::Verdict;
use entraclaw_rules::limits::Limit;

use super::record::Record;
use super::resolve::Resolved;
use crate::audit::Demand;
use crate::runtime::clock::Moment;
use crate::state::Daemon;

/// Fails if the call is past a limit now. Nothing is counted yet.
pub(super) async fn check(daemon: &Daemon, call: &Resolved, verdict: &Verdict) -> Result<()> {
    if verdict.uses.is_empty() {
        return Ok(());
    }
    daemon.audit.tallies.restored().await?;
    daemon.audit.tallies.check(&demand(daemon, call, verdict), Moment::now())
}

/// What a call has taken. Unless it is kept, it is given back: a call that is not sent does not count.
pub(super) struct Taken<'a> {
    daemon: &'a Daemon,
    demand: Demand<'a>,
    time: Moment,
}

pub(super) fn take<'a>(
    daemon: &'a Daemon,
    call: &'a Resolved,
    verdict: &Verdict,
    record: &mut Record<'_>,
) -> Result<Taken<'a>> {
    let demand = demand(daemon, call, verdict);
    let time = Moment::now();
    daemon.audit.tallies.check(&demand, time)?;
    daemon.audit.tallies.take(&demand, time);
    for change in verdict.uses.iter().filter(|one| one.is_change) {
        *record.counted.entry(change.entry.clone()).or_default() += 1;
    }
    Ok(Taken { daemon, demand, time })
}

impl Taken<'_> {
    pub(super) fn keep(mut self) {
        self.demand.counts.clear();
    }
}

impl Drop for Taken<'_> {
    fn drop(&mut self) {
        self.daemon.audit.tallies.give_back(&self.demand, self.time);
    }
}

/// By the limits in force now, since the call may have waited through a reload.
fn demand<'a>(daemon: &Daemon, call: &'a Resolved, verdict: &Verdict) -> Demand<'a> {
    let config = daemon.config();
    let limits = call.judge(&config).map_or(&[][..], |judge| &judge.rules().limits);
    let with_count = |limit: &Limit| {
        let count = verdict.uses.iter().filter(|one| one.entry == limit.entry).count() as u64;
        (count > 0).then(|| (limit.clone(), count))
    };
    Demand {
        agent: call.token.agent.as_deref().unwrap_or_default(),
        api: &call.api,
        counts: limits.iter().filter_map(with_count).collect(),
    }
}
