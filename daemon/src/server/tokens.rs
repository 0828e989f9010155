//! `/v1/token`, `/v1/obo` and `/v1/validate`.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{Result, bad_request, internal, unavailable};
use entraclaw_common::internal::AuditEntry;
use entraclaw_common::text::excerpt;
use entraclaw_common::{http, jwt};
use entraclaw_proto::{TokenRequest, ValidateRequest};
use hyper::StatusCode;
use serde::Serialize;
use serde_json::json;
use tokio::time::timeout;

use super::{Answer, Context};
use crate::broker::Served;
use crate::entra::Expected;
use crate::policy::{self, Purpose, assertion};

/// Callers are promised an answer within 15 s.
const DEADLINE: Duration = Duration::from_secs(14);

/// A token, and the signed-in person behind it.
pub(crate) struct Granted {
    pub served: Served,
    account: Option<Arc<str>>,
}

impl Context<'_> {
    pub(crate) async fn token(&self, body: &[u8], obo: bool) -> Answer {
        let request: TokenRequest = http::parse_json(body)?;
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
        let mut entry = self.entry(if obo { "obo" } else { "token" });
        let granted = self.obtain(&request, Purpose::Caller, &mut entry).await;
        self.record(entry, &granted);
        Ok(http::reply(StatusCode::OK, "application/json", granted?.to_json()?))
    }

    /// The way from a request to a token. `entry` learns whose token it is.
    pub(crate) async fn obtain(
        &self,
        request: &TokenRequest,
        purpose: Purpose,
        entry: &mut AuditEntry,
    ) -> Result<Granted> {
        let (config, broker) = (&*self.config, &self.daemon.broker);
        entry.agent = self.confinement.name(request.agent.as_deref()).map(|name| excerpt(name, 64));
        let permit =
            policy::permit(config, &self.confinement, request, purpose, || self.daemon.entra.now());
        let permit = permit.inspect_err(|_| {
            entry.resource =
                policy::scopes(config, request).ok().map(|scopes| scopes.resource().into());
        })?;
        entry.resource = Some(permit.resource().into());
        let fetch = async {
            if permit.needs_store() {
                broker.store.load().await?;
            }
            let key = broker.store.read(|contents| permit.key(contents))?;
            entry.account = key.subject().map(str::to_owned);
            let served = broker.token(&key, &permit.wish).await?;
            permit.check(&key, &served.token.tenant)?;
            Ok(Granted { served, account: key.account().cloned() })
        };
        let advise = |error| policy::advise(error, config, permit.agent, request);
        in_time(fetch).await.map_err(advise).inspect_err(|error| broker.note_advice(error))
    }

    pub(crate) async fn validate(&self, body: &[u8]) -> Answer {
        let request: ValidateRequest = http::parse_json(body)?;
        let check = async {
            let agent = self.confinement.agent(&self.config, request.agent.as_deref())?;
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
        let claims = in_time(check).await;
        let agent = self.confinement.name(request.agent.as_deref()).map(|name| excerpt(name, 64));
        self.record(AuditEntry { agent, ..self.entry("validate") }, &claims);
        Ok(http::ok(&json!({ "claims": claims?.0 })))
    }
}

async fn in_time<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(DEADLINE, work).await.unwrap_or_else(|_| {
        Err(unavailable(
            "Entra has not answered in time",
            "ask again shortly; the request goes on meanwhile",
        ))
    })
}

impl Granted {
    /// The form of [`entraclaw_proto::Token`].
    fn to_json(&self) -> Result<Vec<u8>> {
        #[derive(Serialize)]
        struct Rest<'a> {
            token_type: &'a str,
            expires_at: u64,
            refresh_at: u64,
            scopes: Vec<&'a str>,
            tenant: &'a str,
            #[serde(skip_serializing_if = "Option::is_none")]
            account: Option<&'a str>,
            cached: bool,
        }
        let Served { token, cached, refresh_at } = &self.served;
        let rest = Rest {
            token_type: "Bearer",
            expires_at: token.expires_at(),
            refresh_at: *refresh_at,
            scopes: token.scopes.split(' ').collect(),
            tenant: &token.tenant,
            account: self.account.as_deref(),
            cached: *cached,
        };
        // The token is most of the reply, and was checked on arrival to need no escaping.
        let value = token.value.expose();
        let mut json = Vec::with_capacity(value.len() + 512);
        json.extend_from_slice(br#"{"access_token":""#);
        json.extend_from_slice(value.as_bytes());
        json.push(b'"');
        let joint = json.len();
        serde_json::to_writer(&mut json, &rest).map_err(|error| internal(error.to_string()))?;
        json[joint] = b',';
        Ok(json)
    }
}
