//! `/v1/token`, `/v1/obo` and `/v1/validate`.

use std::time::{Duration, Instant};

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{ErrorKind, Result, bad_request};
use entraclaw_common::{http, jwt};
use entraclaw_proto::{TokenRequest, ValidateRequest};
use hyper::StatusCode;
use serde_json::json;
use tokio::time::timeout;

use super::context::{Answer, Context};
use crate::broker::{Served, too_late};
use crate::entra::{Expected, RECHECK_TIMEOUT};
use crate::policy::{self, Permit, Purpose, assertion};
use crate::state::Daemon;

/// Callers are promised an answer within 15 s.
const DEADLINE: Duration = Duration::from_secs(14);
const MAX_DEMANDED: usize = 2000;

impl Context<'_> {
    pub(crate) async fn token(&self, request: &TokenRequest, obo: bool) -> Answer {
        match (obo, request.assertion.is_some()) {
            (true, false) => Err(bad_request(
                "the request has no `assertion`",
                "add the user's token, or use /v1/token",
            ))?,
            (false, true) => {
                Err(bad_request("/v1/token takes no `assertion`", "send it to /v1/obo"))?
            }
            _ => {}
        }
        request.api.as_deref().map(|name| self.api(name)).transpose()?;
        // The request to Entra goes on if its caller hangs up.
        let mut open = self.daemon.audit.open(self.entry(if obo { "obo" } else { "token" }));
        let served = self.obtain(request, Purpose::Caller, &mut open.entry).await;
        open.close(&served);
        Ok(http::reply(StatusCode::OK, "application/json", served?.into_json()))
    }

    /// The way from a request to a token. `entry` learns whose token it is.
    pub(crate) async fn obtain(
        &self,
        request: &TokenRequest,
        purpose: Purpose,
        entry: &mut AuditEntry,
    ) -> Result<Served> {
        let Daemon { entra, failures, store, .. } = self.daemon;
        let (config, mut time_limit) = (&*self.config, DEADLINE);
        self.attribute(entry, request.agent.as_deref());
        let permit = || policy::permit(config, &self.allowed, request, purpose, || entra.now());
        let has_expired = |token| assertion::has_expired(token, entra.now());
        let permit = match permit() {
            Err(error)
                if error.kind == ErrorKind::InvalidToken
                    && request.assertion.as_deref().is_some_and(has_expired) =>
            {
                Box::pin(entra.recheck_clock(&config.cloud, &config.tenant)).await;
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
        served
            .map_err(|error| {
                permit.advise(error, store.read(|contents| permit.key(contents).is_ok()))
            })
            .inspect_err(|error| failures.note_advice(error))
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

    pub(crate) async fn validate(&self, body: &[u8]) -> Answer {
        let request: ValidateRequest = http::parse_json(body)?;
        if request.scopes.as_slice().len() + request.roles.as_slice().len() > MAX_DEMANDED {
            let message = format!("the request demands over {MAX_DEMANDED} scopes and roles");
            Err(bad_request(message, "no token holds so many: name those that this call needs"))?;
        }
        let check = async {
            let agent = self.allowed.agent(&self.config, request.agent.as_deref())?;
            let (agent, app) = agent
                .and_then(|agent| Some((agent, agent.role.client()?.app()?)))
                .ok_or_else(|| {
                bad_request(
                    "the audience must be an agent's `app`",
                    "name an agent that has one in `agent`",
                )
            })?;
            let expected = Expected {
                cloud: &self.config.cloud,
                tenant: agent.tenant.as_ref().unwrap_or(&self.config.tenant),
                scopes: request.scopes.as_slice(),
                roles: request.roles.as_slice(),
            };
            let token = jwt::strip_bearer(&request.token);
            // First, because Graph's tokens would fail on their signature and hide the real mistake.
            jwt::Claims::of(token)
                .map(|claims| assertion::check_audience(&claims, app, "token"))
                .transpose()?;
            self.daemon.entra.validate(token, &expected).await
        };
        let claims = timeout(DEADLINE, check).await.unwrap_or_else(|_| Err(too_late()));
        let mut entry = self.entry("validate");
        self.attribute(&mut entry, request.agent.as_deref());
        self.record(entry, &claims);
        Ok(http::ok(&json!({ "claims": claims?.0 })))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hit_fits_the_kibibyte_up_to_which_glibc_allocates_quickly() {
        fn size<'a, F>(_: impl FnOnce(&'a Context<'a>, &'a TokenRequest, bool) -> F) -> usize {
            size_of::<F>()
        }
        let size = size(Context::token);
        assert!(size <= 1024, "{size} bytes");
    }
}
