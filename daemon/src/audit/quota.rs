//! How many different entries each caller may make in one window. No I/O.

use std::collections::HashMap;

use entraclaw_common::audit::AuditEntry;

const FAILURES: u32 = 50;
const SUCCESSES: u32 = 200;

#[derive(PartialEq, Eq, Hash)]
enum Source {
    Gateway(String),
    Agent(String),
    Process(Option<u32>),
    OtherUsers,
}

/// Lines made so far, by source and by whether they tell of a success.
#[derive(Default)]
pub(super) struct Quotas(HashMap<(Source, bool), u32>);

impl Quotas {
    /// Counts a new entry. Past its source's share, takes out of it all that a caller can vary, so
    /// that it is counted with its like. Returns whether it did.
    pub(super) fn fold(&mut self, entry: &mut AuditEntry) -> bool {
        let ok = entry.outcome == "ok";
        let mut is_over = |source| {
            let lines = self.0.entry((source, ok)).or_default();
            *lines = lines.saturating_add(1);
            *lines > if ok { SUCCESSES } else { FAILURES }
        };
        if let Some(gateway) = &entry.gateway {
            if !is_over(Source::Gateway(gateway.clone())) {
                return false;
            }
            entry.pid = None;
            entry.program = None;
        } else if entry.event == "connect" {
            if !is_over(Source::OtherUsers) {
                return false;
            }
            entry.pid = None;
            entry.program = None;
        // The agent of a failure may be made up, so its process answers for it first.
        } else if (!ok || entry.agent.is_none()) && is_over(Source::Process(entry.pid)) {
            entry.agent = None;
        } else if entry.agent.clone().is_some_and(|agent| is_over(Source::Agent(agent))) {
            entry.pid = None;
        } else {
            return false;
        }
        entry.account = None;
        entry.resource = None;
        entry.host = None;
        entry.call = None;
        entry.detail = Some("too many to list".into());
        true
    }
}

/// What only the person can bring about. Each such entry has a line of its own.
pub(super) fn is_owners(event: &str) -> bool {
    const EVENTS: [&str; 12] = [
        "approval",
        "login",
        "logout",
        "import",
        "credential",
        "default-account",
        "reload",
        "admin-login",
        "provision",
        "suspend",
        "resume",
        "lost",
    ];
    EVENTS.contains(&event)
}
