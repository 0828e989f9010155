//! Suspending and resuming agents.

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request};
use entraclaw_common::wire::agents::{Suspension, Suspensions};
use entraclaw_common::{text, time};

use crate::state::Context;

impl Context<'_> {
    pub(crate) async fn suspend(
        &self,
        Suspension { agent, suspended }: Suspension,
    ) -> Result<Suspensions> {
        let daemon = self.daemon;
        let name = agent.as_deref();
        if name.is_some_and(|name| !text::is_name(name)) {
            return Err(bad_request("that is not the name of an agent", text::NAME_HINT));
        }
        daemon.suspensions.set(name, suspended);
        let calls_ended = daemon.recheck();
        let entry = self.entry(if suspended { "suspend" } else { "resume" });
        let detail = name.is_none().then(|| "all agents".into());
        self.record(AuditEntry { agent: agent.clone(), detail, ..entry }, &Ok(()));
        let mut meant =
            self.config.agents.values().filter(|one| name.is_none_or(|name| name == &*one.name));
        Ok(Suspensions {
            calls_ended,
            tokens_until: daemon
                .suspensions
                .tokens_until(name)
                .filter(|until| *until > time::now()),
            unknown_before: meant.any(|one| one.hand_out_tokens).then_some(daemon.started_at),
            unsaved: daemon.suspensions.save().await.err(),
        })
    }
}
