//! Writes to delegated grants and app role assignments.

use serde_json::json;

use super::call::{Call, Error, Result, Written};
use crate::fixtures::GRAPH_ID;
use crate::tenant::directory::{Assignment, Directory, Grant, Principal, same};
use crate::wire::ids;
use crate::wire::jwt::Claims;

const GRANTS: &[&str] = &["DelegatedPermissionGrant.ReadWrite.All"];
const ROLES: &[&str] = &["AppRoleAssignment.ReadWrite.All"];

/// Some of the Graph permissions that no agent may hold.
const NEVER: &[&str] = &[
    "Directory.ReadWrite.All",
    "Directory.AccessAsUser.All",
    "User.ReadWrite.All",
    "Group.ReadWrite.All",
    "DelegatedPermissionGrant.ReadWrite.All",
    "RoleManagement.ReadWrite.Directory",
];
/// Those that it may hold only on a user's behalf.
const NEVER_AS_ROLE: &[&str] = &[
    "Application.ReadWrite.All",
    "Files.Read.All",
    "Sites.Read.All",
    "Chat.Read.All",
    "Calendars.Read",
];

pub(super) fn create(call: &Call, to: &mut Directory) -> Result<Written> {
    call.may_write(GRANTS)?;
    let client = call.principal(call.require("clientId")?)?;
    let resource = call.principal(call.require("resourceId")?)?;
    let consent_type = call.require("consentType")?;
    let principal_id = match (consent_type, call.body.text("principalId")) {
        ("AllPrincipals", "") => None,
        ("Principal", id) if ids::is_guid(id) => Some(call.user(id)?.id.clone()),
        _ => {
            return Err(Error::bad("Give Principal and a principalId, or AllPrincipals and none."));
        }
    };
    let scope = call.require("scope")?;
    check_grantable(call, client, resource, scope, NEVER)?;
    let key = (&client.id, &resource.id, &principal_id);
    if to.grants.iter().any(|old| (&old.client_id, &old.resource_id, &old.principal_id) == key) {
        return Err(Error::duplicate("Permission entry"));
    }
    let grant = Grant {
        id: ids::random_text::<32>(),
        client_id: client.id.clone(),
        consent_type: consent_type.into(),
        principal_id,
        resource_id: resource.id.clone(),
        scope: scope.into(),
    };
    let view = json!(grant);
    to.grants.push(grant);
    Ok(Written::Created(view))
}

/// The new `scope` replaces the old.
pub(super) fn update(call: &Call, to: &mut Directory, id: &str) -> Result<Written> {
    let index = writable(call, to, id)?;
    let grant = &mut to.grants[index];
    call.properties(&["scope"])?;
    let scope = call.require("scope")?;
    let client = call.principal(&grant.client_id)?;
    let resource = call.principal(&grant.resource_id)?;
    check_grantable(call, client, resource, scope, NEVER)?;
    grant.scope = scope.into();
    Ok(Written::Done)
}

pub(super) fn delete(call: &Call, to: &mut Directory, id: &str) -> Result<Written> {
    let index = writable(call, to, id)?;
    to.grants.remove(index);
    Ok(Written::Done)
}

fn writable(call: &Call, to: &Directory, id: &str) -> Result<usize> {
    call.may_write(GRANTS)?;
    let position = |directory: &Directory| directory.grants.iter().position(|grant| grant.id == id);
    position(call.seen).and(position(to)).ok_or_else(|| Error::missing(id))
}

pub(super) fn assign(call: &Call, to: &mut Directory, id: &str) -> Result<Written> {
    call.may_write(ROLES)?;
    if call.seen.principal(id).is_none() && to.principal(id).is_some() {
        return Err(Error::bad("Not a valid reference update."));
    }
    let client = call.principal(id)?;
    if !same(call.require("principalId")?, id) {
        return Err(Error::bad("principalId must be the service principal in the path."));
    }
    let resource = call.principal(call.require("resourceId")?)?;
    let role_id = call.require("appRoleId")?;
    let mut roles = call.seen.app(&resource.app_id).into_iter().flat_map(|app| &app.app_roles);
    let Some(role) = roles.find(|role| same(&role.id, role_id)) else {
        return Err(Error::bad("The permission being assigned is not a role of the resource."));
    };
    check_grantable(call, client, resource, &role.value, &[NEVER, NEVER_AS_ROLE].concat())?;
    let key = (&client.id, &resource.id, &role.id);
    if to.assignments.iter().any(|a| (&a.principal_id, &a.resource_id, &a.app_role_id) == key) {
        return Err(Error::bad("Permission being assigned already exists on the object"));
    }
    let assignment = Assignment {
        id: ids::random_text::<32>(),
        principal_id: client.id.clone(),
        resource_id: resource.id.clone(),
        app_role_id: role.id.clone(),
    };
    let view = json!(assignment);
    to.assignments.push(assignment);
    Ok(Written::Created(view))
}

pub(super) fn unassign(call: &Call, to: &mut Directory, id: &str) -> Result<Written> {
    call.may_write(ROLES)?;
    let position = |all: &Directory| all.assignments.iter().position(|one| one.id == id);
    let index = position(call.seen).and(position(to)).ok_or_else(|| Error::missing(id))?;
    to.assignments.remove(index);
    Ok(Written::Done)
}

fn check_grantable(
    call: &Call,
    client: &Principal,
    resource: &Principal,
    names: &str,
    forbidden: &[&str],
) -> Result<()> {
    let agentic = client.blueprint.is_some() || call.seen.is_blueprint(&client.app_id);
    match names.split(' ').find(|name| forbidden.iter().any(|never| same(never, name))) {
        Some(name) if agentic && resource.app_id == GRAPH_ID => {
            Err(Error::bad(format!("The permission {name} cannot be granted to an agent.")))
        }
        _ => Ok(()),
    }
}
