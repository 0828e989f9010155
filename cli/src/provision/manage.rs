//! Lists, disables, enables and deletes agent identities.

use entraclaw_common::errors::bad_request;
use entraclaw_common::tenant::is_guid;
use serde_json::{Value, json};

use super::admin::Admin;
use super::context::Context;
use super::graph::{AGENT, Graph, Object};
use super::identity;
use super::permissions::{AGENT_USERS, DELETE_AGENT, READ_AGENTS, SWITCH_AGENT};
use super::run::{Applied, Found, Run};
use crate::terminal::failure::Result;

const LIST: &str = "`entraclawctl provision list` shows the tenant's agents and their IDs";

/// An agent identity in the tenant. Graph may leave out its name and its blueprint.
#[derive(serde::Serialize)]
pub(crate) struct Listed<'a> {
    pub(crate) name: Option<String>,
    pub(crate) identity: String,
    pub(crate) blueprint: Option<String>,
    pub(crate) enabled: bool,
    /// The entries of [agents] that use it.
    pub(crate) agents: Vec<&'a str>,
}

pub(crate) fn list(context: &Context) -> Result<Vec<Listed<'_>>> {
    let admin = Admin::sign_in(context, &[READ_AGENTS])?;
    let graph = Graph { admin, url: context.settings.graph_url.clone() };
    let found =
        context.retry(|| graph.list(READ_AGENTS, &format!("/servicePrincipals/{AGENT}")))?;
    let describe = |agent: &Value| Listed {
        name: agent["displayName"].as_str().map(String::from),
        identity: agent.id().into(),
        blueprint: agent["agentIdentityBlueprintId"].as_str().map(String::from),
        enabled: agent["accountEnabled"] != false,
        agents: entries(context, agent.id()),
    };
    Ok(found.iter().map(describe).collect())
}

/// `agent` is an entry of [agents], or an identity's ID. Returns the ID.
pub(crate) fn set_enabled(
    context: &Context,
    agent: &str,
    enabled: bool,
) -> Result<Option<Applied<String>>> {
    let id = identity_of(context, agent)?;
    let verb = if enabled { "enable" } else { "disable" };
    let run = Run::begin(context, &[READ_AGENTS, SWITCH_AGENT])?;
    let step = format!("{verb} {}", title(&run, &id)?);
    let path = identity::path(&id);
    let look = || {
        let agent = run.graph.find(READ_AGENTS, &path)?;
        let agent = agent.ok_or_else(|| bad_request("the tenant has no such agent", LIST))?;
        Ok(match agent["accountEnabled"] == enabled {
            true => Found::Done(agent),
            false => Found::ToDo("PATCH", path.clone(), json!({ "accountEnabled": enabled })),
        })
    };
    if run.plan_and_apply(|| run.ensure(&step, SWITCH_AGENT, &[], look))?.is_none() {
        return Ok(None);
    }
    context.drop_tokens(&id)?;
    run.finish(id).map(Some)
}

/// `agent` is an entry of [agents], or an identity's ID. Returns the ID.
pub(crate) fn delete(context: &Context, agent: &str) -> Result<Option<Applied<String>>> {
    let id = identity_of(context, agent)?;
    let run = Run::begin(context, &[READ_AGENTS, DELETE_AGENT, AGENT_USERS])?;
    let title = title(&run, &id)?;
    let path = identity::path(&id);
    let remove = |path: Option<String>| match path {
        Some(path) => Found::ToDo("DELETE", path, Value::Null),
        None => Found::Done(json!({})),
    };
    let steps = || {
        run.ensure("delete the agent's user, with its mail and files", AGENT_USERS, &[], || {
            let user = identity::user_of(&run.graph, &id)?;
            Ok(remove(user.map(|user| format!("/users/{}", user.id()))))
        })?;
        run.ensure(&format!("delete {title}"), DELETE_AGENT, &[], || {
            Ok(remove(run.graph.find(READ_AGENTS, &path)?.map(|_| path.clone())))
        })?;
        entries(context, &id).iter().try_for_each(|name| {
            let step = format!("remove [agents.{name}] from config.toml");
            run.edit(&step, |config| config.remove("agents", name))
        })
    };
    if run.plan_and_apply(steps)?.is_none() {
        return Ok(None);
    }
    context.drop_tokens(&id)?;
    run.finish(id).map(Some)
}

fn identity_of(context: &Context, agent: &str) -> Result<String> {
    let named = context.agent(agent).and_then(|agent| agent.identity.clone());
    let id = named.or_else(|| is_guid(agent).then(|| agent.to_lowercase()));
    let message = format!("config.toml has no [agents.{agent}] with an `identity`");
    Ok(id.ok_or_else(|| bad_request(message, LIST))?)
}

/// With its name in the tenant, so that a wrong ID shows before the question is answered.
fn title(run: &Run, id: &str) -> Result<String> {
    let found = run.context.retry(|| run.graph.find(READ_AGENTS, &identity::path(id)))?;
    let name = found.map(|agent| format!("\"{}\", ", agent.text("displayName")));
    Ok(format!("the agent identity {}{id}", name.unwrap_or_default()))
}

/// The entries of [agents] that use this identity.
fn entries<'a>(context: &'a Context, id: &str) -> Vec<&'a str> {
    let uses = |identity: &String| identity.eq_ignore_ascii_case(id);
    let agents = context.agents.iter().filter(|agent| agent.identity.as_ref().is_some_and(uses));
    agents.map(|agent| agent.name.as_str()).collect()
}
