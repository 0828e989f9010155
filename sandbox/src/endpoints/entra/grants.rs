//! The token endpoint's grants, other than the two that begin with a person.

use serde_json::Value;

use super::call::Call;
use super::issue::{self, UserTokenRequest};
use super::{authorize, clients, device, scopes, session};
use crate::fixtures::{EXCHANGE_ID, GRAPH_ID};
use crate::tenant::client::{Client, Kind};
use crate::tenant::directory::same;
use crate::tenant::faults::Fault;
use crate::tenant::journal::grant_name;
use crate::tenant::refusal::{Refusal, Result};
use crate::tenant::session::Session;
use crate::tenant::state::State;
use crate::wire::ids;
use crate::wire::jwt::{Claims, claims_of};

const REFRESH_TOKEN_LIFETIME: i64 = 90 * 86_400;

pub(crate) fn redeem(state: &mut State, call: &Call) -> Result<Value> {
    call.require("grant_type")?;
    let name = grant_name(call.form);
    let grant = match name {
        "device_code" => device::redeem,
        "authorization_code" => authorize::redeem,
        "refresh_token" => refresh,
        "password" => password,
        "client_credentials" => client_credentials,
        "on_behalf_of" => on_behalf_of,
        "user_fic" => agent_user,
        _ => return Err(Refusal::new("unsupported_grant_type", 70003, "Unsupported grant type.")),
    };
    if call.has_fault(&Fault::LoopGuard) && name != "device_code" {
        refuse_if_looping(state, call)?;
    }
    let client = clients::authenticate(state, call)?;
    if call.form.get("fmi_path").is_some()
        && (client.kind != Kind::Blueprint || name != "client_credentials")
    {
        return Err(Refusal::request(82008, "Only a blueprint's own request may have fmi_path."));
    }
    grant(state, call, &client)
}

fn refuse_if_looping(state: &mut State, call: &Call) -> Result<()> {
    let form = call.form;
    // Each renewal brings another refresh token, so likeness goes by the user behind it.
    let user = (state.keys.unseal::<Session>(form.text("refresh_token")).map(|s| s.user))
        .or_else(|| claims_of(form.text("assertion")).map(|claims| claims.text("oid").into()));
    let fields = ["grant_type", "client_id", "scope", "fmi_path", "username", "user_id"];
    let key = format!("{:?}", (call.tenant, user, fields.map(|name| form.text(name))));
    state.recent_requests.retain(|_, times| {
        times.retain(|time| call.now - time < 300);
        !times.is_empty()
    });
    let times = state.recent_requests.entry(key).or_default();
    times.push(call.now);
    if times.len() >= 15 {
        return Err(Refusal::grant(
            50196,
            "The server ended the operation: a client request loop.",
        ));
    }
    Ok(())
}

/// Issues to a session what the request's own `scope` and `claims` ask for.
fn silently(state: &mut State, call: &Call, client: &Client, session: Session) -> Result<Value> {
    let scope = call.require("scope")?;
    let requested = scopes::parse_one(state.directory.visible(), scope)?;
    let claims = call.claims_request()?;
    issue::for_user(
        state,
        call,
        UserTokenRequest { client, session, requested, scope, claims, nonce: None },
    )
}

fn refresh(state: &mut State, call: &Call, client: &Client) -> Result<Value> {
    let token = call.require("refresh_token")?;
    let Some(session) = state.keys.unseal::<Session>(token) else {
        return Err(
            Refusal::grant(9002313, "The refresh token is malformed.").suberror("bad_token")
        );
    };
    if session.client != client.app_id {
        let text = "The refresh token was issued to another client.";
        return Err(Refusal::grant(70000, text).suberror("client_mismatch"));
    }
    if session.confidential {
        client.require_authentication()?;
    }
    if state.revoked_refresh_tokens.contains(token) {
        return Err(Refusal::grant(70008, "The refresh token was revoked.").suberror("bad_token"));
    }
    if call.now - session.issued_at > REFRESH_TOKEN_LIFETIME {
        let text = "The refresh token has expired due to inactivity.";
        return Err(Refusal::grant(700082, text).suberror("token_expired"));
    }
    silently(state, call, client, session)
}

fn password(state: &mut State, call: &Call, client: &Client) -> Result<Value> {
    let directory = state.directory.visible();
    client.require_interactive()?;
    client.require_authentication_unless_public(directory)?;
    let user = session::member(directory, call.require("username")?, call.tenant_id())?;
    if user.password.as_deref() != Some(call.require("password")?) {
        return Err(Refusal::grant(50126, "Invalid username or password."));
    }
    let session =
        Session { user: user.id.clone(), serial: state.next_serial(), ..Session::default() };
    silently(state, call, client, session)
}

fn require_tenant(call: &Call) -> Result<&'static str> {
    call.tenant.ok_or_else(|| Refusal::request(50059, "This grant needs a tenant to be named."))
}

fn client_credentials(state: &mut State, call: &Call, client: &Client) -> Result<Value> {
    client.require_authentication()?;
    let tenant = require_tenant(call)?;
    let scope = call.require("scope")?;
    let directory = state.directory.visible();
    let requested = scopes::parse_one(directory, scope).and_then(|requested| {
        if requested.is_default() && !scope.split(' ').any(scopes::is_reserved) {
            return Ok(requested);
        }
        let text = format!("The scope {scope} is not valid. This flow needs <resource>/.default.");
        Err(Refusal::scope(1002012, text))
    })?;
    let resource = &requested.resource;
    let subject = match (&client.kind, &*resource.app_id, call.form.get("fmi_path")) {
        (Kind::Blueprint, EXCHANGE_ID, Some(agent)) => {
            // As in Entra, a wrong agent shows only at the next hop.
            let tenant = ids::sha1(tenant.as_bytes());
            let blueprint = ids::sha1(client.app_id.as_bytes());
            Some(format!("/eid1/c/pub/t/{tenant}/a/{blueprint}/{}", agent.to_ascii_lowercase()))
        }
        (Kind::Blueprint, EXCHANGE_ID, None) => {
            return Err(Refusal::request(82008, "A blueprint's exchange request needs fmi_path."));
        }
        (Kind::Blueprint, GRAPH_ID, None) => None,
        (Kind::Blueprint, ..) => {
            let text = "An agent blueprint may not request this app-only token.";
            return Err(Refusal::unauthorized(82001, text));
        }
        _ => None,
    };
    issue::for_app(state, call, client, resource, subject)
}

fn on_behalf_of(state: &mut State, call: &Call, client: &Client) -> Result<Value> {
    client.require_authentication()?;
    let tenant = require_tenant(call)?;
    if call.require("requested_token_use")? != "on_behalf_of" {
        return Err(Refusal::request(90100, "requested_token_use must be on_behalf_of."));
    }
    let audience = match &client.kind {
        Kind::Ordinary => &client.app_id,
        Kind::Agent { blueprint } => blueprint,
        Kind::Blueprint => {
            return Err(Refusal::unauthorized(
                82002,
                "A blueprint may not act on a user's behalf.",
            ));
        }
    };
    let Some(claims) = state.keys.verify(call.require("assertion")?) else {
        return Err(Refusal::grant(50013, "The assertion failed signature validation."));
    };
    let found = claims.text("aud");
    if !state.directory.visible().app(audience).is_some_and(|app| app.is_named(found)) {
        let text = format!("The assertion's audience is '{found}', and should be '{audience}'.");
        return Err(Refusal::grant(500131, text));
    }
    if !claims.is_current(call.now) {
        return Err(Refusal::grant(500133, "The assertion is not within its valid time range."));
    }
    if !claims.is_delegated() {
        return Err(Refusal::grant(50013, "The assertion is not a user's access token."));
    }
    if claims["tid"] != tenant {
        return Err(Refusal::grant(50013, "The assertion was issued by another tenant."));
    }
    let session = Session {
        user: claims.text("oid").into(),
        mfa: claims.words("amr").contains(&"mfa"),
        device: !claims.text("deviceid").is_empty(),
        acrs: claims.words("acrs").into_iter().map(String::from).collect(),
        serial: issue::serial_of(&claims),
        authenticated_at: claims["auth_time"].as_i64().or(claims["iat"].as_i64()),
        ..Session::default()
    };
    silently(state, call, client, session)
}

fn agent_user(state: &mut State, call: &Call, client: &Client) -> Result<Value> {
    client.require_authentication()?;
    if !matches!(client.kind, Kind::Agent { .. }) {
        return Err(Refusal::unauthorized(70001, "Only an agent identity may use this grant."));
    }
    let credential = state.keys.verify(call.require("user_federated_identity_credential")?);
    let Some(credential) = credential
        .filter(|claims| claims["aud"] == EXCHANGE_ID && claims.client() == client.app_id)
    else {
        return Err(Refusal::grant(
            50013,
            "The user credential is not this agent's exchange token.",
        ));
    };
    if !credential.is_current(call.now) {
        return Err(Refusal::grant(500133, "The user credential has expired."));
    }
    let name = match (call.form.get("user_id"), call.form.get("username")) {
        (Some(id), None) if ids::is_guid(id) => id,
        (None, Some(name)) if !ids::is_guid(name) => name,
        _ => {
            return Err(Refusal::request(
                90100,
                "Send an object ID as user_id, or a UPN as username.",
            ));
        }
    };
    let user = session::member(state.directory.visible(), name, call.tenant_id())?;
    if !user.parent.as_ref().is_some_and(|parent| same(parent, &client.principal_id)) {
        return Err(Refusal::grant(50013, "The user does not belong to this agent identity."));
    }
    let session =
        Session { user: user.id.clone(), serial: state.next_serial(), ..Session::default() };
    silently(state, call, client, session)
}
