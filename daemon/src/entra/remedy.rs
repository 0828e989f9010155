//! Fits a refusal's advice to the request that met it: one code can need different remedies. No I/O.

use entraclaw_common::errors::{Error, ErrorKind, LOGIN, LOGIN_BY_BROWSER, set_hint};
use entraclaw_common::text::excerpt;

use super::codes::{
    CODE_EXPIRED, DEVICE_CODE_BLOCKED, DEVICE_CODE_EXPIRED, DEVICE_POLICY, look_up,
};
use super::request::{ClientAuth, Grant, GrantRequest};

/// The client is taken for another kind than it is: confidential, single-page or public.
const WRONG_PLATFORM: [u32; 3] = [7000218, 9002327, 700025];
const BAD_SCOPE: [u32; 3] = [70011, 1002012, 650053];
const TOKEN_FOR_ITSELF: u32 = 90009;

pub(super) fn general_advice(kind: ErrorKind) -> &'static str {
    match kind {
        ErrorKind::LoginRequired | ErrorKind::InteractionRequired => "the person must sign in",
        ErrorKind::ConsentRequired => "the person, or an admin, must consent to these scopes",
        ErrorKind::InvalidToken => "the caller must send a new assertion",
        ErrorKind::Blocked => {
            "an admin must look the correlation ID up in the tenant's sign-in log"
        }
        ErrorKind::BadRequest => "the caller must check the scopes, tenant and claims",
        ErrorKind::Unavailable => "try again shortly; the sign-in is kept",
        _ => "check config.toml against the app's registration",
    }
}

/// `name` is the OAuth error. `asked` is absent where a sign-in was refused before any grant.
pub(super) fn fit(error: &mut Error, name: &str, asked: Option<&GrantRequest>) {
    let grant = asked.map(|asked| &asked.grant);
    let in_browser = grant.is_none_or(|grant| matches!(grant, Grant::Code { .. }));
    let code_expired = name == "expired_token" && matches!(grant, Some(Grant::DeviceCode(_)));
    if code_expired {
        error.hint = CODE_EXPIRED.into();
    }
    // A known number has advice of its own, which is for an admin only if its row says so.
    let mut for_admin = error.aadsts.and_then(look_up).is_none_or(|(kind, _)| kind.is_some())
        && !is_among(error, &DEVICE_CODE_BLOCKED);
    if in_browser && is_among(error, &DEVICE_POLICY) {
        error.kind = ErrorKind::Blocked;
        error.hint = "sign in on a managed device, in a browser that presents it, such as Edge \
                      with your work profile; failing that, an admin must exempt the app"
            .into();
    }
    let wants_a_person = matches!(
        error.kind,
        ErrorKind::LoginRequired | ErrorKind::InteractionRequired | ErrorKind::ConsentRequired
    );
    if wants_a_person || !in_browser && is_among(error, &DEVICE_CODE_BLOCKED) {
        for_admin = needs_a_person(error, asked, code_expired);
    }
    if let Some(asked) = asked {
        fit_to_client(error, name, asked);
    }
    if error.kind == ErrorKind::Blocked && for_admin {
        say_what_to_send(error, asked);
    }
}

fn is_among(error: &Error, codes: &[u32]) -> bool {
    error.aadsts.is_some_and(|code| codes.contains(&code))
}

/// Points to `login` only where a sign-in can help. Apps and agent identities cannot sign in.
/// Returns whether the hint is for an admin.
fn needs_a_person(error: &mut Error, asked: Option<&GrantRequest>, code_expired: bool) -> bool {
    match asked.filter(|asked| !asked.grant.is_personal()) {
        Some(asked) if error.kind == ErrorKind::ConsentRequired => {
            let who = if is_identity(asked) { "agent identity" } else { "app" };
            error.hint =
                format!("an admin must grant `{}` to the {who} {}", asked.scopes, asked.client_id);
        }
        Some(asked) if !matches!(asked.grant, Grant::OnBehalfOf(_)) => {
            error.kind = ErrorKind::Blocked;
            error.hint = general_advice(ErrorKind::Blocked).into();
        }
        _ => {
            let browser = code_expired
                || is_among(error, &DEVICE_CODE_EXPIRED)
                || is_among(error, &DEVICE_POLICY)
                || is_among(error, &DEVICE_CODE_BLOCKED);
            error.message = format!("{} ({})", error.message, error.hint);
            set_hint(error, if browser { LOGIN_BY_BROWSER } else { LOGIN });
        }
    }
    error.remedy.is_none()
}

fn is_identity(asked: &GrantRequest) -> bool {
    matches!(asked.client_auth, ClientAuth::Federated(_))
}

fn fit_to_client(error: &mut Error, name: &str, asked: &GrantRequest) {
    let client = &asked.client_id;
    if matches!(asked.grant, Grant::Code { .. }) && is_among(error, &WRONG_PLATFORM) {
        let heading = match asked.client_auth {
            ClientAuth::None => "Mobile and desktop applications",
            _ => "Web",
        };
        let hint = format!(
            "the owner of app {client} must list the redirect URI under \"{heading}\", and under no \
             other platform, on the app's Authentication page"
        );
        set_hint(error, hint);
    }
    if error.aadsts == Some(TOKEN_FOR_ITSELF) {
        let hint = format!(
            "ask for {client}/.default, in the request or in `user_scope`: an app names itself by its client ID"
        );
        set_hint(error, hint);
    }
    let first = asked.scopes.split(' ').next().unwrap_or_default();
    let (resource, scope) = first.rsplit_once('/').unwrap_or((asked.cloud.graph, first));
    let of_scopes = error.kind == ErrorKind::ConsentRequired
        || name == "invalid_scope"
        || is_among(error, &BAD_SCOPE);
    if is_identity(asked) && of_scopes && !scope.eq_ignore_ascii_case(".default") {
        let or = format!("or ask for {resource}/.default, which has all that the agent is granted");
        set_hint(error, format!("{}; {or}", error.hint));
    }
}

/// What finds the refusal in the tenant's sign-in log.
fn say_what_to_send(error: &mut Error, asked: Option<&GrantRequest>) {
    let facts = [
        error.aadsts.map(|code| format!("AADSTS{code}")),
        asked.map(|asked| format!("client {}", asked.client_id)),
        asked.map(|asked| format!("scopes `{}`", excerpt(&asked.scopes, 200))),
        error.correlation_id.as_ref().map(|id| format!("correlation ID {id}")),
    ];
    let facts: Vec<_> = facts.into_iter().flatten().collect();
    if !facts.is_empty() {
        error.hint += &format!(". Send them: {}", facts.join(", "));
    }
}
