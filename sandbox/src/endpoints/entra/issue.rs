//! What goes into a token, and into the reply that carries it.

use base64::prelude::*;
use serde_json::{Value, json};

use super::access::{conditional_access, refuse_if_blocked, sign_in_frequency};
use super::call::Call;
use super::scopes::{self, RequestedScopes, Resource};
use super::session;
use crate::fixtures::{GRAPH_ID, TENANT_ID};
use crate::tenant::authority::issuer;
use crate::tenant::client::{Client, Kind};
use crate::tenant::directory::User;
use crate::tenant::faults::Fault;
use crate::tenant::refusal::{Refusal, Result};
use crate::tenant::session::{ClaimsRequest, Session};
use crate::tenant::state::State;
use crate::wire::ids;
use crate::wire::jwt::Claims;

/// The directory role that an admin's Graph tokens carry.
pub(crate) const GLOBAL_ADMINISTRATOR: &str = "62e90394-69f5-4237-9190-012177145e10";

/// An access token before it is signed.
pub(crate) struct UnsignedToken<'a> {
    pub(crate) tenant: &'a str,
    pub(crate) client: &'a Client,
    pub(crate) resource: &'a Resource,
    /// Absent for an app-only token.
    pub(crate) user: Option<(&'a User, &'a Session)>,
    /// Scopes for a user, roles for an app.
    pub(crate) permissions: &'a [String],
    pub(crate) cae: bool,
    pub(crate) lifetime: i64,
}

impl UnsignedToken<'_> {
    pub(crate) fn claims(&self, state: &mut State) -> Value {
        let client = self.client;
        let v2 = self.resource.v2;
        let expires = state.now() + self.lifetime;
        // A token minted as already expired must still have begun before it ended.
        let issued = if self.lifetime > 0 { state.now() } else { expires - 3600 };
        let id = [state.next_serial().to_be_bytes(), ids::random()].concat();
        let mut claims = json!({
            "aud": if v2 { &self.resource.app_id } else { &self.resource.name },
            "iss": issuer(&state.url, self.tenant, v2),
            "iat": issued, "nbf": issued, "exp": expires,
            "tid": self.tenant, "ver": if v2 { "2.0" } else { "1.0" },
            "uti": BASE64_URL_SAFE_NO_PAD.encode(id),
            // Entra's own opaque claims, here only to give tokens their usual size.
            "aio": ids::random_text::<120>(), "rh": ids::random_text::<42>(),
        });
        claims[if v2 { "azp" } else { "appid" }] = json!(client.app_id);
        claims[if v2 { "azpacr" } else { "appidacr" }] =
            json!((client.auth_method as u8).to_string());
        if !v2 {
            claims["app_displayname"] = json!(client.name);
        }
        if self.cae {
            claims["xms_cc"] = json!(["cp1"]);
        }
        match self.user {
            Some((user, session)) => self.add_user(&mut claims, user, session),
            None => {
                claims["idtyp"] = json!("app");
                claims["oid"] = json!(client.principal_id);
                claims["sub"] = json!(client.principal_id);
                if !self.permissions.is_empty() {
                    claims["roles"] = json!(self.permissions);
                }
            }
        }
        if let Kind::Agent { blueprint } = &client.kind {
            claims["xms_par_app_azp"] = json!(blueprint);
            if self.user.is_none() && self.permissions.is_empty() {
                claims["scp"] = json!("/");
            }
            claims["xms_act_fct"] = json!("3 9 11");
            claims["xms_sub_fct"] = json!(match self.user {
                None => "9 3 11",
                Some((user, _)) if user.parent.is_some() => "13 2",
                Some(_) => "3 2",
            });
        }
        claims
    }

    fn add_user(&self, claims: &mut Value, user: &User, session: &Session) {
        claims["idtyp"] = json!("user");
        claims["oid"] = json!(object_id(user, self.tenant));
        claims["sub"] = json!(ids::sha256(format!("{} {}", user.id, self.resource.app_id)));
        claims["name"] = json!(user.display_name);
        claims["scp"] = json!(self.permissions.join(" "));
        let names: &[_] =
            if self.resource.v2 { &["preferred_username"] } else { &["upn", "unique_name"] };
        for name in names {
            claims[name] = json!(user.name);
        }
        if user.admin && self.resource.app_id == GRAPH_ID && self.tenant == TENANT_ID {
            claims["wids"] = json!([GLOBAL_ADMINISTRATOR]);
        }
        if session.mfa {
            claims["amr"] = json!(["pwd", "mfa"]);
        } else if !self.resource.v2 {
            claims["amr"] = json!(["pwd"]);
        }
        if let Some(time) = session.authenticated_at {
            claims["auth_time"] = json!(time);
        }
        if session.device {
            claims["deviceid"] = json!(ids::derived_guid(&format!("device {}", user.id)));
        }
        if !session.acrs.is_empty() {
            claims["acrs"] = json!(session.acrs);
        }
    }
}

/// Where a token comes in the order of issue. One whose `uti` was overridden comes last.
pub(crate) fn serial_of(claims: &Value) -> u64 {
    let id = BASE64_URL_SAFE_NO_PAD.decode(claims.text("uti")).unwrap_or_default();
    id.first_chunk().map_or(u64::MAX, |serial| u64::from_be_bytes(*serial))
}

pub(crate) fn sign(state: &mut State, claims: &Value) -> String {
    let token = state.keys.sign(claims);
    state.journal.secret(token)
}

fn object_id<'a>(user: &'a User, tenant: &str) -> &'a str {
    user.guest_id.as_ref().filter(|_| tenant != TENANT_ID).unwrap_or(&user.id)
}

/// A request for a user's token, whichever grant it came by.
pub(crate) struct UserTokenRequest<'a> {
    pub(crate) client: &'a Client,
    pub(crate) session: Session,
    pub(crate) requested: RequestedScopes,
    /// The whole `scope` parameter, for its reserved scopes.
    pub(crate) scope: &'a str,
    pub(crate) claims: ClaimsRequest,
    pub(crate) nonce: Option<&'a str>,
}

pub(crate) fn for_user(state: &mut State, call: &Call, ask: UserTokenRequest) -> Result<Value> {
    let UserTokenRequest { client, mut session, requested, scope, claims: asked, nonce } = ask;
    let tenant = call.tenant_id();
    let resource = &requested.resource;
    let directory = state.directory.visible();
    if directory.user(&session.user).is_none() {
        let text = format!(
            "The user account {{EUII Hidden}} has been deleted from the {tenant} directory. To sign \
             into this application, the account must be added to the directory."
        );
        return Err(Refusal::grant(500341, text));
    }
    let user = session::member(directory, &session.user, tenant)?.clone();
    requested.check_not_own_uri(client)?;
    let is_agent = matches!(client.kind, Kind::Agent { .. });
    if is_agent && !requested.is_default() && call.has_fault(&Fault::DefaultScopeOnly) {
        let text = "The provided value for the input parameter 'scope' is not valid.";
        return Err(Refusal::scope(70011, text));
    }
    if state.sign_ins_revoked_through.get(&user.id).is_some_and(|last| session.serial <= *last) {
        let text = "The grant was revoked. The user must sign in again.";
        return Err(Refusal::grant(50173, text).suberror("bad_token"));
    }
    if session.authenticated_at.is_none() {
        let last = state.browser_sessions.entry(user.id.clone()).or_insert(call.now);
        if session.mfa || sign_in_frequency(call).is_some() {
            *last = call.now;
        }
        session.authenticated_at = Some(*last);
    }
    conditional_access(call, &session, &asked)?;
    let mut granted = requested.granted(directory, client, &user.id)?;
    if resource.app_id == GRAPH_ID {
        granted.retain(|name| !scopes::is_reserved(name));
        granted.extend(["profile", "openid", "email"].map(String::from));
    }
    let stale = ["User.Read".to_owned()];
    let is_stale = resource.app_id == GRAPH_ID && call.faults.contains(&Fault::StaleConsent);

    let (lifetime, mut reply) = timing(call, asked.cae);
    let subject = Some((&user, &session));
    let unsigned = UnsignedToken {
        tenant,
        client,
        resource,
        user: subject,
        permissions: if is_stale { &stale } else { &granted },
        cae: asked.cae,
        lifetime,
    };
    let claims = unsigned.claims(state);
    reply["access_token"] = json!(sign(state, &claims));
    let qualified = granted.iter().map(|name| match &*resource.name {
        prefix if prefix == GRAPH_ID || scopes::is_reserved(name) => name.clone(),
        prefix => format!("{prefix}/{name}"),
    });
    reply["scope"] = json!(qualified.collect::<Vec<_>>().join(" "));

    let renewing = call.form.text("grant_type") == "refresh_token";
    // An agent's user repeats its hop, since no source shows it getting a refresh token.
    if (renewing || scopes::includes(scope, "offline_access")) && user.parent.is_none() {
        let renewed = Session {
            client: client.app_id.clone(),
            confidential: client.require_authentication().is_ok(),
            serial: state.next_serial(),
            issued_at: call.now,
            ..session
        };
        let token = state.keys.seal(&renewed);
        reply["refresh_token"] = json!(state.journal.secret(token));
    }
    if scopes::includes(scope, "openid") {
        let mut claims = json!({
            "aud": client.app_id, "iss": issuer(&state.url, tenant, true), "ver": "2.0",
            "iat": call.now, "nbf": call.now, "exp": call.now + 3600,
            "sub": ids::sha256(format!("{} {}", user.id, client.app_id)), "tid": tenant,
        });
        if scopes::includes(scope, "profile") {
            claims["oid"] = json!(object_id(&user, tenant));
            claims["name"] = json!(user.display_name);
            claims["preferred_username"] = json!(user.name);
        }
        if let Some(nonce) = nonce {
            claims["nonce"] = json!(nonce);
        }
        reply["id_token"] = json!(sign(state, &claims));
    }
    if call.form.get("client_info") == Some("1") {
        let info = json!({"uid": user.id, "utid": TENANT_ID});
        reply["client_info"] = json!(BASE64_URL_SAFE_NO_PAD.encode(info.to_string()));
    }
    Ok(reply)
}

/// An app-only token. `subject` takes the place of the usual `sub`.
pub(crate) fn for_app(
    state: &mut State,
    call: &Call,
    client: &Client,
    resource: &Resource,
    subject: Option<String>,
) -> Result<Value> {
    refuse_if_blocked(call)?;
    let cae = call.claims_request()?.cae;
    let mut roles = state.directory.visible().roles(&client.app_id, &resource.app_id);
    if client.kind == Kind::Blueprint && resource.app_id == GRAPH_ID {
        roles.push("AgentIdentity.CreateAsManager".into());
    }
    let (lifetime, mut reply) = timing(call, cae);
    let tenant = call.tenant_id();
    let unsigned =
        UnsignedToken { tenant, client, resource, user: None, permissions: &roles, cae, lifetime };
    let mut claims = unsigned.claims(state);
    if let Some(subject) = subject {
        claims["sub"] = json!(subject);
    }
    reply["access_token"] = json!(sign(state, &claims));
    Ok(reply)
}

/// A token's lifetime, and the start of a reply that states it.
fn timing(call: &Call, cae: bool) -> (i64, Value) {
    let chosen = call.faults.iter().rev().find_map(|fault| match fault {
        Fault::Lifetime { seconds, refresh_in } => Some((*seconds, *refresh_in)),
        _ => None,
    });
    let usual = if cae { (86_399, Some(43_199)) } else { (3599, None) };
    let (seconds, refresh_in) = chosen.unwrap_or(usual);
    let mut reply =
        json!({"token_type": "Bearer", "expires_in": seconds, "ext_expires_in": seconds});
    if let Some(refresh_in) = refresh_in {
        reply["refresh_in"] = json!(refresh_in);
    }
    (seconds.into(), reply)
}
