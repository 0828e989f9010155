//! What an agent with a closed or proxied network gets in place of a token. Its programs will not
//! call without one, and read its claims. No API takes it.

use entraclaw_common::errors::{Result, denied};
use entraclaw_common::jwt::{Claims, to_base64url};
use entraclaw_common::resource;
use entraclaw_common::wire::network::AGENT_CLAIM;
use entraclaw_proto::TokenRequest;
use serde_json::{Map, Value, json};

use super::permit::scopes;
use crate::config::{Agent, Config};

/// Who it is for, what it may do, and when. The rest is for Entra and the API alone.
#[rustfmt::skip]
const COPIED: &[&str] = &[
    "aud", "iss", "iat", "nbf", "exp", "ver", "tid", "oid", "sub", "name", "upn", "unique_name",
    "preferred_username", "appid", "azp", "app_displayname", "idtyp", "scp", "roles",
];

/// The request for the token that `agent`'s calls to the asked resource carry. None of the
/// caller's own words are in it, or they would be a way out to Entra.
pub(crate) fn request(
    config: &Config,
    agent: &Agent,
    asked: &TokenRequest,
) -> Result<TokenRequest> {
    let name = &agent.name;
    if asked.assertion.is_some() {
        return Err(denied(
            format!(
                "agent `{name}` is handed only stand-ins, which cannot act for a caller's user"
            ),
            "send the call through the sidecar's /DownstreamApi",
        ));
    }
    let wanted = scopes(config, asked)?;
    let serves = |api: &&String| {
        let own = config.apis.get(*api).and_then(|api| api.scopes());
        own.is_some_and(|own| {
            resource::is_same(own.resource(), wanted.resource(), config.cloud.graph)
        })
    };
    let api = agent.rules.iter().flat_map(|rules| rules.keys()).find(serves).ok_or_else(|| {
        denied(
            format!("agent `{name}` has no rules for an API of {}", wanted.resource()),
            format!("add `allow` under [agents.{name}.apis.NAME], then run `entraclawctl reload`"),
        )
    })?;
    let mut request = TokenRequest::default().agent(&**name);
    request.api = Some(api.clone());
    request.account.clone_from(&asked.account);
    request.tenant.clone_from(&asked.tenant);
    request.min_ttl = asked.min_ttl;
    Ok(request)
}

/// `known` has the claims to fall back on, since some tokens cannot be read.
pub(crate) fn token(real: &str, agent: &str, known: [(&str, Value); 3]) -> String {
    let mut claims: Map<_, _> =
        known.into_iter().map(|(name, value)| (name.into(), value)).collect();
    let real = Claims::of(real).unwrap_or_default().0;
    claims.extend(real.into_iter().filter(|(name, _)| COPIED.contains(&&**name)));
    claims.insert(AGENT_CLAIM.into(), agent.into());
    // Not `none`, which a careless API might accept.
    let header = json!({ "typ": "JWT", "alg": "RS256", "kid": "entraclaw-stand-in" });
    [header.to_string(), Value::from(claims).to_string(), "not a signature".into()]
        .map(to_base64url)
        .join(".")
}
