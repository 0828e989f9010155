//! Carries out commands.

use std::sync::PoisonError;
use std::time::Duration;

use serde_json::{Map, Value, json};

use super::command::{Awaited, Command, Consent};
use super::{mint, registry};
use crate::endpoints::entra::device;
use crate::endpoints::entra::scopes::Resource;
use crate::endpoints::{graph, tickets};
use crate::tenant::directory::{Directory, KeyCredential, PasswordCredential, same};
use crate::tenant::faults::Fault;
use crate::tenant::journal::Counters;
use crate::tenant::mailbox::Mailbox;
use crate::tenant::state::{Shared, State};
use crate::wire::http::{Reply, Request, split_path};
use crate::wire::ids;
use crate::wire::pki::{Certificate, PublicCertificate};

/// How long a wait lasts before it is taken for a failed test.
const WAIT_TIMEOUT: Duration = Duration::from_secs(30);

/// Serves `/sandbox/<name>`.
pub(crate) fn answer(shared: &Shared, request: &Request) -> Reply {
    let body = if request.body.is_empty() { b"{}" } else { &request.body[..] };
    let command = serde_json::from_slice::<Map<String, Value>>(body).and_then(|mut fields| {
        fields.insert("command".into(), split_path(&request.path).1.into());
        serde_json::from_value(fields.into())
    });
    match command.map_err(|error| error.to_string()).and_then(|command| run(shared, command)) {
        Ok(value) => Reply::json(200, value),
        Err(error) => Reply::json(400, json!({"error": error})),
    }
}

pub(crate) fn run(shared: &Shared, command: Command) -> Result<Value, String> {
    let mut guard = shared.lock();
    let state = &mut *guard;
    match command {
        Command::Fault(mut rule) => {
            rule.resource = rule.resource.map(|name| resource_id(state, &name)).transpose()?;
            state.faults.add(rule);
        }
        Command::ClearFaults { kind } => {
            let goes = |fault: &Fault| kind.as_ref().is_none_or(|kind| *kind == fault.kind());
            state.faults.rules.retain(|rule| !goes(&rule.fault));
            if goes(&Fault::Hold) {
                state.held.clear();
            }
        }
        Command::Faults => return Ok(json!(state.faults.rules)),
        Command::Release => {
            state.faults.rules.retain(|rule| rule.fault != Fault::Hold);
            state.held.clear();
        }
        Command::Wait { until, count } => {
            let short = |state: &mut State| until.count(state) < count;
            let waited = shared.changed.wait_timeout_while(guard, WAIT_TIMEOUT, short);
            let reached = until.count(&waited.unwrap_or_else(PoisonError::into_inner).0);
            if reached < count {
                return Err(format!("waited for {count} of {until:?}, and saw {reached}"));
            }
        }
        Command::ClockOffset { seconds } => state.clock_offset = seconds.into(),
        Command::RevokeSignIns { user } => {
            let user = user_id(state, &user)?;
            state.sign_ins_revoked_through.insert(user, state.serial);
        }
        Command::RevokeRefreshToken { token } => drop(state.revoked_refresh_tokens.insert(token)),
        Command::RevokeAccessTokens => state.access_revoked_through = state.serial,
        Command::RollKeys { retire_old } => {
            state.keys.roll(&Certificate::new("signing"), retire_old)
        }
        Command::SignIn { approval, user, interval, expires_in } => {
            if let Some(user) = user {
                state.default_user = user_id(state, &user)?;
            }
            state.approval = approval.unwrap_or(state.approval);
            state.device_interval = interval.unwrap_or(state.device_interval);
            state.device_lifetime = expires_in.unwrap_or(state.device_lifetime);
        }
        Command::Approve { user_code, user } => {
            let user = user_id(state, user.as_ref().unwrap_or(&state.default_user))?;
            decide(state, &user_code, Some(&user))?;
        }
        Command::Decline { user_code } => decide(state, &user_code, None)?,
        Command::Grant(consent) => consent.apply(state, Consent::grant)?,
        Command::RemoveGrant(consent) => consent.apply(state, Consent::remove)?,
        Command::SetEnabled { id, enabled } => {
            let found = state.directory.change(|directory| set_enabled(directory, &id, enabled));
            found.ok_or(format!("no user or app is {id}"))?;
        }
        Command::RenameUser { user, name } => registry::rename(state, &user, &name)?,
        Command::RecreateUser { user } => registry::recreate(state, &user)?,
        Command::SetRedirect { client, platform, uri } => {
            registry::set_redirect(state, &client, platform, &uri)?;
        }
        Command::AddSecret { client, secret, expires_in } => {
            let credential = PasswordCredential {
                key_id: ids::random_guid(),
                display_name: None,
                end_date_time: expires_in.map(|left| ids::rfc3339(state.now() + i64::from(left))),
                secret_text: Some(state.journal.secret(secret)),
            };
            let added = state.directory.change(|directory| {
                directory
                    .app_mut(&client)
                    .map(|app| app.password_credentials.push(credential.clone()))
            });
            added.ok_or(format!("no app is {client}"))?;
        }
        Command::AddCertificate { client, pem } => {
            let uploaded =
                PublicCertificate::from_pem(&pem).ok_or("the text holds no PEM certificate")?;
            let credential = KeyCredential::new(&uploaded);
            let added = state.directory.change(|directory| {
                directory.app_mut(&client).map(|app| app.key_credentials.push(credential.clone()))
            });
            added.ok_or(format!("no app is {client}"))?;
        }
        Command::AllowAssertionReuse => state.allow_assertion_reuse = true,
        Command::Mint(spec) => return mint::access_token(state, &spec).map(Value::from),
        Command::MintFederated { lifetime } => {
            return Ok(mint::federated_token(state, lifetime).into());
        }
        Command::PushEvent { data } => {
            state.listeners.retain(|listener| listener.send(tickets::event(&data)).is_ok());
        }
        Command::EndEvents => state.listeners.clear(),
        Command::OpenStreams => return Ok(json!(Awaited::Listeners.count(state))),
        Command::EndMcpSessions => return Ok(json!({"ended": state.mcp_sessions.drain().count()})),
        Command::Graph { replication_delay, page_size } => {
            state.page_size = page_size.unwrap_or(state.page_size).max(1);
            state.directory.delay = replication_delay.unwrap_or(state.directory.delay);
            if state.directory.delay == 0 {
                state.directory.catch_up();
            }
        }
        Command::Directory => return Ok(graph::views::all(state.directory.latest())),
        Command::Mailbox { user } => return Ok(json!(mailbox(state, &user)?)),
        Command::Deliveries => return Ok(json!(state.journal.deliveries)),
        Command::GraphWrites => return Ok(json!(state.journal.graph_writes)),
        Command::GraphRequests => return Ok(json!(state.journal.graph_requests)),
        Command::Counters => return Ok(json!(state.journal.counters)),
        Command::Requests => return Ok(json!(state.journal.records)),
        Command::Secrets => return Ok(json!(state.journal.secrets())),
        Command::ResetJournal => {
            state.journal.counters = Counters::default();
            state.journal.records.clear();
            state.journal.graph_writes.clear();
            state.journal.graph_requests.clear();
            state.journal.deliveries.clear();
        }
        Command::KeepHistory { requests } => state.journal.keep(requests),
    }
    Ok(Value::Null)
}

impl Awaited {
    fn count(self, state: &State) -> u64 {
        match self {
            Self::Held => state.held.iter().filter(|release| !release.is_closed()).count() as u64,
            Self::TokenRequests => state.journal.counters.token,
            Self::Listeners => state.listeners.iter().filter(|l| !l.is_closed()).count() as u64,
        }
    }
}

impl Consent {
    fn apply(
        mut self,
        state: &mut State,
        change: fn(&Self, &mut Directory) -> Option<()>,
    ) -> Result<(), String> {
        self.resource = resource_id(state, &self.resource)?;
        let changed = state.directory.change(|directory| change(&self, directory));
        changed.ok_or(format!("the directory has no client {}, or no such role", self.client))
    }

    fn grant(&self, directory: &mut Directory) -> Option<()> {
        if !self.scopes.is_empty() {
            directory.consent(&self.client, &self.resource, None, &self.scopes)?;
        }
        self.roles.iter().try_for_each(|role| directory.assign(&self.client, &self.resource, role))
    }

    fn remove(&self, directory: &mut Directory) -> Option<()> {
        let client = directory.principal_of(&self.client)?.id.clone();
        let resource = directory.principal_of(&self.resource)?.id.clone();
        let all = self.scopes.is_empty() && self.roles.is_empty();
        let goes = |named: &[String], name: &str| all || named.iter().any(|n| same(n, name));
        for grant in &mut directory.grants {
            if grant.client_id == client && grant.resource_id == resource {
                let kept = grant.scope.split(' ').filter(|name| !goes(&self.scopes, name));
                grant.scope = kept.collect::<Vec<_>>().join(" ");
            }
        }
        directory.grants.retain(|grant| !grant.scope.is_empty());
        let roles = directory.app(&self.resource)?.app_roles.iter();
        let gone: Vec<_> = roles
            .filter(|role| goes(&self.roles, &role.value))
            .map(|role| role.id.clone())
            .collect();
        directory
            .assignments
            .retain(|a| a.principal_id != client || !gone.contains(&a.app_role_id));
        Some(())
    }
}

fn decide(state: &mut State, user_code: &str, user: Option<&str>) -> Result<(), String> {
    // A refusal is for the client to hear, at its next poll.
    let decided = device::decide(state, user_code, user);
    decided.map(drop).ok_or(format!("no sign-in is waiting for the code {user_code}"))
}

fn set_enabled(directory: &mut Directory, id: &str, enabled: bool) -> Option<()> {
    let users = directory.users.iter_mut().map(|u| ([&u.id, &u.name], &mut u.enabled));
    let apps = directory.principals.iter_mut().map(|p| ([&p.id, &p.app_id], &mut p.enabled));
    let (_, flag) = users.chain(apps).find(|(names, _)| names.iter().any(|name| same(name, id)))?;
    *flag = enabled;
    Some(())
}

pub(crate) fn mailbox(state: &State, user: &str) -> Result<Mailbox, String> {
    Ok(state.items.get(&user_id(state, user)?).map(Mailbox::of).unwrap_or_default())
}

fn user_id(state: &State, name: &str) -> Result<String, String> {
    let user = state.directory.visible().user(name);
    user.map(|user| user.id.clone()).ok_or(format!("no user is {name}"))
}

fn resource_id(state: &State, name: &str) -> Result<String, String> {
    let resource = Resource::find(state.directory.visible(), name);
    resource.map(|resource| resource.app_id).map_err(|_| format!("no resource is {name}"))
}
