//! Who is asking, and whether their credential is good.

use base64::prelude::*;

use super::call::Call;
use crate::fixtures::EXCHANGE_ID;
use crate::tenant::authority::tenant;
use crate::tenant::client::{AuthMethod, Client, Kind};
use crate::tenant::directory::{Application, same};
use crate::tenant::refusal::{Refusal, Result};
use crate::tenant::state::State;
use crate::wire::http::{Form, split_path};
use crate::wire::ids;
use crate::wire::jwt::{Claims, Jwt};
use crate::wire::pki::PublicCertificate;

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// Checks the credential if there is one. Each grant says whether there must be.
pub(crate) fn authenticate(state: &mut State, call: &Call) -> Result<Client> {
    let basic = basic_credentials(call.request.header("authorization"));
    let (id, secret) = match &basic {
        Some((id, secret)) => (id.as_str(), Some(secret.as_str())),
        None => (call.require("client_id")?, call.form.get("client_secret")),
    };
    let client = Client::find(state.directory.visible(), id, call.tenant)?;
    let assertion = call.form.get("client_assertion");
    let app = state.directory.visible().app(id);
    if secret.or(assertion).is_some() && app.is_some_and(is_only_public) {
        let text = "The client is public, so it must present no secret or assertion.";
        return Err(Refusal::client(700025, text));
    }
    let auth_method = match (secret, assertion) {
        (None, None) => AuthMethod::None,
        (Some(_), Some(_)) => {
            return Err(Refusal::request(9002313, "Send a secret or an assertion, not both."));
        }
        (Some(secret), None) => {
            check_secret(app, id, secret, call.now)?;
            AuthMethod::Secret
        }
        (None, Some(assertion)) => {
            if call.require("client_assertion_type")? != JWT_BEARER {
                return Err(Refusal::request(9002313, "Unknown client_assertion_type."));
            }
            check_assertion(state, call, &client, assertion)?;
            state.journal.secret(assertion.into());
            AuthMethod::Assertion
        }
    };
    Ok(Client { auth_method, ..client })
}

fn is_only_public(app: &Application) -> bool {
    app.is_fallback_public_client == Some(true)
        && app.password_credentials.is_empty()
        && app.key_credentials.is_empty()
        && app.links.federated.is_empty()
}

fn basic_credentials(header: &str) -> Option<(String, String)> {
    let pair = String::from_utf8(BASE64_STANDARD.decode(header.strip_prefix("Basic ")?).ok()?);
    let pair = pair.ok()?;
    let (id, secret) = pair.split_once(':')?;
    // OAuth has both halves form-encoded.
    let form = Form::parse(format!("id={id}&secret={secret}").as_bytes());
    Some((form.text("id").into(), form.text("secret").into()))
}

fn check_secret(app: Option<&Application>, id: &str, secret: &str, now: i64) -> Result<()> {
    let mut known = app.into_iter().flat_map(|app| &app.password_credentials);
    let Some(found) = known.find(|known| known.secret_text.as_deref() == Some(secret)) else {
        let text = format!(
            "Invalid client secret provided. Send the secret's value, not its ID, for app '{id}'."
        );
        return Err(Refusal::client(7000215, text));
    };
    let end = found.end_date_time.as_deref().and_then(ids::parse_rfc3339);
    if end.is_some_and(|end| end <= now) {
        return Err(Refusal::client(7000222, format!("The secret for app '{id}' has expired.")));
    }
    Ok(())
}

fn check_assertion(state: &mut State, call: &Call, client: &Client, assertion: &str) -> Result<()> {
    let Some(jwt) = Jwt::parse(assertion) else {
        return Err(Refusal::request(50027, "The client assertion is not a JWT."));
    };
    if !jwt.claims.is_current(call.now) {
        return Err(outside_validity(call.now));
    }
    if same(jwt.claims.text("iss"), &client.app_id) {
        return check_certificate_assertion(state, call, client, &jwt);
    }
    // The sandbox's keys stand in for those of every outside issuer.
    let Some(claims) = state.keys.verify(assertion) else {
        return Err(Refusal::client(700027, "The client assertion's signature is not valid."));
    };
    let issuer = claims.text("iss");
    let subject = claims.text("sub");
    let unmatched = |code, what: &str, value: &str| {
        let text =
            format!("No federated identity record matches the assertion's {what} '{value}'.");
        Err(Refusal::client(code, text))
    };
    let directory = state.directory.visible();
    if let Kind::Agent { blueprint } = &client.kind {
        if claims["aud"] != EXCHANGE_ID || claims.client() != blueprint {
            return unmatched(700211, "issuer", issuer);
        }
        if !subject.ends_with(&format!("/{}", client.app_id)) {
            return unmatched(700213, "subject", subject);
        }
        return Ok(());
    }
    let app = directory.app(&client.app_id);
    let trusted = app.into_iter().flat_map(|app| &app.links.federated);
    let trusted: Vec<_> = trusted.filter(|known| known.issuer == issuer).collect();
    if trusted.is_empty() {
        return unmatched(700211, "issuer", issuer);
    }
    let Some(known) = trusted.iter().find(|known| known.subject == subject) else {
        return unmatched(700213, "subject", subject);
    };
    // A managed identity's token names the exchange audience by its app ID.
    let presented = claims.words("aud");
    let matches = |audience: &String| {
        presented.contains(&audience.as_str())
            || directory.app(audience).is_some_and(|app| presented.contains(&&*app.app_id))
    };
    if !known.audiences.iter().any(matches) {
        return unmatched(700212, "audience", &presented.join(" "));
    }
    Ok(())
}

fn check_certificate_assertion(
    state: &mut State,
    call: &Call,
    client: &Client,
    jwt: &Jwt,
) -> Result<()> {
    let refuse = |text: &str| Err(Refusal::client(700027, text));
    // MSAL leaves the padding on.
    let thumbprint = |name| jwt.header.text(name).trim_end_matches('=');
    let app = state.directory.visible().app(&client.app_id);
    let certificate = (app.into_iter().flat_map(|app| &app.key_credentials))
        .filter_map(|known| PublicCertificate::from_base64(known.key.as_deref()?))
        .find(|known| {
            ids::sha256(&known.der) == thumbprint("x5t#S256")
                || ids::sha1(&known.der) == thumbprint("x5t")
        });
    let Some(certificate) = certificate else {
        return refuse("The certificate that signed the client assertion is not registered.");
    };
    if !(certificate.not_before..=certificate.not_after).contains(&call.now) {
        return refuse("The certificate that signed the client assertion is not currently valid.");
    }
    if !jwt.is_signed_by(&certificate.public_key) {
        return refuse("The client assertion's signature is not valid.");
    }
    let claims = &jwt.claims;
    if !same(claims.text("sub"), &client.app_id) {
        return Err(Refusal::client(700021, "The assertion's subject is not the client ID."));
    }
    let path = claims.text("aud").strip_prefix(&state.origin(call.request));
    let (name, rest) = split_path(path.unwrap_or_default());
    if tenant(name).ok() != Some(call.tenant) || !matches!(rest, "oauth2/v2.0/token" | "v2.0") {
        return Err(Refusal::client(700023, "The assertion's audience is not this endpoint."));
    }
    // Ten minutes, and five of skew.
    let expires = claims.time("exp").unwrap_or_default();
    if expires > call.now + 900 {
        return Err(outside_validity(call.now));
    }
    state.assertions.retain(|_, expires| *expires > call.now);
    let id = claims.text("jti");
    let reused = state.assertions.insert(id.into(), expires).is_some();
    if id.is_empty() || reused && !state.allow_assertion_reuse {
        return Err(Refusal::client(50027, "The client assertion needs a jti of its own."));
    }
    Ok(())
}

fn outside_validity(now: i64) -> Refusal {
    let now = ids::rfc3339(now);
    let text = format!("Client assertion is not within its valid time range. Current time: {now}.");
    Refusal::client(700024, text)
}
