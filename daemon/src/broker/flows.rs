//! Fetches the token that a [`Key`] describes. Each hop is a token of its own, got through the
//! broker, and so is cached and shared like any other.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{ErrorKind, Result, internal};
use entraclaw_common::lock;
use entraclaw_common::secret::Secret;

use super::key::{Flow, Key};
use super::options::TokenOptions;
use super::service::Broker;
use super::token::Token;
use crate::config::{App, Client, Credential};
use crate::entra::{ClientAuth, Grant, GrantRequest, Issued};
use crate::net::{Cause, Failure};
use crate::oauth::claims::Challenge;
use crate::runtime::clock::Moment;
use crate::runtime::workers::BoxFuture;

/// A failure that took longer than this leaves no time for a second try.
const QUICK: Duration = Duration::from_secs(3);

impl Broker {
    /// `retry` allows one more try after a passing fault. Further ones are left to the back-off.
    pub(super) fn fetch<'a>(
        self: &'a Arc<Self>,
        key: &'a Key,
        options: &'a TokenOptions,
        retry: bool,
    ) -> BoxFuture<'a, Result<Token, Failure>> {
        Box::pin(async move {
            let began = (self.clock)();
            let mut fetched = self.attempt(key, options).await;
            let passing = fetched.as_ref().is_err_and(|failure| {
                failure.cause == Cause::Transient && failure.error.retry_after.is_none()
            });
            if retry && passing && (self.clock)().since(began) < QUICK {
                tokio::time::sleep(Duration::from_millis(fastrand::u64(100..400))).await;
                fetched = self.attempt(key, options).await;
            }
            let (issued, sent) = fetched?;
            let account = key.account().cloned();
            Ok(Token::new(issued, account, options.challenge.clone(), sent, fastrand::f64()))
        })
    }

    async fn attempt(
        self: &Arc<Self>,
        key: &Key,
        options: &TokenOptions,
    ) -> Result<(Issued, Moment), Failure> {
        let grant = match &key.flow {
            Flow::Person { account } => return self.own_token(key, options, account).await,
            Flow::ForPerson { assertion } => return self.for_person(key, options, assertion).await,
            Flow::ForAssertion { .. } => Grant::OnBehalfOf(
                options.assertion.clone().ok_or_else(|| internal("no assertion"))?,
            ),
            Flow::Itself => Grant::ClientCredentials { fmi_path: None },
            Flow::AgentCredential { identity } => {
                Grant::ClientCredentials { fmi_path: Some(identity.clone()) }
            }
            Flow::AgentUser { user } => {
                let own = key.exchange(key.client.clone(), Flow::Itself);
                Grant::AgentUser { user: user.clone(), credential: self.hop(&own, options).await? }
            }
        };
        let client_auth = self.client_auth(key, options).await?;
        self.redeem(key, options, client_auth, grant).await
    }

    async fn for_person(
        self: &Arc<Self>,
        key: &Key,
        options: &TokenOptions,
        assertion: &Key,
    ) -> Result<(Issued, Moment), Failure> {
        // The exchange can meet a challenge only with an assertion that has met it.
        let mut hop = TokenOptions {
            challenge: options.challenge.clone(),
            in_own_tenant: options.in_own_tenant,
            ..options.for_hop()
        };
        loop {
            // Neither needs the other.
            let (own, client_auth) =
                tokio::join!(self.token(assertion, &hop), self.client_auth(key, options));
            let own = own?;
            let grant = Grant::OnBehalfOf(own.token.expose().into());
            match self.redeem(key, options, client_auth?, grant).await {
                // It may have been revoked since. A new one either works or shows why not.
                Err(failure)
                    if failure.error.kind == ErrorKind::InvalidToken
                        && own.cached
                        && !hop.force =>
                {
                    hop.force = true
                }
                fetched => return fetched,
            }
        }
    }

    /// A caller's claims can make a sound refresh token look dead, so only a request without them
    /// is believed on that.
    async fn own_token(
        self: &Arc<Self>,
        key: &Key,
        options: &TokenOptions,
        account: &str,
    ) -> Result<(Issued, Moment), Failure> {
        match self.refresh(key, options, account).await {
            Err(failure) if failure.cause == Cause::Ended && options.challenge.is_some() => {
                let _ = self
                    .refresh(key, &TokenOptions { challenge: None, ..options.clone() }, account)
                    .await;
                Err(failure)
            }
            fetched => fetched,
        }
    }

    async fn refresh(
        self: &Arc<Self>,
        key: &Key,
        options: &TokenOptions,
        account: &str,
    ) -> Result<(Issued, Moment), Failure> {
        let realm = key.realm();
        let current = || self.store.read(|contents| contents.working(account, realm).cloned());
        let mut retries = 0..2;
        loop {
            let client_auth = self.client_auth(key, options).await?;
            let used = current()?;
            let serial = self.next_serial();
            let failure = match self
                .redeem(key, options, client_auth, Grant::Refresh(used.refresh_token.clone()))
                .await
            {
                Ok((mut issued, sent)) => {
                    if let Some(new) = issued.refresh_token.take() {
                        // A logout leaves nothing to find, and a later token has a higher serial.
                        self.store.change(|contents| {
                            let found = contents.find_mut(account, realm);
                            if let Some(sign_in) = found.filter(|sign_in| sign_in.serial < serial) {
                                sign_in.refresh_token = new;
                                sign_in.serial = serial;
                                sign_in.ended = None;
                                if let Some(name) = issued.name_in(sign_in.home_tenant()) {
                                    contents.rename(account, &name);
                                }
                            }
                        });
                        let _ = self.store.flush().await;
                    }
                    return Ok((issued, sent));
                }
                Err(failure) => failure,
            };
            let outdated = current().is_ok_and(|now| now.serial != used.serial);
            if outdated
                && failure.error.kind == ErrorKind::LoginRequired
                && retries.next().is_some()
            {
                continue;
            }
            let at_home = failure
                .tenant
                .as_ref()
                .is_some_and(|tenant| used.answers_to(tenant, options.in_own_tenant));
            if failure.cause == Cause::Ended && at_home && !outdated && options.challenge.is_none()
            {
                self.store.change(|contents| {
                    if let Some(sign_in) = contents.find_mut(account, realm) {
                        sign_in.ended = Some(failure.error.message.clone());
                    }
                });
                let _ = self.store.flush().await;
            }
            return Err(failure);
        }
    }

    async fn client_auth(
        self: &Arc<Self>,
        key: &Key,
        options: &TokenOptions,
    ) -> Result<ClientAuth> {
        match &key.client {
            Client::Public(_) => Ok(ClientAuth::None),
            Client::App(app) => self.client_auth_of(app).await,
            Client::Identity { blueprint, id } => Ok(ClientAuth::Federated(
                self.hop(&key.agent_credential(blueprint, id), options).await?,
            )),
        }
    }

    /// How `app` shows who it is. Only a saved credential needs the store.
    pub(crate) async fn client_auth_of(&self, app: &Arc<App>) -> Result<ClientAuth> {
        let mut saved = None;
        if app.credential == Credential::Saved {
            self.store.load().await?;
            saved =
                self.store.read(|contents| contents.credential(&app.name, &app.client_id).cloned());
        }
        Ok(ClientAuth::App { app: app.clone(), saved })
    }

    /// A hop has its own back-off, so its failure counts as local to the token that needed it.
    async fn hop(self: &Arc<Self>, key: &Key, options: &TokenOptions) -> Result<Secret> {
        Ok(self.token(key, &options.for_hop()).await?.token.expose().into())
    }

    async fn redeem(
        &self,
        key: &Key,
        options: &TokenOptions,
        client_auth: ClientAuth,
        grant: Grant,
    ) -> Result<(Issued, Moment), Failure> {
        let asked = GrantRequest {
            cloud: key.cloud.clone(),
            tenant: key.tenant.clone(),
            client_id: key.client.id().into(),
            client_auth,
            grant,
            scopes: key.scopes.spelled().into(),
            claims: Challenge::parameter(options.challenge.as_ref(), key.cae),
        };
        // The wait may have been asked for under another of the tenant's names.
        if !lock(&self.cache).throttles.is_empty() {
            let tenant_id = self.upstream.tenant_id(&key.cloud, &key.tenant).await?;
            let held = lock(&self.cache).throttles.replay(key, &tenant_id, (self.clock)());
            held.map_or(Ok(()), Err)?;
        }
        let sent = (self.clock)();
        let issued = self.upstream.redeem(&asked).await.inspect_err(|failure| {
            lock(&self.cache).throttles.note(key, failure, (self.clock)());
        });
        Ok((issued?, sent))
    }
}
