//! How a session begins: who may sign in, and what they consent to.

use super::call::Call;
use super::scopes::{self, RequestedScopes};
use crate::fixtures::TENANT_ID;
use crate::tenant::client::Client;
use crate::tenant::directory::{Directory, Permission, User, same};
use crate::tenant::refusal::{Refusal, Result};
use crate::tenant::session::{Session, SignIn};
use crate::tenant::state::State;

pub(crate) const NEEDS_AN_ADMIN: u32 = 90094;

pub(crate) fn begin(directory: &Directory, call: &Call, client: Client) -> Result<SignIn> {
    client.require_interactive()?;
    let scope = call.require("scope")?;
    for requested in scopes::parse(directory, scope)? {
        requested.check_not_own_uri(&client)?;
        let Some(app) = directory.app(&requested.resource.app_id) else { continue };
        let unknown = requested.names.iter().find(|name| app.scope(name).is_none());
        if let Some(name) = unknown.filter(|_| !requested.is_default()) {
            let text = format!("The scope '{name}' does not exist on {}.", app.display_name);
            return Err(Refusal::scope(70011, text));
        }
    }
    let claims = call.claims_request()?;
    Ok(SignIn { client, tenant: call.tenant, scope: scope.into(), claims })
}

/// The person agrees: records their consent, and does whatever step-up was asked for.
pub(crate) fn approve(sign_in: &SignIn, state: &mut State, user: &str) -> Result<Session> {
    let directory = state.directory.visible();
    let user = member(directory, user, sign_in.tenant.unwrap_or(TENANT_ID))?;
    if user.parent.is_some() {
        return Err(Refusal::grant(50126, "An agent's user account cannot sign in."));
    }
    let user = user.id.clone();
    let mut consents = Vec::new();
    for requested in scopes::parse(directory, &sign_in.scope)? {
        if requested.granted(directory, &sign_in.client, &user).is_err() {
            let missing = missing(&sign_in.client, directory, &requested, &user)?;
            consents.push((missing, requested.resource.app_id));
        }
    }
    for (scopes, resource) in consents {
        let client = &sign_in.client.app_id;
        state.directory.change(|all| all.consent(client, &resource, Some(&user), &scopes));
    }
    Ok(Session {
        user,
        mfa: sign_in.claims.policy || !sign_in.claims.acrs.is_empty(),
        acrs: sign_in.claims.acrs.clone(),
        serial: state.next_serial(),
        ..Session::default()
    })
}

pub(crate) fn consent_for_all(state: &mut State, client: &Client, scope: &str) -> Result<()> {
    for requested in scopes::parse(state.directory.visible(), scope)? {
        let meant = meant(client, state.directory.visible(), &requested);
        let names: Vec<_> = meant.iter().map(|scope| scope.value.clone()).collect();
        let resource = &requested.resource.app_id;
        state.directory.change(|all| all.consent(&client.app_id, resource, None, &names));
    }
    Ok(())
}

/// The scopes that a request stands for. `.default` means those the app registered.
fn meant<'a>(
    client: &Client,
    directory: &'a Directory,
    requested: &RequestedScopes,
) -> Vec<&'a Permission> {
    let resource = &requested.resource.app_id;
    let registered: Vec<_> = (directory.app(&client.app_id).into_iter())
        .flat_map(|app| &app.required_resource_access)
        .flat_map(|required| &required.resource_access)
        .map(|access| &access.id)
        .collect();
    (directory.app(resource).into_iter())
        .flat_map(|app| &app.api.oauth2_permission_scopes)
        .filter(|scope| {
            requested.names.iter().any(|name| same(name, &scope.value))
                || requested.is_default() && registered.contains(&&scope.id)
        })
        .collect()
}

/// The scopes that the person must consent to.
fn missing(
    client: &Client,
    directory: &Directory,
    requested: &RequestedScopes,
    user: &str,
) -> Result<Vec<String>> {
    let resource = &requested.resource.app_id;
    let held = directory.scopes(&client.app_id, resource, user);
    let mut missing = meant(client, directory, requested);
    missing.retain(|scope| !held.iter().any(|name| same(name, &scope.value)));
    if missing.is_empty() {
        let text = format!("The client has registered no permission for {resource}.");
        return Err(Refusal::client(650057, text));
    }
    if let Some(scope) = missing.iter().find(|scope| scope.consent.as_deref() == Some("Admin")) {
        let text = format!("An administrator must grant the scope '{}'.", scope.value);
        return Err(Refusal::new("access_denied", NEEDS_AN_ADMIN, text));
    }
    Ok(missing.iter().map(|scope| scope.value.clone()).collect())
}

/// A user who may get tokens in `tenant`.
pub(crate) fn member<'a>(directory: &'a Directory, user: &str, tenant: &str) -> Result<&'a User> {
    match directory.user(user) {
        None => Err(Refusal::grant(50034, "The user account does not exist in the directory.")),
        Some(user) if !user.enabled => Err(Refusal::grant(50057, "The user account is disabled.")),
        Some(user) if tenant != TENANT_ID && user.guest_id.is_none() => {
            Err(Refusal::grant(50020, format!("The user does not exist in tenant '{tenant}'.")))
        }
        Some(user) => Ok(user),
    }
}
