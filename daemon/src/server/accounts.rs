//! Signing in and out.

use std::collections::HashSet;
use std::sync::Arc;

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{
    Error, ErrorKind, LOGIN, LOGIN_BY_BROWSER, Result, bad_request, internal,
};
use entraclaw_common::http::{self, Refusal};
use entraclaw_common::report::Accounts;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::Done;
use entraclaw_common::wire::accounts::{PasswordLogin, PastedRedirect};
use entraclaw_proto::{Account, LoginMethod, LoginRequest};

use crate::entra::Grant;
use crate::login::{Attempt, OnSuccess, Plan};
use crate::state::{Answer, Context};
use crate::store::Problem;

impl Context<'_> {
    pub(crate) fn list_accounts(&self) -> Vec<Account> {
        self.daemon.store.read(|contents| contents.accounts(&self.config.sign_in_clients()))
    }

    pub(crate) async fn accounts(&self) -> Result<Accounts> {
        self.load_store().await?;
        Ok(Accounts { accounts: self.list_accounts() })
    }

    pub(crate) async fn load_store(&self) -> Result<()> {
        Ok(self.daemon.store.load().await?)
    }

    /// An agent may be tied to a name that its person no longer has.
    pub(super) fn present_name(&self, name: &str) -> String {
        self.daemon.store.read(|contents| contents.present_name(name).unwrap_or(name).into())
    }

    async fn find_account(&self, name: &str) -> Result<Arc<str>, Refusal> {
        self.load_store().await?;
        let found = self.daemon.store.read(|contents| contents.account_id(Some(name)).cloned());
        if found.is_err() {
            // It may be gone from memory alone.
            self.daemon.store.flush().await.map_err(undone("that account is signed out"))?;
        }
        found.map_err(|error| match error.kind {
            ErrorKind::LoginRequired => Refusal::not_found(
                format!("there is no account {}", excerpt(name, 120)),
                "entraclawctl accounts",
            ),
            _ => error.into(),
        })
    }

    pub(crate) async fn set_default(&self, name: &str) -> Result<Accounts, Refusal> {
        let account = self.find_account(name).await?;
        let store = &self.daemon.store;
        store.change(|contents| contents.default_account = Some(account.clone()));
        self.daemon.recheck();
        let saved = store.flush().await.map_err(undone("that is the default"));
        self.record(AuditEntry { account: Some(account), ..self.entry("default-account") }, &saved);
        saved?;
        Ok(self.accounts().await?)
    }

    /// Signs out one account, or all.
    pub(crate) async fn logout(&self, name: Option<&str>) -> Result<Accounts, Refusal> {
        let broker = &self.daemon.broker;
        let store = &self.daemon.store;
        let account = match name {
            Some(name) => Some(self.find_account(name).await?),
            None => {
                match store.load().await {
                    Err(Problem::Damaged(_) | Problem::KeyMissing(_)) => {
                        let given_up = store.give_up(self.config.key_store).await;
                        let detail = Some("set the store aside".into());
                        self.record(AuditEntry { detail, ..self.entry("logout") }, &given_up);
                        given_up?
                    }
                    loaded => loaded.map_err(Error::from)?,
                }
                None
            }
        };
        let gone = broker.sign_out(account.as_deref());
        self.daemon.recheck();
        self.daemon.cookies.forget(account.as_deref());
        let saved = store.flush().await;
        let mut people = HashSet::new();
        for sign_in in gone.iter().filter(|sign_in| people.insert(&sign_in.account)) {
            tracing::info!("{} signed out", sign_in.username);
            self.record(
                AuditEntry { account: Some(sign_in.account.clone()), ..self.entry("logout") },
                &saved,
            );
        }
        saved.map_err(undone("signed out"))?;
        Ok(self.accounts().await?)
    }

    pub(crate) async fn start_login(&self, body: &[u8]) -> Answer {
        let request: LoginRequest = http::parse_json(body)?;
        let mut plan = self.login_plan(&request)?;
        if request.method == LoginMethod::DeviceCode {
            if request.port.is_some() || plan.client.app().is_some() {
                let message = "device code works with neither `port` nor `login_app`";
                Err(bad_request(message, LOGIN_BY_BROWSER))?;
            }
            plan = plan.one_resource()?;
        }
        let (attempt, on_success) = self.attempt(plan, &request).await?;
        Ok(http::ok(
            &self.daemon.logins.start(attempt, request.method, request.port, on_success).await?,
        ))
    }

    pub(crate) async fn password_login(&self, login: PasswordLogin) -> Result<Account> {
        let PasswordLogin { request, password } = login;
        let plan = self.login_plan(&request)?.one_resource()?;
        let username = plan.username.clone();
        let username = username.ok_or_else(|| {
            bad_request("a password needs a user name", "add --account <user name>")
        })?;
        let (attempt, on_success) = self.attempt(plan, &request).await?;
        let issued =
            attempt.redeem(Grant::Password { username, password }).await.map_err(|failure| {
                self.daemon.failures.note(&failure.error);
                self.record(self.entry("login"), &Err::<(), _>((*failure.error).clone()));
                *failure.error
            })?;
        on_success(attempt.plan, issued).await
    }

    fn login_plan(&self, request: &LoginRequest) -> Result<Plan> {
        let agent = request.agent.as_deref().map(|name| self.config.agent(name)).transpose()?;
        Plan::new(&self.config, self.config.login_for(agent)?, request)
    }

    /// Readies the store first, so that no one signs in for nothing.
    async fn attempt(
        &self,
        mut plan: Plan,
        request: &LoginRequest,
    ) -> Result<(Attempt, OnSuccess)> {
        self.prepare_store().await?;
        if let (None, Some(pinned)) = (&request.account, &mut plan.username) {
            *pinned = self.present_name(pinned);
        }
        let broker = self.daemon.broker.clone();
        let audit = self.daemon.audit.clone();
        let store = self.daemon.store.clone();
        let config = self.config.clone();
        let attempt =
            Attempt { plan: plan.into(), entra: self.daemon.entra.clone(), broker: broker.clone() };
        let entry = AuditEntry { agent: request.agent.clone(), ..self.entry("login") };
        let on_success: OnSuccess = Box::new(move |plan, issued| {
            Box::pin(async move {
                let sign_in = plan.sign_in(issued)?;
                let save = async {
                    broker.sign_in(std::slice::from_ref(&sign_in))?;
                    tracing::info!("{} signed in", sign_in.username);
                    store.flush().await.map_err(undone("signed in"))
                };
                let saved = save.await;
                let account = Some(sign_in.account.clone());
                audit.record(AuditEntry { account, ..entry }.ending(&saved));
                saved?;
                let accounts = store.read(|contents| contents.accounts(&config.sign_in_clients()));
                let account = accounts.into_iter().find(|account| *account.id == *sign_in.account);
                account.ok_or_else(|| internal("the account signed out as it signed in"))
            })
        });
        Ok((attempt, on_success))
    }

    /// An open store will do as it is, even if its key could not be moved.
    pub(crate) async fn prepare_store(&self) -> Result<()> {
        let store = &self.daemon.store;
        let _ = store.load().await;
        if store.is_open() { Ok(()) } else { store.prepare(self.config.key_store).await }
    }

    pub(crate) async fn poll_login(&self, id: &str) -> Answer {
        Ok(http::ok(&self.daemon.logins.poll(id).await.ok_or_else(no_login)??))
    }

    pub(crate) fn paste_redirect(&self, id: &str, pasted: PastedRedirect) -> Result<Done, Refusal> {
        self.daemon.logins.paste(id, &pasted.url).ok_or_else(no_login)??;
        Ok(Done {})
    }

    pub(crate) fn cancel_login(&self, id: &str) -> Answer {
        self.daemon.logins.cancel(id).then(|| http::ok(&Done {})).ok_or_else(no_login)
    }
}

/// For a change that holds in memory, and could not be saved.
pub(super) fn undone(change: &str) -> impl Fn(Error) -> Error {
    move |mut error| {
        error.message =
            format!("{change}, but a restart would undo that for now: {}", error.message);
        error
    }
}

fn no_login() -> Refusal {
    Refusal::not_found(
        "there is no such sign-in: it was cancelled or is long over, or the daemon restarted",
        LOGIN,
    )
}
