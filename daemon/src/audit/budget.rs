//! How much of the trail each agent's changes have filled in the last day. No I/O.

use std::collections::{BTreeMap, HashMap};

use entraclaw_common::errors::{Result, throttled};

pub(super) const DAY: u64 = 86_400;
/// Bytes leave the count in steps of this many seconds.
const STEP: u64 = 600;

/// By agent, then by the time at which they stop counting.
#[derive(Default)]
pub(super) struct Budgets(HashMap<String, BTreeMap<u64, u64>>);

impl Budgets {
    pub(super) fn spend(&mut self, agent: &str, time: u64, bytes: usize) {
        let until = time.saturating_add(DAY) / STEP * STEP;
        *self.0.entry(agent.into()).or_default().entry(until).or_default() += bytes as u64;
    }

    /// Fails once `agent` has filled `budget`.
    pub(super) fn check(&mut self, agent: &str, budget: u64, now: u64) -> Result<()> {
        let Some(spent) = self.0.get_mut(agent) else { return Ok(()) };
        spent.retain(|until, _| *until > now);
        // Room comes back when the step goes at which the newer ones alone fill the budget.
        let mut total = 0;
        let full_until = spent.iter().rev().find_map(|(until, bytes)| {
            total += bytes;
            (total >= budget).then_some(*until)
        });
        let Some(until) = full_until else { return Ok(()) };
        Err(throttled(
            format!(
                "the changes of agent `{agent}` have filled {} MiB of the audit trail in a day",
                budget >> 20
            ),
            format!(
                "look at `entraclawctl audit --agent {agent} --changes`; to allow more, raise `audit_mib_per_day` under [agents.{agent}]"
            ),
            (until - now).min(DAY) as u32,
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_budget_stops_its_own_agent_until_a_day_has_passed() {
        let mut budgets = Budgets::default();
        budgets.spend("a", 0, 60);
        assert!(budgets.check("a", 100, 10).is_ok());
        budgets.spend("a", 6000, 60);
        let wait = budgets.check("a", 100, 6000).unwrap_err().retry_after;
        assert_eq!(wait, Some(DAY as u32 - 6000));
        assert!(budgets.check("b", 100, 6000).is_ok());
        assert!(budgets.check("a", 100, DAY - 1).is_err());
        assert!(budgets.check("a", 100, DAY).is_ok());
        assert!(budgets.check("a", 50, DAY).is_err());
    }
}
