//! Which agents may have a sign-in client of their own, and which client that may be.

use std::collections::BTreeMap;

use entraclaw_common::errors::Result;

use super::settings::{Agent, Client, Role};
use super::table::Table;
use crate::oauth::scopes::ScopeSet;

/// An agent that names the `shared` client is left with none of its own.
pub(super) fn check(
    top: &Table<'_>,
    agents: &mut BTreeMap<String, Agent>,
    shared: Option<&Client>,
    admin: Option<&Client>,
) -> Result<()> {
    for (name, table) in top.tables("agents")? {
        let Some(agent) = agents.get_mut(name) else { continue };
        let Some(own) = &agent.login else { continue };
        let is = |other: Option<&Client>| other.is_some_and(|other| other.id() == own.id());
        let (problem, hint) = if agent.role != Role::Person {
            (
                "is for an agent that acts as `user` and has no `app`",
                "remove it: an app's ID goes under [apps], and an agent identity's in `identity`",
            )
        } else if is(admin) {
            (
                "is the same as `admin_client_id`",
                "register another public client, or this agent's tokens would carry the admin scopes",
            )
        } else if Some(own) == shared {
            agent.login = None;
            continue;
        } else if is(shared) {
            (
                "is the ID of `login_app`, which is not a public client",
                "remove it to share that sign-in, or register a public client for this agent",
            )
        } else {
            continue;
        };
        return Err(table.error("client_id", problem, hint));
    }
    Ok(())
}

/// Where people sign in to an agent's own app, that app asks for a token for itself, and Entra then
/// wants it named by its bare client ID. A `user_scope` that was typed stays as it is.
pub(super) fn name_by_guid(agents: &mut BTreeMap<String, Agent>, shared: Option<&Client>) {
    let Some(id) = shared.map(Client::id) else { return };
    for agent in agents.values_mut() {
        if let Role::ForPerson { client, user_scope } = &mut agent.role
            && client.app().is_some_and(|app| app.client_id == id && app.user_scope.is_none())
        {
            *user_scope = match client.identity() {
                Some(_) => ScopeSet::named(id, "access_agent"),
                None => ScopeSet::default_of(id),
            };
        }
    }
}
