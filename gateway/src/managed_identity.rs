//! The managed-identity protocol of Azure App Service, which every Azure SDK speaks.

use std::time::Duration;

use entraclaw_common::errors::{Error, ErrorKind, bad_request, denied};
use entraclaw_common::http::{self, Refusal, Reply};
use entraclaw_common::report::AgentReport;
use entraclaw_common::resource::{self, Named};
use entraclaw_common::text::excerpt;
use entraclaw_common::time;
use entraclaw_proto::{Token, TokenRequest};
use hyper::StatusCode;
use hyper::http::request::Parts;
use serde_json::json;

use crate::upstream::Upstream;

/// The SDKs take a token with under five minutes left for spent, and would ask again at every call.
const ENOUGH: u64 = 360;
const NO_SUCH_RESOURCE: u32 = 500011;

pub(crate) async fn answer(upstream: &Upstream, head: &Parts) -> Result<Reply, Refusal> {
    let query: Vec<_> = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
        .into_owned()
        .filter(|(_, value)| !value.is_empty())
        .collect();
    let resource = query.iter().find(|(name, _)| name == "resource").map(|(_, resource)| resource);
    let resource = resource
        .ok_or_else(|| bad_request("the request has no `resource`", "add ?resource=<URI>"))?;
    let agent = upstream.audited(choose(upstream.agents().await?, &query)).await?;
    // The SDKs strip `/.default`, and pass any other scope on as it is.
    let scope = match resource::read(resource) {
        Named::Bare(scope) => scope.into(),
        _ => resource::default_scope(resource),
    };
    let is_unlisted = agent
        .resources
        .is_some_and(|all| !all.iter().any(|one| one.eq_ignore_ascii_case(resource)));
    // A client sends this once an API has turned its token down.
    let force = query.iter().any(|(name, _)| name == "token_sha256_to_refresh");
    let request = TokenRequest::new(scope).agent(agent.name).force_refresh(force);
    let token = upstream.post("/v1/token", &request).await;
    let mut token: Token = token.map_err(|refusal| advise(resource, is_unlisted, refusal))?;
    if token.cached && token.expires_at < time::now() + ENOUGH {
        let longer =
            upstream.post("/v1/token", &request.min_ttl(Duration::from_secs(ENOUGH))).await;
        token = longer.unwrap_or(token);
    }
    Ok(http::ok(&json!({
        "access_token": token.access_token,
        "token_type": token.token_type,
        // Some clients take only a string here, and cache only if `resource` is echoed exactly.
        "expires_on": token.expires_at.to_string(),
        "resource": resource,
        "client_id": agent.client_id,
    })))
}

/// An SDK that is given a named scope sends it as the resource, which then seems not to exist.
fn advise(asked: &str, is_unlisted: bool, mut refusal: Refusal) -> Refusal {
    let error = &mut refusal.error;
    let is_unknown =
        error.aadsts == Some(NO_SUCH_RESOURCE) || error.kind == ErrorKind::Denied && is_unlisted;
    if let Named::Scope { resource, name } = resource::read(asked)
        && is_unknown
        && !name.eq_ignore_ascii_case(".default")
    {
        error.hint = format!(
            "a managed identity takes no named scope, so ask for {}; or, if that was a resource's whole name: {}",
            excerpt(&resource::default_scope(resource), 200),
            error.hint
        );
    }
    refusal
}

/// The first agent that every selector names. An agent identity's object ID is its client ID.
fn choose(mut agents: Vec<AgentReport>, query: &[(String, String)]) -> Result<AgentReport, Error> {
    for (name, value) in query {
        let is = |id: &Option<String>| id.as_ref().is_some_and(|id| id.eq_ignore_ascii_case(value));
        match name.as_str() {
            // We do not pass `xms_cc` on, since this protocol cannot bring us an API's challenge.
            "api-version" | "resource" | "xms_cc" | "token_sha256_to_refresh" => continue,
            "client_id" => agents.retain(|agent| is(&agent.client_id)),
            "object_id" | "principal_id" => agents.retain(|agent| is(&agent.identity)),
            _ => Err(denied(
                format!("this gateway cannot honour `{}`", excerpt(name, 40)),
                "leave it out; `client_id` or `object_id` picks an agent",
            ))?,
        }
        if agents.is_empty() {
            let message = format!(
                "no agent of this gateway matches {}={}",
                excerpt(name, 40),
                excerpt(value, 120)
            );
            Err(denied(
                message,
                "unset AZURE_CLIENT_ID, or add that identity's `--agent` to the gateway",
            ))?;
        }
    }
    agents
        .into_iter()
        .next()
        .ok_or_else(|| denied("this gateway has no agent", "give it an `--agent`"))
}

/// Clients retry a 404 or a 500 for up to 82 s and hide the text of a 400, so all that will not
/// pass by itself is a 403. Between them they read each of these fields.
pub(crate) fn refuse(Refusal { error, .. }: &Refusal) -> Reply {
    let status = match error.kind {
        ErrorKind::InvalidToken => StatusCode::UNAUTHORIZED,
        ErrorKind::Unavailable | ErrorKind::Throttled | ErrorKind::StoreLocked => {
            StatusCode::SERVICE_UNAVAILABLE
        }
        _ => StatusCode::FORBIDDEN,
    };
    let text = error.to_string();
    let body = json!({
        "statusCode": status.as_u16(), "message": text, "correlationId": error.correlation_id,
        "error": error.kind, "error_description": text,
    });
    let mut reply = http::json(status, &body);
    http::describe(error, reply.headers_mut());
    reply
}
