//! `/v1/token`, `/v1/obo` and `/v1/validate`.

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request};
use entraclaw_common::http::Reply;
use entraclaw_common::{http, jwt};
use entraclaw_proto::{TokenRequest, ValidateRequest};
use serde_json::json;
use tokio::time::timeout;

use crate::broker::too_late;
use crate::config::Agent;
use crate::entra::Expected;
use crate::policy::{Purpose, assertion, stand_in};
use crate::state::{Answer, Context, DEADLINE};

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
        let agent = self.allowed.agent(&self.config, request.agent.as_deref()).ok().flatten();
        if let Some(agent) = agent.filter(|agent| !agent.network.is_open()) {
            let reply = self.stand_in(agent, request, &mut open.entry).await;
            open.close(&reply);
            return Ok(reply?);
        }
        let served = self.obtain(request, Purpose::Caller, &mut open.entry).await;
        open.close(&served);
        Ok(http::ok(&served?.reply()))
    }

    async fn stand_in(
        &self,
        agent: &Agent,
        asked: &TokenRequest,
        entry: &mut AuditEntry,
    ) -> Result<Reply> {
        self.attribute(entry, Some(&agent.name));
        entry.detail = Some("a stand-in".into());
        let request = stand_in::request(&self.config, agent, asked)?;
        let served = self.obtain(&request, Purpose::Api, entry).await?;
        let real = &served.token;
        let known = [
            ("aud", json!(entry.resource)),
            ("tid", json!(real.tenant)),
            ("exp", json!(real.expires_at())),
        ];
        Ok(http::ok(&served.reply_with(&stand_in::token(real.expose(), &agent.name, known))))
    }

    pub(crate) async fn validate(&self, body: &[u8]) -> Answer {
        let request: ValidateRequest = http::parse_json(body)?;
        if request.scopes.as_slice().len() + request.roles.as_slice().len() > MAX_DEMANDED {
            let message = format!("the request demands over {MAX_DEMANDED} scopes and roles");
            Err(bad_request(message, "no token holds so many: name those that this call needs"))?;
        }
        let check = async {
            let agent = self.agent(request.agent.as_deref())?;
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
