//! An agent identity, and its user.

use entraclaw_common::errors::{bad_request, misconfigured};
use serde_json::{Value, json};

use super::graph::{AGENT, Graph, Object, encode, quote};
use super::permissions::{AGENT_USERS, MAKE_AGENT, READ_AGENTS, READ_ME, READ_USERS};
use super::retry::Attempt;
use super::run::{Found, Run, only};
use crate::terminal::failure::Result;

const USERS: &str = "/users/microsoft.graph.agentUser";

pub(super) fn path(id: &str) -> String {
    format!("/servicePrincipals/{id}/{AGENT}")
}

pub(super) fn ensure(run: &Run, name: &str, blueprint: &Value, sponsor: &Value) -> Result<Value> {
    let graph = &run.graph;
    let all = format!("/servicePrincipals/{AGENT}");
    let is_child = |agent: &Value| agent.has("agentIdentityBlueprintId", blueprint.text("appId"));
    let sponsor_name = sponsor.text("userPrincipalName");
    let step = format!("create the agent identity \"{name}\", sponsored by {sponsor_name}");
    let agent = run.create(&step, MAKE_AGENT, &[blueprint], || {
        if let Some(id) = run.context.agent(name).and_then(|agent| agent.identity.as_ref()) {
            let message = format!("[agents.{name}] names {id}, which is no agent of its blueprint");
            let gone =
                misconfigured(message, "correct that entry, or remove it to get a new agent");
            let found = graph.find(READ_AGENTS, &path(id))?.filter(is_child);
            return Ok(found.map_or(Found::Gone(gone), Found::Done));
        }
        let mut named = graph.having(READ_AGENTS, &all, "displayName", name)?;
        named.retain(is_child);
        let body = json!({
            "displayName": name, "agentIdentityBlueprintId": blueprint["appId"],
            "sponsors@odata.bind": [graph.link(&format!("/users/{}", sponsor.id()))],
        });
        let found = only(named, "delete the spare one: entraclawctl provision delete <its ID>")?;
        Ok(found.map_or(Found::ToDo("POST", all.clone(), body), Found::Done))
    })?;
    if agent["accountEnabled"] == false {
        let hint = format!("entraclawctl provision enable {}", agent.id());
        Err(misconfigured(format!("the agent identity \"{name}\" is disabled"), hint))?;
    }
    Ok(agent)
}

/// An agent has one user at most. While planning, `agent` may be empty.
pub(super) fn user_of(graph: &Graph, agent: &str) -> Attempt<Option<Value>> {
    if agent.is_empty() {
        return Ok(None);
    }
    let filter = encode(&format!("identityParentId eq {}", quote(agent)));
    let path = format!("{USERS}?$select=id,userPrincipalName,identityParentId&$filter={filter}");
    // Checked again, since `delete` removes whatever is found.
    Ok(graph.list(AGENT_USERS, &path)?.into_iter().find(|user| user.has("identityParentId", agent)))
}

/// `<name>@<the tenant's default domain>`.
pub(super) fn default_username(graph: &Graph, name: &str) -> Attempt<String> {
    let tenants = graph.list(READ_ME, "/organization?$select=verifiedDomains")?;
    let mut domains = tenants.iter().flat_map(|tenant| tenant.items("verifiedDomains"));
    let domain = domains.find(|domain| domain["isDefault"] == true).ok_or_else(|| {
        bad_request("the tenant has no default domain", "name the agent's user with --user")
    })?;
    Ok(format!("{name}@{}", domain.text("name")))
}

pub(super) fn ensure_user(run: &Run, name: &str, username: &str, agent: &Value) -> Result<Value> {
    // Not `after` the agent, so that a name that is taken stops the plan.
    run.ensure(&format!("create the agent's user {username}"), AGENT_USERS, &[], || {
        if let Some(user) = user_of(&run.graph, agent.id())? {
            return Ok(Found::Done(user));
        }
        let holder = run.graph.find(READ_USERS, &format!("/users/{}", encode(username)))?;
        if let Some(holder) = holder {
            // It may have replicated since the look above.
            let ours = user_of(&run.graph, agent.id())?.filter(|user| user.id() == holder.id());
            let taken = bad_request("another user has that name", "choose one with --user");
            return Ok(Found::Done(ours.ok_or(taken)?));
        }
        let body = json!({
            "accountEnabled": true, "displayName": name, "userPrincipalName": username,
            "mailNickname": username.split('@').next(), "identityParentId": agent.id(),
        });
        Ok(Found::ToDo("POST", USERS.into(), body))
    })
}
