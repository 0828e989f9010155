//! From a call as it was made to the one that is judged, shown and sent.

use std::sync::{Arc, OnceLock};

use entraclaw_common::errors::{Result, denied};
use entraclaw_common::http::Refusal;
use entraclaw_common::text::is_name;
use entraclaw_common::wire::approvals::WAIT_HEADER;
use entraclaw_proto::TokenRequest;
use entraclaw_rules::address::{below, inside, path_within, without_slash_after_version};
use entraclaw_rules::{Dialect, Judge, METHODS, Outline, own_credentials, tunnel};
use hyper::{HeaderMap, Method};
use url::Url;

use super::headers;
use super::record::Record;
use crate::config::{Agent, Client, Config, Role};
use crate::policy;
use crate::state::Context;

/// A call as its caller made it.
pub(crate) struct Call<'a> {
    pub(crate) api: &'a str,
    pub(crate) method: &'a Method,
    pub(crate) target: Target<'a>,
    pub(crate) headers: &'a HeaderMap,
    /// Whose token it asks to be sent with.
    pub(crate) token: TokenRequest,
}

pub(crate) enum Target<'a> {
    Below {
        path: &'a str,
        query: Option<&'a str>,
    },
    Url(&'a str),
    /// The same, from a caller who takes us for the API itself.
    Address(&'a str),
}

/// A call as it will be sent, apart from its body and its token.
#[derive(Clone)]
pub(super) struct Resolved {
    pub(super) api: String,
    /// What it is judged, recorded and shown as.
    pub(super) method: Method,
    /// Whether it is sent as a POST, with `method` in a header.
    pub(super) is_tunnelled: bool,
    pub(super) base: Url,
    dialect: Dialect,
    pub(super) url: Url,
    /// The caller's part of the URL's query.
    query: String,
    pub(super) is_at_address: bool,
    pub(super) headers: HeaderMap,
    /// Those of them that config.toml gives.
    fixed_headers: Arc<HeaderMap>,
    /// It names the agent, if there is one.
    pub(super) token: TokenRequest,
    /// The names of its token's user, if the rules need them.
    pub(super) user: OnceLock<Vec<String>>,
    /// By which its caller may ask whether it waits for the person.
    pub(super) wait_name: Option<String>,
}

pub(super) fn resolve(
    context: &Context<'_>,
    call: Call<'_>,
    record: &mut Record<'_>,
) -> Result<Resolved, Refusal> {
    let Call { api, target, mut token, .. } = call;
    let entry = context.api(api)?;
    let base = entry.url.clone();
    let dialect = context.config.dialect(entry);
    if !METHODS.contains(&call.method.as_str()) {
        Err(denied("this method is never passed on", format!("use one of {}", METHODS.join(" "))))?;
    }
    let method = tunnel::meant(call.method, call.headers)?;
    record.call.method = method.to_string();
    let is_at_address = matches!(target, Target::Address(_));
    let (mut url, has_query) = match target {
        Target::Below { path, query } => (below(&base, path, query)?, query.is_some()),
        Target::Address(url) if dialect != Dialect::Unknown => {
            (inside(&base, &without_slash_after_version(url))?, url.contains('?'))
        }
        Target::Url(url) | Target::Address(url) => (inside(&base, url)?, url.contains('?')),
    };
    let wait_name = call
        .headers
        .get(WAIT_HEADER)
        .and_then(|name| name.to_str().ok())
        .filter(|name| is_name(name))
        .map(From::from);
    let mut headers = headers::outgoing(call.headers);
    let agent = context.agent(token.agent.as_deref());
    if entry.key().is_some() || matches!(agent, Ok(Some(agent)) if !agent.network.is_open()) {
        own_credentials::remove(&mut headers, &mut url, &base, entry.key().map(|key| &key.header));
    }
    headers::add_fixed(&mut headers, &entry.headers);
    // As the URL has it, since parsing drops tabs and the like.
    let query = url.query().filter(|query| has_query && Some(*query) != base.query());
    let query = query.unwrap_or_default().into();
    let path = path_within(&base, &url).unwrap_or(url.path());
    record.call.path = Some(if path.is_empty() { "/" } else { path }.into());
    token.api = Some(api.into());
    let agent = agent?;
    entry.key().map(|_| policy::permit_key(agent, api)).transpose()?;
    token.agent = agent.map(|agent| agent.name.to_string());
    // A server that ignores the header would act on a POST, which was neither judged nor recorded. So
    // only a caller who could get round us with a token of its own has it passed on.
    let is_tunnelled = method != call.method
        && agent.is_none_or(|agent| agent.rules.is_none() && agent.hand_out_tokens);
    if is_tunnelled {
        headers.extend(headers::naming_method(call.headers));
    }
    Ok(Resolved {
        api: api.into(),
        method,
        is_tunnelled,
        base,
        dialect,
        url,
        query,
        is_at_address,
        headers,
        fixed_headers: entry.headers.clone(),
        token,
        user: OnceLock::new(),
        wait_name,
    })
}

impl Resolved {
    /// A GET of `path`, which the daemon itself makes on the way to this call.
    pub(super) fn read_of(&self, path: &str, query: Option<&str>) -> Result<Self> {
        Ok(Self {
            method: Method::GET,
            is_tunnelled: false,
            url: below(&self.base, path, query)?,
            query: query.unwrap_or_default().into(),
            headers: HeaderMap::clone(&self.fixed_headers),
            ..self.clone()
        })
    }

    pub(super) fn outline(&self) -> Outline<'_> {
        Outline {
            method: self.method.as_str(),
            base: &self.base,
            dialect: self.dialect,
            path: path_within(&self.base, &self.url).unwrap_or(self.url.path()),
            query: &self.query,
            headers: &self.headers,
            user: self.user.get().map_or(&[], Vec::as_slice),
        }
    }

    pub(super) fn agent<'c>(&self, config: &'c Config) -> Option<&'c Agent> {
        config.agents.get(self.token.agent.as_ref()?)
    }

    /// Whom the API would see under `config`, apart from the account.
    pub(super) fn sender(&self, config: &Config) -> String {
        let agent = self.agent(config);
        let role = agent.map_or(&Role::Person, |agent| &agent.role);
        let client = role.client().or(config.login_for(agent).ok()).map_or("", Client::id);
        let tenant = agent.and_then(|agent| agent.tenant.as_ref()).unwrap_or(&config.tenant);
        let asked = self.token.tenant.as_deref().unwrap_or_default();
        format!("{} {tenant} {asked} {} {client}", config.cloud.authority, role.acts_as().as_str())
    }

    /// `None` if the caller has no rules, and so may make any call.
    pub(super) fn judge<'a>(&'a self, config: &'a Config) -> Option<Judge<'a>> {
        let agent = self.agent(config)?;
        Some(Judge::new(&agent.name, &self.api, agent.rules.as_ref()?.get(&self.api)))
    }
}
