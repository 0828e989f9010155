//! The token or the key that a call is sent with.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{Result, misconfigured, unavailable};
use entraclaw_common::jwt::Claims;
use entraclaw_common::secret::Secret;
use entraclaw_proto::TokenRequest;
use hyper::header::{AUTHORIZATION, HeaderName, HeaderValue};

use super::record::Record;
use super::resolve::Resolved;
use super::watch::Watch;
use crate::broker::Token;
use crate::config::ApiKey;
use crate::credentials::read_word;
use crate::policy::Purpose;
use crate::runtime::workers::blocking_in_queue;
use crate::state::Context;
use crate::store::{Material, SavedCredential};

const READ_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) enum Credential {
    Token(Arc<Token>),
    Key(HeaderName, Secret),
}

impl Credential {
    pub(super) fn expose(&self) -> &str {
        match self {
            Self::Token(token) => token.expose(),
            Self::Key(_, key) => key.expose(),
        }
    }

    pub(super) fn scopes(&self) -> Vec<&str> {
        if let Self::Token(token) = self { token.scopes() } else { Vec::new() }
    }

    pub(super) fn header(&self) -> Result<(HeaderName, HeaderValue)> {
        let name = match self {
            Self::Token(_) => AUTHORIZATION,
            Self::Key(name, _) => name.clone(),
        };
        let scheme = if name == AUTHORIZATION { "Bearer " } else { "" };
        let mut value = HeaderValue::try_from([scheme, self.expose()].concat()).map_err(|_| {
            misconfigured(
                "the API's key does not fit in a header",
                "save the key alone, on one line",
            )
        })?;
        value.set_sensitive(true);
        Ok((name, value))
    }
}

/// Tells `call` the names of its user, if its rules need them. With no token they stay unknown, which
/// only makes the rules stricter, and the failure is met again when the call is authorised.
pub(super) async fn identify(
    context: &Context<'_>,
    call: &Resolved,
    watch: &Watch,
    record: &mut Record<'_>,
) {
    if !call.judge(&context.config).is_some_and(|judge| judge.needs_user(&call.outline())) {
        return;
    }
    let Ok(token) = token(context, &call.token, watch, record).await else { return };
    let claims = Claims::of(token.expose()).unwrap_or_default();
    let in_token =
        ["oid", "upn", "preferred_username"].into_iter().filter_map(|name| claims.text(name));
    let mut names: Vec<_> =
        in_token.filter(|_| !claims.is_app_only()).map(str::to_ascii_lowercase).collect();
    // A token for Graph need not be a JWT.
    context.daemon.store.read(|contents| {
        let own = contents
            .sign_ins
            .iter()
            .filter(|one| Some(&one.account) == record.entry.account.as_ref());
        let own =
            own.filter(|one| !one.is_nameless()).flat_map(|one| [&one.object_id, &one.username]);
        names.extend(own.filter(|name| !name.is_empty()).map(|name| name.to_ascii_lowercase()));
    });
    let _ = call.user.set(names);
}

/// `record` learns whose token it is.
pub(super) async fn authorise(
    context: &Context<'_>,
    call: &Resolved,
    watch: &Watch,
    record: &mut Record<'_>,
) -> Result<Credential> {
    let Some(key) = context.config.api(&call.api)?.key() else {
        return token(context, &call.token, watch, record).await.map(Credential::Token);
    };
    let secret = read_key(context, call, key).await?;
    watch.authorised(context.daemon, &None)?;
    Ok(Credential::Key(key.header.clone(), secret))
}

pub(super) async fn token(
    context: &Context<'_>,
    request: &TokenRequest,
    watch: &Watch,
    record: &mut Record<'_>,
) -> Result<Arc<Token>> {
    let token = Box::pin(context.obtain(request, Purpose::Api, &mut record.entry)).await?.token;
    watch.authorised(context.daemon, &record.entry.account)?;
    Ok(token)
}

/// A file is read anew for each call, since keys get replaced.
async fn read_key(context: &Context<'_>, call: &Resolved, key: &ApiKey) -> Result<Secret> {
    let daemon = context.daemon;
    if let Some(file) = key.file.clone() {
        let queue = daemon.queue_to_read(&file);
        let late =
            unavailable(format!("{} could not be read in time", file.display()), "check its disk");
        let read = blocking_in_queue(queue, move || read_word(&file));
        return tokio::time::timeout(READ_TIMEOUT, read).await.unwrap_or(Err(late));
    }
    daemon.store.load().await?;
    let [name, origin] = SavedCredential::names_of_key(&call.api, &call.base);
    match daemon.store.read(|contents| contents.credential(&name, &origin).cloned()) {
        Some(Material::Secret { secret }) => Ok(secret),
        _ => Err(misconfigured(
            format!("no key is saved for API `{}` at {origin}", call.api),
            format!("entraclawctl credential set --api {}", call.api),
        )),
    }
}
