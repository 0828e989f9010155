//! What a sign-in asks for, and whom its result names. No I/O.

use std::sync::Arc;

use entraclaw_common::errors::{Hint, Remedy, Result, bad_request, misconfigured};
use entraclaw_common::tenant::Tenant;
use entraclaw_common::text::excerpt;
use entraclaw_proto::LoginRequest;

use crate::config::{Agent, Client, Config, RedirectUri, Role};
use crate::entra::{ClientAuth, Grant, GrantRequest, Issued, with_openid};
use crate::oauth::claims::Challenge;
use crate::oauth::cloud::Cloud;
use crate::oauth::scopes::ScopeSet;
use crate::store::SignIn;

pub(crate) struct Plan {
    pub(crate) cloud: Arc<Cloud>,
    pub(crate) tenant: Tenant,
    pub(crate) client: Client,
    pub(crate) redirect: RedirectUri,
    /// All to consent to. The first is what the sign-in is redeemed for.
    pub(crate) scopes: Vec<ScopeSet>,
    pub(crate) username: Option<String>,
    pub(crate) claims: Option<String>,
}

impl Plan {
    pub(crate) fn new(config: &Config, client: &Client, request: &LoginRequest) -> Result<Self> {
        let agent = request.agent.as_deref().map(|name| config.agent(name)).transpose()?;
        let mut scopes = ScopeSet::by_resource(request.scopes.as_slice(), &config.cloud)?;
        let of_presets = agent.filter(|agent| agent.role == Role::Person).map(Agent::scopes);
        let of_presets: Vec<_> = of_presets.into_iter().flatten().map(String::from).collect();
        // `.default` would ask only for what the client's registration lists.
        let is_any = |scopes: &ScopeSet| *scopes == ScopeSet::default_of(config.cloud.graph);
        if !of_presets.is_empty() && scopes.iter().all(is_any) {
            scopes = ScopeSet::by_resource(&of_presets, &config.cloud)?;
        }
        match agent.map(|agent| (&agent.role, agent)) {
            Some((Role::ForPerson { user_scope, .. }, _)) if !scopes.contains(user_scope) => {
                scopes.insert(0, user_scope.clone());
            }
            Some((Role::Person, Agent { resources: Some(resources), .. })) if scopes.is_empty() => {
                // One `.default` asks consent for all that the client's registration lists.
                scopes.extend(resources.first().map(|resource| ScopeSet::default_of(resource)));
            }
            Some((Role::Itself { .. } | Role::AgentUser { .. }, agent)) => {
                let name = &agent.name;
                let message = format!("agent `{name}` acts for no person, so it needs no sign-in");
                return Err(bad_request(message, format!("entraclawctl token --agent {name}")));
            }
            _ => {}
        }
        if scopes.is_empty() && agent.is_some_and(|agent| agent.login.is_some()) {
            // To name a scope would add it to a client that is meant to have few.
            scopes.push(ScopeSet::default_of(config.cloud.graph));
        }
        if scopes.is_empty() {
            scopes = ScopeSet::by_resource(&["User.Read".into()], &config.cloud)?;
        }
        let tenant = Tenant::asked(request.tenant.as_deref())?.or_else(|| agent?.tenant.clone());
        let account = request.account.clone().or_else(|| agent?.account.clone());
        let (challenge, cae) = Challenge::parse(request.claims.as_deref())?;
        Ok(Self {
            cloud: config.cloud.clone(),
            tenant: tenant.unwrap_or_else(|| config.tenant.clone()),
            client: client.clone(),
            redirect: config.redirects.get(client.id()).cloned().unwrap_or_default(),
            scopes,
            username: account.filter(|name| name.contains('@')),
            claims: Challenge::parameter(challenge.as_ref(), cae),
        })
    }

    pub(crate) fn all_scopes(&self) -> String {
        with_openid(&self.scopes.iter().map(ScopeSet::spelled).collect::<Vec<_>>().join(" "))
    }

    /// Only a browser can consent to several resources at once.
    pub(crate) fn one_resource(self) -> Result<Self> {
        if self.scopes.len() > 1 {
            let hint = Hint(
                "use `entraclawctl login --browser`, or sign in once for each resource",
                Some(Remedy::LoginByBrowser),
            );
            return Err(bad_request("this way of signing in takes scopes of one resource", hint));
        }
        Ok(self)
    }

    pub(crate) fn request(&self, client_auth: ClientAuth, grant: Grant) -> GrantRequest {
        GrantRequest {
            cloud: self.cloud.clone(),
            tenant: self.tenant.clone(),
            client_id: self.client.id().into(),
            client_auth,
            grant,
            scopes: self.scopes.first().map(ScopeSet::spelled).unwrap_or_default().into(),
            claims: self.claims.clone(),
        }
    }

    /// The ID token came straight from the token endpoint over TLS, so its signature adds nothing.
    pub(crate) fn sign_in(&self, issued: Issued) -> Result<SignIn> {
        let lacks = |what: &str| {
            let hint = "check that the app may ask for `openid`, `profile` and `offline_access`";
            misconfigured(format!("the sign-in brought no {what}"), hint)
        };
        let id = &issued.id_token;
        let info = &issued.client_info;
        let clean = |text: &str| excerpt(text, 256);
        let home = info.text("uid").zip(info.text("utid"));
        let home = home.map(|(user, tenant)| format!("{user}.{tenant}"));
        let account =
            home.as_deref().or(id.text("sub")).map(clean).ok_or_else(|| lacks("ID token"))?;
        Ok(SignIn {
            username: clean(id.username().unwrap_or(&account)),
            tenant: clean(id.text("tid").unwrap_or(&issued.tenant)).to_lowercase(),
            object_id: clean(id.text("oid").unwrap_or_default()),
            account: account.into(),
            authority: self.cloud.authority.clone(),
            client_id: self.client.id().into(),
            refresh_token: issued.refresh_token.ok_or_else(|| lacks("refresh token"))?,
            former_names: Vec::new(),
            ended: None,
            serial: 0,
        })
    }
}
