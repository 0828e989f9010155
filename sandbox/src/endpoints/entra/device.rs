//! The device-code flow, and the page where a code is entered.

use serde_json::{Value, json};

use super::call::Call;
use super::issue::{self, UserTokenRequest};
use super::{pages, scopes, session};
use crate::tenant::client::Client;
use crate::tenant::directory::same;
use crate::tenant::faults::Fault;
use crate::tenant::refusal::{Refusal, Result};
use crate::tenant::session::{ClaimsRequest, DeviceCode};
use crate::tenant::state::{Approval, State};
use crate::wire::http::{Reply, Request};
use crate::wire::ids;

pub(crate) fn begin(state: &mut State, call: &Call) -> Result<Value> {
    let directory = state.directory.visible();
    let client = Client::find(directory, call.require("client_id")?, call.tenant)?;
    let sign_in = session::begin(directory, call, client)?;
    scopes::parse_one(directory, &sign_in.scope)?;

    // Expired codes stay a while, so that a late poll hears why it failed.
    state.device_codes.retain(|_, code| call.now < code.expires_at + 86_400);
    let letters = b"BCDFGHJKLMNPQRSTVWXZ23456789";
    let user_code: String = ids::random::<9>()
        .iter()
        .map(|n| letters[usize::from(*n) % letters.len()] as char)
        .collect();
    let device_code = state.journal.secret(ids::random_text::<96>());
    let page = format!("{}/devicelogin", state.origin(call.request));
    let reply = json!({
        "device_code": device_code, "user_code": user_code, "verification_uri": page,
        "expires_in": state.device_lifetime, "interval": state.device_interval,
        "message": format!("To sign in, open {page} and enter the code {user_code}."),
    });
    let expires_at = call.now + i64::from(state.device_lifetime);
    let code = DeviceCode { sign_in, user_code, expires_at, decision: None };
    state.device_codes.insert(device_code, code);
    Ok(reply)
}

pub(crate) fn redeem(state: &mut State, call: &Call, client: &Client) -> Result<Value> {
    client.require_authentication_unless_public(state.directory.visible())?;
    // MSAL also sends it as `code`, the older name.
    let key =
        call.require("device_code").or_else(|missing| call.form.get("code").ok_or(missing))?;
    let unknown = || Refusal::new("bad_verification_code", 70018, "The device code is not valid.");
    let code = (state.device_codes.get(key))
        .filter(|code| code.sign_in.client.app_id == client.app_id)
        .filter(|code| code.sign_in.tenant == call.tenant)
        .ok_or_else(unknown)?;
    if code.expires_at <= call.now {
        return Err(Refusal::new("expired_token", 70020, "The device code has expired."));
    }
    let user_code = code.user_code.clone();
    if state.approval != Approval::Manual {
        let user = (state.approval == Approval::Auto).then(|| state.default_user.clone());
        decide(state, &user_code, user.as_deref());
    }
    let Some(decision) = state.device_codes.get_mut(key).and_then(|code| code.decision.take())
    else {
        return Err(Refusal::new(
            "authorization_pending",
            70016,
            "The user has not signed in yet.",
        ));
    };
    let sign_in = state.device_codes.remove(key).ok_or_else(unknown)?.sign_in;
    let mut session = decision?;
    if call.has_fault(&Fault::DeviceCodeBlocked) {
        return Err(Refusal::grant(530035, "Access has been blocked by security defaults."));
    }
    session.by_device_code = true;
    // The person was there to be asked.
    session.mfa |= call.has_fault(&Fault::RequireMfa);
    let scope = &sign_in.scope;
    let requested = scopes::parse_one(state.directory.visible(), scope)?;
    let cae = sign_in.claims.cae || call.claims_request()?.cae;
    let claims = ClaimsRequest { cae, ..sign_in.claims.clone() };
    issue::for_user(
        state,
        call,
        UserTokenRequest { client, session, requested, scope, claims, nonce: None },
    )
}

/// Signs `user` in for a waiting code, or with no user declines it. `None` if no such code waits.
pub(crate) fn decide(state: &mut State, user_code: &str, user: Option<&str>) -> Option<Result<()>> {
    let now = state.now();
    let (key, code) = state.device_codes.iter().find(|(_, code)| {
        same(&code.user_code, user_code.trim()) && code.decision.is_none() && now < code.expires_at
    })?;
    let key = key.clone();
    let sign_in = code.sign_in.clone();
    let decision = match user {
        Some(user) => session::approve(&sign_in, state, user),
        None => Err(Refusal::new("authorization_declined", 65004, "The user declined to sign in.")),
    };
    state.device_codes.get_mut(&key)?.decision = Some(decision.clone());
    Some(decision.map(drop))
}

pub(crate) fn page(state: &mut State, request: &Request) -> Reply {
    let form = request.form();
    let code = form.text("user_code");
    if request.method != "POST" {
        return Reply::html(200, pages::device(state.directory.visible(), code, None));
    }
    match decide(state, code, form.get("user")) {
        Some(Ok(())) => Reply::html(200, pages::notice("Signed in", "You can close this page.")),
        Some(Err(refusal)) => Reply::html(200, pages::notice("Not signed in", &refusal.summary())),
        None => {
            let problem = Some("No sign-in is waiting for that code. Check it and try again.");
            Reply::html(400, pages::device(state.directory.visible(), code, problem))
        }
    }
}
