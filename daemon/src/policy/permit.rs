//! From a request to the token that it may have.

use std::sync::Arc;

use entraclaw_common::errors::{
    self, Error, LOGIN, Result, bad_request, denied, invalid_token, misconfigured,
};
use entraclaw_common::jwt::Claims;
use entraclaw_common::resource;
use entraclaw_common::tenant::{Tenant, is_guid};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::agents::allow_command;
use entraclaw_proto::TokenRequest;

use super::allowed_agents::AllowedAgents;
use super::assertion::Assertion;
use crate::broker::{Flow, Key, Token, TokenOptions};
use crate::config::{Agent, Api, Client, Config, Role};
use crate::oauth::claims::Challenge;
use crate::oauth::scopes::ScopeSet;
use crate::store::Contents;

/// Where a token is going.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Caller,
    Api,
}

/// A request that is allowed, as far as can be told without the store.
pub(crate) struct Permit<'a> {
    pub(super) config: &'a Config,
    pub(super) request: &'a TokenRequest,
    pub(super) agent: Option<&'a Agent>,
    through_gateway: bool,
    pub(super) scopes: ScopeSet,
    pub(super) tenant: Tenant,
    cae: bool,
    assertion: Option<Box<Assertion>>,
    pub(crate) options: TokenOptions,
}

/// `now` is Entra's time.
pub(crate) fn permit<'a>(
    config: &'a Config,
    allowed: &AllowedAgents<'_>,
    request: &'a TokenRequest,
    purpose: Purpose,
    now: impl FnOnce() -> u64,
) -> Result<Permit<'a>> {
    let agent = allowed.agent(config, request.agent.as_deref())?;
    let scopes = scopes(config, request)?;
    if let Some(agent) = agent {
        check_agent(config, agent, &scopes, purpose)?;
    }
    let exchange = |token| Assertion::check(token, exchanger(agent)?, now()).map(Box::new);
    let assertion = request.assertion.as_deref().map(exchange).transpose()?;
    let (challenge, cae) = Challenge::parse(request.claims.as_deref())?;
    // The daemon itself meets the challenges to a token that stays with it.
    let api = request.api.as_ref().and_then(|name| config.apis.get(name));
    let cae = cae || purpose == Purpose::Api && api.is_some_and(|api| api.cae);
    let through_gateway = allowed.is_through_gateway();
    let own = agent.and_then(|agent| agent.tenant.as_ref());
    let has_identity = agent.and_then(|agent| agent.role.client()?.identity()).is_some();
    let fixed = through_gateway || own.is_some() || has_identity || assertion.is_some();
    let own = own.unwrap_or(&config.tenant);
    let tenant = match Tenant::asked(request.tenant.as_deref())? {
        Some(asked) if !fixed => asked,
        // A GUID may be the agent's own domain by another name. `Permit::check` finds out.
        Some(asked) if asked != *own && (own.is_guid() || !asked.is_guid()) => {
            return Err(other_tenant(agent, own, &asked));
        }
        _ => own.clone(),
    };
    let options = TokenOptions {
        agent: agent.map(|agent| agent.name.clone()),
        is_hop: false,
        min_ttl: request.min_ttl.unwrap_or_default(),
        force: request.force_refresh,
        challenge,
        in_own_tenant: tenant == config.tenant,
        assertion: assertion.as_ref().map(|assertion| assertion.token.clone()),
    };
    Ok(Permit {
        config,
        request,
        agent,
        through_gateway,
        scopes,
        tenant,
        cae: cae || request.cae,
        assertion,
        options,
    })
}

pub(crate) fn scopes(config: &Config, request: &TokenRequest) -> Result<ScopeSet> {
    let asked = || ScopeSet::parse(request.scopes.as_slice(), &config.cloud);
    let Some(name) = &request.api else { return asked() };
    let own = config.api(name)?.scopes().ok_or_else(|| {
        let message = format!("API `{name}` takes a key, which is never handed out");
        denied(message, format!("call it through the daemon: entraclawctl call {name} PATH"))
    })?;
    if request.scopes.is_empty() {
        return Ok(own.clone());
    }
    // Or one resource's token could be sent to another's URL.
    Some(asked()?)
        .filter(|asked| resource::is_same(asked.resource(), own.resource(), config.cloud.graph))
        .ok_or_else(|| {
            let message = format!("API `{name}` takes tokens for {} only", own.resource());
            denied(message, "leave the scopes out, or name another entry of [apis]")
        })
}

/// The API of that name. A caller behind a gateway who mistypes learns only of those that it may use.
pub(crate) fn api<'a>(
    config: &'a Config,
    allowed: &AllowedAgents<'_>,
    name: &str,
) -> Result<&'a Api> {
    config.api(name).map_err(|mut error| {
        let Some(names) = allowed.names() else { return error };
        let agents: Vec<_> = names.iter().filter_map(|name| config.agents.get(*name)).collect();
        let may_use = |(name, api): &(&String, &Api)| {
            agents.iter().any(|agent| {
                agent.rules.as_ref().map_or(api.key().is_none(), |rules| rules.contains_key(*name))
                    && api.scopes().is_none_or(|scopes| {
                        check_agent(config, agent, scopes, Purpose::Api).is_ok()
                    })
            })
        };
        let usable = config.apis.iter().filter(may_use);
        error.hint = match &usable.map(|(name, _)| &**name).collect::<Vec<_>>()[..] {
            [] => "this gateway's agents may call no API; ask the person who runs it".into(),
            usable => format!("use one of: {}", excerpt(&usable.join(", "), 300)),
        };
        error
    })
}

/// A key is not an identity's, so no agent has it unless its tables name the API.
pub(crate) fn permit_key(agent: Option<&Agent>, api: &str) -> Result<()> {
    let is_named =
        |agent: &&Agent| agent.rules.as_ref().is_some_and(|rules| rules.contains_key(api));
    let Some(Agent { name, .. }) = agent.filter(|agent| !is_named(agent)) else { return Ok(()) };
    Err(denied(
        format!("API `{api}` takes a key, and agent `{name}` has no rules for it"),
        allow_command(name, &format!(" --api {api} --allow 'METHOD /PATH'")),
    ))
}

fn check_agent(config: &Config, agent: &Agent, scopes: &ScopeSet, purpose: Purpose) -> Result<()> {
    let name = &agent.name;
    let resource = scopes.resource().trim_end_matches('/');
    if let Some(allowed) = &agent.resources
        && !agent.may_use(resource, config.cloud.graph)
    {
        let wanted: Vec<&str> = allowed.iter().map(String::as_str).chain([resource]).collect();
        return Err(denied(
            format!("agent `{name}` may not get tokens for {resource}"),
            format!(
                "to allow it, put resources = {wanted:?} under [agents.{name}], then run `entraclawctl reload`"
            ),
        ));
    }
    if purpose == Purpose::Caller && agent.rules.is_some() {
        return Err(denied(
            format!("agent `{name}` has rules for its calls, so it is handed no token"),
            "use `entraclawctl call`, `entraclawctl mcp` or /v1/apis/",
        ));
    }
    if purpose == Purpose::Caller && !agent.hand_out_tokens {
        return Err(denied(
            format!(
                "agent `{name}` may call {resource} through the daemon, but may not hold its token"
            ),
            format!(
                "use `entraclawctl call` or /v1/apis/, or put hand_out_tokens = true under [agents.{name}]"
            ),
        ));
    }
    if matches!(agent.role, Role::Itself { .. }) && !scopes.is_default() {
        return Err(bad_request(
            format!("agent `{name}` acts as itself, and such a token has roles, not scopes"),
            format!("ask for {}/.default", scopes.resource()),
        ));
    }
    Ok(())
}

fn exchanger(agent: Option<&Agent>) -> Result<&Client> {
    match agent.map(|agent| &agent.role) {
        Some(Role::ForPerson { client, .. }) => Ok(client),
        _ => Err(bad_request(
            "an assertion can be exchanged only by an agent that acts as `user` and has an `app`",
            "name such an agent in `agent`",
        )),
    }
}

fn other_tenant(agent: Option<&Agent>, own: &Tenant, asked: &Tenant) -> Error {
    let name = agent.map_or("", |agent| &agent.name);
    denied(
        format!("agent `{name}` works in tenant {own}, not in {asked}"),
        format!("leave `tenant` out, or add an agent with tenant = \"{asked}\""),
    )
}

impl Permit<'_> {
    pub(crate) fn resource(&self) -> &str {
        self.scopes.resource()
    }

    fn own_account(&self) -> Option<&str> {
        self.agent?.account.as_deref()
    }

    /// Whether [`Permit::key`] needs to know who has signed in.
    pub(crate) fn needs_store(&self) -> bool {
        match &self.assertion {
            Some(assertion) => {
                self.owners().any(|name| !assertion.owner.eq_ignore_ascii_case(name))
            }
            None => self
                .agent
                .is_none_or(|agent| matches!(agent.role, Role::Person | Role::ForPerson { .. })),
        }
    }

    /// The accounts that an assertion must belong to.
    fn owners(&self) -> impl Iterator<Item = &str> {
        self.own_account().into_iter().chain(self.request.account.as_deref())
    }

    pub(crate) fn key(&self, contents: &Contents) -> Result<Key> {
        let key = |tenant: &Tenant, client: &Client, flow| Key {
            cloud: self.config.cloud.clone(),
            tenant: tenant.clone(),
            client: client.clone(),
            flow,
            scopes: self.scopes.clone(),
            cae: self.cae,
        };
        match (self.agent.map_or(&Role::Person, |agent| &agent.role), &self.assertion) {
            (Role::ForPerson { client, .. }, Some(assertion)) => {
                self.check_owner(assertion, contents)?;
                let nameless =
                    || invalid_token("the assertion names no tenant", "send one of Entra's tokens");
                let tenant = if self.tenant.is_any() {
                    assertion.tenant.as_ref()
                } else {
                    Some(&self.tenant)
                };
                let flow = Flow::ForAssertion {
                    sha256: assertion.sha256.into(),
                    owner: assertion.owner.as_str().into(),
                };
                Ok(key(tenant.ok_or_else(nameless)?, client, flow))
            }
            (Role::Person, _) => {
                let (account, tenant) = self.person(contents)?;
                Ok(key(&tenant, self.config.login_for(self.agent)?, Flow::Person { account }))
            }
            (Role::ForPerson { client, user_scope }, None) => {
                let (account, tenant) = self.person(contents)?;
                let own = key(&tenant, self.config.login()?, Flow::Person { account });
                let assertion = Box::new(Key { scopes: user_scope.clone(), cae: false, ..own });
                Ok(key(&tenant, client, Flow::ForPerson { assertion }))
            }
            (Role::Itself { client }, _) => Ok(key(self.alone()?, client, Flow::Itself)),
            (Role::AgentUser { client, user }, _) => {
                Ok(key(self.alone()?, client, Flow::AgentUser { user: user.clone() }))
            }
        }
    }

    /// Checks a tenant or an agent user that was asked for by another name than config.toml's,
    /// against the token that came.
    pub(crate) fn check(&self, key: &Key, token: &Token) -> Result<()> {
        if let (Flow::AgentUser { user }, Some(asked)) = (&key.flow, &self.request.account) {
            let claims = Claims::of(token.expose()).unwrap_or_default();
            let mut names =
                [Some(&**user), claims.text("oid"), claims.username()].into_iter().flatten();
            if !names.any(|name| name.eq_ignore_ascii_case(asked)) {
                return Err(self.no_account());
            }
        }
        let issuer = &*token.tenant;
        match Tenant::asked(self.request.tenant.as_deref())? {
            Some(asked) if asked.is_guid() && asked != key.tenant && asked.as_str() != issuer => {
                Err(other_tenant(self.agent, &key.tenant, &asked))
            }
            _ => Ok(()),
        }
    }

    fn person(&self, contents: &Contents) -> Result<(Arc<str>, Tenant)> {
        let own = self.own_account();
        let asked = self.request.account.as_deref();
        let realm = self.config.realm(self.config.login_for(self.agent)?);
        let account = match self.through_gateway {
            // Any other hint would name someone else.
            true => contents
                .account_id(own)
                .map_err(|error| errors::error(error.kind, error.message, LOGIN))?,
            false => contents.account_id(own.or(asked))?,
        };
        // The same answer whether or not the other account exists.
        if asked.is_some() && contents.account_id(asked).ok() != Some(account) {
            return Err(self.other_account());
        }
        let sign_in = contents.working(account, realm)?;
        let home = self.tenant.is_any().then(|| Tenant::parse(sign_in.home_tenant())).flatten();
        Ok((account.clone(), home.unwrap_or_else(|| self.tenant.clone())))
    }

    /// By object ID, since names can be changed and used again.
    fn check_owner(&self, assertion: &Assertion, contents: &Contents) -> Result<()> {
        for name in self.owners().filter(|name| !assertion.owner.eq_ignore_ascii_case(name)) {
            let account = match contents.account_id(Some(name)) {
                Ok(account) => account,
                Err(error) if Some(name) == self.own_account() && name.contains('@') => {
                    return Err(error);
                }
                Err(_) => return Err(self.other_account()),
            };
            let mut sign_ins =
                contents.sign_ins.iter().filter(|sign_in| sign_in.account == *account);
            if !sign_ins.any(|sign_in| sign_in.owner_names().contains(&assertion.owner)) {
                return Err(self.other_account());
            }
        }
        Ok(())
    }

    fn other_account(&self) -> Error {
        let name = self.agent.map_or("", |agent| &agent.name);
        denied(
            format!("agent `{name}` may not act for that account"),
            format!("use another agent, or change `account` under [agents.{name}]"),
        )
    }

    fn no_account(&self) -> Error {
        let name = self.agent.map_or("", |agent| &agent.name);
        let message = format!("agent `{name}` acts for no person, so it has no such account");
        let refuse = if self.through_gateway { denied } else { bad_request };
        refuse(message, "leave `account` out")
    }

    /// The tenant of an agent that no person stands behind.
    fn alone(&self) -> Result<&Tenant> {
        let name = self.agent.map_or("", |agent| &agent.name);
        let may_be_its_user = |asked: &str| match self.agent.map(|agent| &agent.role) {
            Some(Role::AgentUser { user, .. }) => {
                user.eq_ignore_ascii_case(asked) || is_guid(user) != is_guid(asked)
            }
            _ => false,
        };
        if self.request.account.as_deref().is_some_and(|asked| !may_be_its_user(asked)) {
            return Err(self.no_account());
        }
        if self.tenant.is_any() {
            let message =
                format!("agent `{name}` needs a tenant of its own, not `{}`", self.tenant);
            return Err(misconfigured(message, format!("set `tenant` under [agents.{name}]")));
        }
        Ok(&self.tenant)
    }
}
