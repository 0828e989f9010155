//! Fetches the token that a [`Key`] describes. Each hop is a token of its own, got through the
//! broker, and so is cached and shared like any other.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{ErrorKind, Result, internal};
use entraclaw_common::lock;
use entraclaw_common::secret::Secret;

use super::key::{Flow, Key};
use super::options::{AgentName, TokenOptions};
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

/// A token as Entra issued it, and when the request for it was sent.
type Outcome = Result<(Issued, Moment), Failure>;

/// The fetch of one token.
#[derive(Clone, Copy)]
struct Fetch<'a> {
    broker: &'a Arc<Broker>,
    key: &'a Key,
    options: &'a TokenOptions,
}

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
            let fetch = Fetch { broker: self, key, options };
            let mut fetched = fetch.attempt().await;
            let passing = fetched.as_ref().is_err_and(|failure| {
                failure.cause == Cause::Transient && failure.error.retry_after.is_none()
            });
            if retry && passing && (self.clock)().since(began) < QUICK {
                tokio::time::sleep(Duration::from_millis(fastrand::u64(100..400))).await;
                fetched = fetch.attempt().await;
            }
            let (issued, sent) = fetched?;
            let account = key.account().cloned();
            Ok(Token::new(issued, account, options.challenge.clone(), sent, fastrand::f64()))
        })
    }

    /// How `app` shows who it is, in a request of the person's.
    pub(crate) async fn client_auth_of(&self, app: &Arc<App>) -> Result<ClientAuth> {
        self.client_auth_for(app, None).await
    }

    /// Only a saved credential needs the store.
    async fn client_auth_for(&self, app: &Arc<App>, agent: AgentName) -> Result<ClientAuth> {
        let mut saved = None;
        if app.credential == Credential::Saved {
            self.store.load().await?;
            saved =
                self.store.read(|contents| contents.credential(&app.name, &app.client_id).cloned());
        }
        Ok(ClientAuth::App { app: app.clone(), saved, agent })
    }
}

impl Fetch<'_> {
    async fn attempt(self) -> Outcome {
        let grant = match &self.key.flow {
            Flow::Person { account } => return self.own_token(account).await,
            Flow::ForPerson { assertion } => return self.for_person(assertion).await,
            Flow::ForAssertion { .. } => Grant::OnBehalfOf(
                self.options.assertion.clone().ok_or_else(|| internal("no assertion"))?,
            ),
            Flow::Itself => Grant::ClientCredentials { fmi_path: None },
            Flow::AgentCredential { identity } => {
                Grant::ClientCredentials { fmi_path: Some(identity.clone()) }
            }
            Flow::AgentUser { user } => {
                let own = self.key.exchange(self.key.client.clone(), Flow::Itself);
                Grant::AgentUser { user: user.clone(), credential: self.hop(&own).await? }
            }
        };
        self.redeem(self.client_auth().await?, grant).await
    }

    async fn for_person(self, assertion: &Key) -> Outcome {
        // The exchange can meet a challenge only with an assertion that has met it.
        let mut hop = TokenOptions {
            challenge: self.options.challenge.clone(),
            in_own_tenant: self.options.in_own_tenant,
            ..self.options.for_hop()
        };
        loop {
            // Neither needs the other.
            let (own, auth) = tokio::join!(self.broker.token(assertion, &hop), self.client_auth());
            let own = own?;
            let fetched = self.redeem(auth?, Grant::OnBehalfOf(own.token.expose().into())).await;
            let is_invalid = |failure: &Failure| failure.error.kind == ErrorKind::InvalidToken;
            if !fetched.as_ref().is_err_and(is_invalid) || !own.cached || hop.force {
                return fetched;
            }
            // It may have been revoked since. A new one either works or shows why not.
            hop.force = true;
        }
    }

    /// A caller's claims can make a sound refresh token look dead, so only a request without them
    /// is believed on that.
    async fn own_token(self, account: &str) -> Outcome {
        match self.refresh(account).await {
            Err(failure) if failure.cause == Cause::Ended && self.options.challenge.is_some() => {
                let options = &TokenOptions { challenge: None, ..self.options.clone() };
                let _ = Fetch { options, ..self }.refresh(account).await;
                Err(failure)
            }
            fetched => fetched,
        }
    }

    async fn refresh(self, account: &str) -> Outcome {
        let Self { broker, key, options } = self;
        let realm = key.realm();
        let current = || broker.store.read(|contents| contents.working(account, realm).cloned());
        let mut retries = 0..2;
        loop {
            let client_auth = self.client_auth().await?;
            let used = current()?;
            let serial = broker.next_serial();
            let grant = Grant::Refresh(used.refresh_token.clone());
            let failure = match self.redeem(client_auth, grant).await {
                Ok((mut issued, sent)) => {
                    if let Some(new) = issued.refresh_token.take() {
                        // A logout leaves nothing to find, and a later token has a higher serial.
                        broker.store.change(|contents| {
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
                        let _ = broker.store.flush().await;
                    }
                    return Ok((issued, sent));
                }
                Err(failure) => failure,
            };
            if current().is_ok_and(|now| now.serial != used.serial) {
                if failure.error.kind == ErrorKind::LoginRequired && retries.next().is_some() {
                    continue;
                }
                return Err(failure);
            }
            let tenant = failure.tenant.as_ref();
            let at_home = tenant.is_some_and(|id| used.answers_to(id, options.in_own_tenant));
            if failure.cause == Cause::Ended && at_home && options.challenge.is_none() {
                broker.store.change(|contents| {
                    if let Some(sign_in) = contents.find_mut(account, realm) {
                        sign_in.ended = Some(failure.error.message.clone());
                    }
                });
                let _ = broker.store.flush().await;
            }
            return Err(failure);
        }
    }

    async fn client_auth(self) -> Result<ClientAuth> {
        match &self.key.client {
            Client::Public(_) => Ok(ClientAuth::None),
            Client::App(app) => self.broker.client_auth_for(app, self.options.agent.clone()).await,
            Client::Identity { blueprint, id } => {
                self.hop(&self.key.agent_credential(blueprint, id)).await.map(ClientAuth::Federated)
            }
        }
    }

    /// A hop has its own back-off, so its failure counts as local to the token that needed it.
    async fn hop(self, key: &Key) -> Result<Secret> {
        Ok(self.broker.token(key, &self.options.for_hop()).await?.token.expose().into())
    }

    async fn redeem(self, client_auth: ClientAuth, grant: Grant) -> Outcome {
        let Self { broker, key, options } = self;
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
        if !lock(&broker.cache).throttles.is_empty() {
            let tenant_id = broker.upstream.tenant_id(&key.cloud, &key.tenant).await?;
            let held = lock(&broker.cache).throttles.replay(key, &tenant_id, (broker.clock)());
            held.map_or(Ok(()), Err)?;
        }
        let sent = (broker.clock)();
        let issued = broker.upstream.redeem(&asked).await.inspect_err(|failure| {
            lock(&broker.cache).throttles.note(key, failure, (broker.clock)());
        });
        Ok((issued?, sent))
    }
}
