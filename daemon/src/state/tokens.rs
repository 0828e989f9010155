//! The one way from a request to its token.

use std::sync::Arc;
use std::time::{Duration, Instant};

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{ErrorKind, Result};
use entraclaw_proto::TokenRequest;

use super::{Context, Daemon};
use crate::broker::Served;
use crate::config::Config;
use crate::entra::RECHECK_TIMEOUT;
use crate::policy::{self, AllowedAgents, Permit, Purpose, assertion};

/// Callers are promised an answer within 15 s.
pub(crate) const DEADLINE: Duration = Duration::from_secs(14);

impl Daemon {
    /// What policy says under `config`, for an agent that is not suspended.
    pub(crate) fn permit<'a>(
        &self,
        config: &'a Config,
        allowed: &AllowedAgents<'_>,
        request: &'a TokenRequest,
        purpose: Purpose,
    ) -> Result<Permit<'a>> {
        let agent = allowed.agent(config, request.agent.as_deref())?;
        self.suspensions.check(agent.map(|agent| &*agent.name))?;
        policy::permit(config, allowed, request, purpose, || self.entra.now())
    }
}

impl Context<'_> {
    /// `entry` learns whose token it is.
    pub(crate) async fn obtain(
        &self,
        request: &TokenRequest,
        purpose: Purpose,
        entry: &mut AuditEntry,
    ) -> Result<Served> {
        let Daemon { entra, failures, store, .. } = self.daemon;
        let config = &*self.config;
        let mut time_limit = DEADLINE;
        self.attribute(entry, request.agent.as_deref());
        let permit = || self.daemon.permit(config, &self.allowed, request, purpose);
        let has_expired = |token| assertion::has_expired(token, entra.now());
        let permit = match permit() {
            Err(error)
                if error.kind == ErrorKind::InvalidToken
                    && request.assertion.as_deref().is_some_and(has_expired) =>
            {
                entra.recheck_clock(&config.cloud, &config.tenant).await;
                time_limit -= RECHECK_TIMEOUT;
                permit()
            }
            decided => decided,
        };
        let permit = permit.inspect_err(|_| {
            entry.resource =
                policy::scopes(config, request).ok().map(|scopes| scopes.resource().into());
        })?;
        entry.resource = Some(permit.resource().into());
        let served = self.serve(&permit, time_limit, entry).await;
        let served = served.map_err(|error| {
            let has_key = store.read(|contents| permit.key(contents).is_ok());
            let error = permit.advise(error, has_key);
            failures.note_advice(&error);
            // With no key, it is the store or a sign-in that is lacking, which `status` shows itself.
            if let Some(agent) = permit.options.agent.as_ref().filter(|_| has_key) {
                failures.agents.note_failure(agent, permit.resource(), &error);
            }
            error
        })?;
        // It may have waited for Entra, while the person took something away.
        let now = self.daemon.config();
        if !Arc::ptr_eq(&now, &self.config) {
            self.daemon.permit(&now, &self.allowed, request, purpose)?;
        }
        if let Some(agent) = &permit.options.agent {
            failures.agents.note_token(agent, permit.resource(), served.cached);
            self.daemon.suspensions.check(Some(agent))?;
            if purpose == Purpose::Caller {
                self.daemon.suspensions.note_token(agent, served.token.expires_at());
            }
        }
        Ok(served)
    }

    async fn serve(
        &self,
        permit: &Permit<'_>,
        mut time_limit: Duration,
        entry: &mut AuditEntry,
    ) -> Result<Served> {
        let Daemon { broker, store, .. } = self.daemon;
        if permit.needs_store() && !store.is_open() {
            let began = Instant::now();
            store.load().await?;
            time_limit = time_limit.saturating_sub(began.elapsed());
        }
        let key = store.read(|contents| permit.key(contents))?;
        // An assertion's user is the caller's word until Entra has taken it.
        entry.account = key.subject().filter(|_| permit.options.assertion.is_none()).cloned();
        let served = broker.token_within(time_limit, &key, &permit.options).await?;
        if permit.options.assertion.is_some() {
            entry.account = key.subject().cloned();
        }
        permit.check(&key, &served.token)?;
        Ok(served)
    }
}
