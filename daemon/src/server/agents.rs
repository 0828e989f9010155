//! Suspending agents, and finding the scopes that one lacks.

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{ErrorKind, Result, bad_request};
use entraclaw_common::wire::agents::{Lack, Suspension, Suspensions};
use entraclaw_common::{text, time};
use entraclaw_proto::TokenRequest;
use entraclaw_rules::graph::scopes;
use tokio::time::timeout;

use crate::broker::too_late;
use crate::policy::{self, Purpose};
use crate::state::Context;

/// A list of agents must not keep the person waiting for a network that is down.
const LOOK_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(3);

impl Context<'_> {
    pub(crate) async fn lacking_scopes(&self, name: &str) -> Result<Option<Lack>> {
        let agent = self.config.agent(name)?;
        for (api, rules) in agent.tables() {
            let needed = scopes::needed([rules]);
            if needed.is_empty() {
                continue;
            }
            let mut request = TokenRequest::default().agent(name);
            request.api = Some(api.clone());
            let mut entry = AuditEntry::default();
            let served = timeout(LOOK_TIMEOUT, self.obtain(&request, Purpose::Api, &mut entry));
            let served = served.await.map_err(|_| too_late())?;
            let held = match &served {
                Ok(served) => served.token.scopes(),
                Err(error)
                    if matches!(
                        error.kind,
                        ErrorKind::LoginRequired | ErrorKind::ConsentRequired
                    ) =>
                {
                    Vec::new()
                }
                Err(error) => return Err(error.clone()),
            };
            if let Some(lack) = policy::lack(agent, self.config.api(api)?, &needed, &held) {
                return Ok(Some(lack));
            }
        }
        Ok(None)
    }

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
