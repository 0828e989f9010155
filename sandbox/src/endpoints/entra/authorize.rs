//! The authorization-code flow.

use serde_json::{Value, json};
use url::Url;

use super::call::Call;
use super::issue::{self, UserTokenRequest};
use super::{access, pages, scopes, session};
use crate::tenant::client::Client;
use crate::tenant::directory::{Directory, Platform};
use crate::tenant::faults::Fault;
use crate::tenant::refusal::{Refusal, Result};
use crate::tenant::session::{ClaimsRequest, Code};
use crate::tenant::state::{Approval, State};
use crate::wire::callback::Callback;
use crate::wire::http::{Reply, Request};
use crate::wire::ids;

/// Whether a program stands in for the browser, and wants the callback described.
pub(crate) fn wants_json(request: &Request) -> bool {
    request.header("accept") == "application/json"
}

/// An `Err` is shown to the person, since no redirect URI can be trusted with it yet.
pub(crate) fn answer(state: &mut State, call: &Call) -> Result<Reply> {
    let form = call.form;
    let directory = state.directory.visible();
    let client = Client::find(directory, call.require("client_id")?, call.tenant)?;
    let redirect_uri = call.require("redirect_uri")?;
    let platform = platform_of(directory, &client, redirect_uri)?;

    let fields = match decide(state, call, client.clone(), platform) {
        Ok(Some(code)) => vec![("code", code), ("session_state", ids::random_guid())],
        Ok(None) => {
            let page = pages::sign_in(state.directory.visible(), &client.name, call.request, form);
            return Ok(Reply::html(200, page));
        }
        // The only way back from "Need admin approval" says no more than a press of Cancel.
        Err(refusal) if refusal.code == session::NEEDS_AN_ADMIN => {
            vec![("error", "access_denied".into()), ("error_subcode", "cancel".into())]
        }
        Err(refusal) => vec![("error_description", refusal.summary()), ("error", refusal.error)],
    };
    Ok(send_back(call, redirect_uri, fields))
}

/// The admin-consent endpoint. Whoever opens it is taken for an admin who agrees.
pub(crate) fn admin_consent(state: &mut State, call: &Call) -> Result<Reply> {
    let directory = state.directory.visible();
    let client = Client::find(directory, call.require("client_id")?, call.tenant)?;
    let redirect_uri = call.require("redirect_uri")?;
    let scope = call.require("scope")?;
    platform_of(directory, &client, redirect_uri)?;
    session::consent_for_all(state, &client, scope)?;
    let fields = [("admin_consent", "True"), ("tenant", call.tenant_id()), ("scope", scope)];
    Ok(send_back(call, redirect_uri, fields.map(|(name, value)| (name, value.into())).into()))
}

fn send_back(call: &Call, redirect_uri: &str, mut fields: Vec<(&str, String)>) -> Reply {
    let form = call.form;
    fields.extend(form.get("state").map(|state| ("state", state.into())));
    let callback = Callback {
        redirect_uri: redirect_uri.into(),
        form_post: form.get("response_mode") == Some("form_post"),
        fields: fields.into_iter().map(|(name, value)| (name.into(), value)).collect(),
    };
    if wants_json(call.request) {
        Reply::json(200, json!(callback))
    } else if callback.form_post {
        Reply::html(200, pages::form_post(&callback))
    } else {
        Reply::redirect(callback.address())
    }
}

/// A new code, or `None` if the person has yet to answer.
fn decide(
    state: &mut State,
    call: &Call,
    client: Client,
    platform: Platform,
) -> Result<Option<String>> {
    let form = call.form;
    check_parameters(call)?;
    let sign_in = session::begin(state.directory.visible(), call, client)?;
    let user = match (form.get("user"), state.approval) {
        (Some(user), _) => user.to_owned(),
        (None, approval) if approval == Approval::Decline || form.get("decline").is_some() => {
            return Err(Refusal::new("access_denied", 65004, "The user declined to consent."));
        }
        (None, Approval::Auto) => form.get("login_hint").unwrap_or(&state.default_user).to_owned(),
        (None, _) if form.get("prompt") == Some("none") => {
            return Err(Refusal::new("login_required", 50058, "No user is signed in."));
        }
        (None, _) => return Ok(None),
    };
    let session = session::approve(&sign_in, state, &user)?;
    // About 1,500 characters, as Entra's can have.
    let code = state.journal.secret(format!("1.{}", ids::random_text::<1125>()));
    state.codes.retain(|_, code| call.now < code.expires_at);
    let asked = form.clone();
    let expires_at = call.now + 600;
    state.codes.insert(code.clone(), Code { sign_in, session, asked, platform, expires_at });
    Ok(Some(code))
}

fn check_parameters(call: &Call) -> Result<()> {
    if call.require("response_type")? != "code" {
        let text = "Only the response type 'code' is enabled for the application.";
        return Err(Refusal::new("unsupported_response_type", 700054, text));
    }
    let choices: [(&str, &[&str]); 3] = [
        ("response_mode", &["query", "form_post"]),
        ("code_challenge_method", &["S256", "plain"]),
        ("prompt", &["login", "select_account", "consent", "none"]),
    ];
    for (name, allowed) in choices {
        if call.form.get(name).is_some_and(|value| !allowed.contains(&value)) {
            return Err(Refusal::request(90100, format!("The '{name}' parameter is not valid.")));
        }
    }
    if call.form.get("code_challenge").is_some_and(|text| !is_pkce_text(text)) {
        return Err(Refusal::request(501491, "The code_challenge has the wrong size or form."));
    }
    Ok(())
}

fn is_pkce_text(text: &str) -> bool {
    (43..=128).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
}

fn platform_of(directory: &Directory, client: &Client, uri: &str) -> Result<Platform> {
    let lists = |uris: &[String]| uris.iter().any(|known| redirect_matches(known, uri));
    match directory.app(&client.app_id) {
        Some(app) if lists(&app.public_client.redirect_uris) => Ok(Platform::Desktop),
        Some(app) if lists(&app.web.redirect_uris) => Ok(Platform::Web),
        Some(app) if lists(&app.spa.redirect_uris) => Ok(Platform::Spa),
        _ => {
            let text = format!("The redirect URI '{uri}' is not registered for the application.");
            Err(Refusal::request(50011, text))
        }
    }
}

/// On loopback the port is ignored. All else must be equal.
fn redirect_matches(registered: &str, asked: &str) -> bool {
    let normal = |uri: &str| {
        let mut url = Url::parse(uri).ok()?;
        if matches!(url.host_str(), Some("localhost" | "127.0.0.1")) {
            url.set_port(None).ok()?;
        }
        Some(url)
    };
    normal(asked).is_some_and(|asked| normal(registered) == Some(asked))
}

pub(crate) fn redeem(state: &mut State, call: &Call, client: &Client) -> Result<Value> {
    let Some(code) = state.codes.remove(call.require("code")?) else {
        return Err(Refusal::grant(
            54005,
            "The authorization code is unknown or already redeemed.",
        ));
    };
    let Code { sign_in, mut session, asked, platform, expires_at } = code;
    if expires_at <= call.now {
        return Err(Refusal::grant(70008, "The authorization code has expired."));
    }
    if sign_in.client.app_id != client.app_id {
        return Err(Refusal::grant(70000, "The authorization code was issued to another client."));
    }
    if sign_in.tenant.is_some_and(|tenant| tenant != call.tenant_id()) {
        return Err(Refusal::grant(700005, "The authorization code is for another tenant."));
    }
    match platform {
        Platform::Web => client.require_authentication()?,
        Platform::Spa if call.request.header("origin").is_empty() => {
            let text = "Tokens issued for the 'Single-Page Application' client-type may only be \
                        redeemed via cross-origin requests.";
            return Err(Refusal::request(9002327, text));
        }
        Platform::Desktop if client.require_authentication().is_ok() => {
            let text = "Client is public so neither 'client_assertion' nor 'client_secret' should \
                        be presented.";
            return Err(Refusal::client(700025, text));
        }
        _ => {}
    }
    if call.require("redirect_uri")? != asked.text("redirect_uri") {
        return Err(Refusal::client(50011, "The redirect URI is not the one that got the code."));
    }
    if let Some(challenge) = asked.get("code_challenge") {
        let verifier = call.form.text("code_verifier");
        let hashed = asked.get("code_challenge_method") == Some("S256");
        let answer = if hashed { ids::sha256(verifier) } else { verifier.into() };
        if !is_pkce_text(verifier) || answer != challenge {
            return Err(Refusal::grant(501481, "The code_verifier does not match the challenge."));
        }
        state.journal.secret(verifier.into());
    }

    // The person was there to be asked.
    session.mfa |= call.has_fault(&Fault::RequireMfa);
    session.device = sign_in.claims.policy || access::device_policy(call).is_some();
    let directory = state.directory.visible();
    let requested = match call.form.get("scope") {
        Some(scope) => scopes::parse_one(directory, scope)?,
        None => scopes::parse(directory, &sign_in.scope)?.swap_remove(0),
    };
    let cae = sign_in.claims.cae || call.claims_request()?.cae;
    let claims = ClaimsRequest { cae, ..sign_in.claims };
    let scope = &sign_in.scope;
    issue::for_user(
        state,
        call,
        UserTokenRequest { client, session, requested, scope, claims, nonce: asked.get("nonce") },
    )
}
