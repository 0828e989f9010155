//! Who has lately run into a limit on something that agents share, kept for `status`.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use entraclaw_common::lock;
use entraclaw_common::report::Warning;

use crate::runtime::clock::Moment;

const REMEMBERED: Duration = Duration::from_secs(300);
/// Callers that are no agent go by process, and there is no end of those.
const MAX_ENTRIES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Limit {
    Cache,
    Connections,
    Requests,
    ForcedRenewals,
    AuditLines,
}

impl Limit {
    fn effect(self) -> &'static str {
        match self {
            Self::Cache => "it holds the most of a full cache, so its oldest tokens go",
            Self::Connections => "it has too many connections or calls open",
            Self::Requests => "it has so many requests to Entra under way that more must queue",
            Self::ForcedRenewals => "it has forced too many renewals of one token",
            Self::AuditLines => "it makes so many audit entries that some are only counted",
        }
    }
}

#[derive(Default)]
pub(crate) struct LimitsReached(Mutex<BTreeMap<(String, Limit), Moment>>);

impl LimitsReached {
    /// `None` is the person's own requests.
    pub(crate) fn note_agent(&self, agent: Option<&str>, limit: Limit, now: Moment) {
        let who = agent.map_or("a caller with no agent".into(), |name| format!("agent `{name}`"));
        self.note(who, limit, now);
    }

    pub(crate) fn note(&self, who: String, limit: Limit, now: Moment) {
        let mut entries = lock(&self.0);
        entries.insert((who, limit), now);
        if entries.len() > MAX_ENTRIES {
            let oldest = entries.iter().min_by_key(|(_, then)| then.steady);
            oldest.map(|(key, _)| key.clone()).and_then(|key| entries.remove(&key));
        }
    }

    pub(crate) fn warnings(&self, now: Moment) -> Vec<Warning> {
        let mut entries = lock(&self.0);
        entries.retain(|_, then| now.since(*then) < REMEMBERED);
        let warning = |(who, limit): &(String, Limit)| Warning {
            message: format!("{who} is being held back: {}", limit.effect()),
            hint: "look for a loop in it: `entraclawctl audit --since 5m` shows what it asks for"
                .into(),
        };
        entries.keys().map(warning).collect()
    }
}
