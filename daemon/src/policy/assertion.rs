//! A token that a caller received. These checks catch mistakes early; Entra's are the ones that
//! prove it genuine, and the cache goes by its hash alone.

use aws_lc_rs::digest::{SHA256, digest};
use entraclaw_common::errors::{Result, internal, invalid_token};
use entraclaw_common::jwt::{self, Claims};
use entraclaw_common::secret::Secret;
use entraclaw_common::tenant::Tenant;
use entraclaw_common::text::excerpt;
use entraclaw_common::time;

use crate::config::{App, Client};
use crate::oauth::scopes::ScopeSet;

/// A request to Entra keeps its assertion after its caller has gone.
const MAX_LENGTH: usize = 32 << 10;

pub(crate) struct Assertion {
    pub(crate) token: Secret,
    pub(crate) sha256: [u8; 32],
    /// `<oid>.<tid>`
    pub(crate) owner: String,
    pub(crate) tenant: Option<Tenant>,
}

impl Assertion {
    pub(crate) fn check(token: &str, client: &Client, now: u64) -> Result<Self> {
        let token = jwt::strip_bearer(token);
        if token.len() > MAX_LENGTH {
            let hint = "send the user's access token, as it was received";
            return Err(invalid_token("the assertion is over 32 KiB, which no token is", hint));
        }
        // Anything else would grow threefold in the request to Entra.
        let is_plain =
            token.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.=".contains(&byte));
        let claims = Claims::of(token).filter(|_| is_plain).ok_or_else(|| {
            invalid_token(
                "the assertion is not a JWT",
                "send the user's access token, as it was received",
            )
        })?;
        client.app().map(|app| check_audience(&claims, app, "assertion")).transpose()?;
        if claims.is_app_only() {
            return Err(invalid_token(
                "the assertion is an app-only token or an ID token, and so has no user's scopes to pass on",
                "send a user's access token; with no user, use an agent that acts as `self`",
            ));
        }
        let expiry = claims.time("exp").unwrap_or_default();
        if expiry <= now {
            let message = format!("the assertion expired at {}", time::rfc3339(expiry));
            return Err(invalid_token(
                message,
                "answer its sender with a 401, so that they get a new one",
            ));
        }
        let part = |name| excerpt(claims.text(name).unwrap_or_default(), 64);
        Ok(Self {
            token: token.into(),
            sha256: digest(&SHA256, token.as_bytes())
                .as_ref()
                .try_into()
                .map_err(|_| internal("SHA-256"))?,
            owner: format!("{}.{}", part("oid"), part("tid")),
            tenant: claims.text("tid").and_then(Tenant::parse).filter(Tenant::is_guid),
        })
    }
}

pub(crate) fn has_expired(token: &str, now: u64) -> bool {
    Claims::of(jwt::strip_bearer(token))
        .and_then(|claims| claims.time("exp"))
        .is_some_and(|expiry| expiry <= now)
}

/// A token names its app by client ID or by Application ID URI, which `user_scope` reveals.
pub(crate) fn check_audience(claims: &Claims, app: &App, what: &str) -> Result<()> {
    let found = claims.text("aud").unwrap_or_default();
    let uri = format!("api://{}", app.client_id);
    let own =
        [Some(app.client_id.as_str()), Some(&uri), app.user_scope.as_ref().map(ScopeSet::resource)];
    if own.into_iter().flatten().any(|own| own.eq_ignore_ascii_case(found)) {
        return Ok(());
    }
    let App { name, client_id, .. } = app;
    Err(invalid_token(
        format!(
            "the {what}'s audience is `{}`, and app `{name}` needs {client_id} or {uri}",
            excerpt(found, 120)
        ),
        format!(
            "its sender must ask for a scope of {uri}; if the app has another Application ID URI, set `user_scope` under [apps.{name}]"
        ),
    ))
}
