//! `/v1/status`.

use std::time::Duration;

use entraclaw_common::errors::{Error, ErrorKind, Result};
use entraclaw_common::report::{
    AgentReport, Report, StoreReport, TokenReport, TokensReport, Warning,
};
use entraclaw_common::{VERSION, files, http, lock, time};
use serde_json::json;

use super::{Answer, Context};
use crate::blocking;
use crate::broker::{Flow, Key, Listed};
use crate::config::{Agent, Client, Credential, KeyStore, Role};
use crate::entra::credential::{self, Loaded};
use crate::store::{self, Problem, Vault};

const RECENT: usize = 20;
const EXPIRY_WARNING: u64 = 30 * 86_400;
/// Beyond this, other programs on the machine are likely to misjudge tokens.
const SKEW_WARNING: u64 = 120;

impl Context<'_> {
    pub(crate) async fn status(&self) -> Answer {
        if let Some(names) = self.confinement.names() {
            let agents = names.iter().map(|name| self.confinement.agent(&self.config, Some(name)));
            let agents =
                agents.filter_map(Result::transpose).map(|agent| Ok(self.agent_report(agent?)));
            return Ok(http::ok(
                &json!({ "version": VERSION, "agents": agents.collect::<Result<Vec<_>>>()? }),
            ));
        }
        let (daemon, store) = (self.daemon, self.store_report().await);
        let (listed, hits) = daemon.broker.list();
        let recent = listed.iter().take(RECENT).map(|listed| self.token_report(listed)).collect();
        Ok(http::ok(&Report {
            version: VERSION.into(),
            pid: std::process::id(),
            started_at: daemon.started_at,
            socket: daemon.socket.clone(),
            tenant: self.config.tenant.to_string(),
            authority: self.config.cloud.authority.clone(),
            warnings: self.warnings(&store).await,
            store,
            accounts: self.list_accounts(),
            agents: self.config.agents.values().map(|agent| self.agent_report(agent)).collect(),
            tokens: TokensReport { count: listed.len() as u64, hits, recent },
            upstream: daemon.entra.report(),
            last_error: daemon.failures.last(),
        }))
    }

    async fn store_report(&self) -> StoreReport {
        let (store, home) = (&self.daemon.store, self.daemon.home.clone());
        let (state, problem) = match (store.load().await, store.save_error()) {
            (Err(Problem::Damaged(error)), _) => ("damaged", Some(error)),
            (Err(Problem::Closed(error)), _) if error.kind == ErrorKind::StoreLocked => {
                ("locked", Some(error))
            }
            (Err(Problem::Closed(error)), _) => ("unreadable", Some(error)),
            (Ok(()), Some(error)) => ("unsaved", Some(error)),
            (Ok(()), None) => (if store.is_open() { "open" } else { "empty" }, None),
        };
        let path = home.join(store::FILE).display().to_string();
        let key_store = in_a_moment(move || Vault::key_store(&home))
            .await
            .flatten()
            .unwrap_or(self.config.key_store);
        StoreReport { state: state.into(), path, key_store: key_store.as_str().into(), problem }
    }

    async fn warnings(&self, store: &StoreReport) -> Vec<Warning> {
        let mut warnings = Vec::new();
        let mut warn =
            |message: String, hint: &str| warnings.push(Warning { message, hint: hint.into() });
        if let Some(error) = lock(&self.daemon.reload_error).clone() {
            warn(format!("the old settings are in force: {}", error.message), &error.hint);
        }
        let wanted = self.config.key_store;
        if wanted != KeyStore::Auto && store.key_store != wanted.as_str() {
            let message = format!(
                "key_store is \"{}\", and the key has not been moved there",
                wanted.as_str()
            );
            warn(message, "unlock the keyring, then restart the daemon");
        }
        let skew = self.daemon.entra.report().clock_skew;
        if skew.unsigned_abs() > SKEW_WARNING {
            let (size, way) =
                (time::span(skew.unsigned_abs()), if skew > 0 { "behind" } else { "ahead of" });
            warn(format!("this machine's clock is {size} {way} Entra's"), "set the clock");
        }
        if let Some(error) = self.daemon.audit.problem() {
            warn(error.message, &error.hint);
        }
        let (home, mut secrets) =
            (self.daemon.home.clone(), vec![self.daemon.home.join(store::KEY_FILE)]);
        secrets.extend(self.config.apps.values().filter_map(|app| match &app.credential {
            Credential::SecretFile(file) => Some(file.clone()),
            Credential::CertificateFile { file, key_file, password_file } => {
                Some(password_file.as_ref().or(key_file.as_ref()).unwrap_or(file).clone())
            }
            _ => None,
        }));
        if let Some(Some(exposed)) = in_a_moment(move || files::exposure(&home, &secrets)).await {
            warn(exposed.message, &exposed.hint);
        }
        let now = self.daemon.entra.now();
        for app in self.config.apps.values().cloned() {
            let saved = self
                .daemon
                .store
                .read(|contents| contents.credential(&app.name, &app.client_id).cloned());
            let name = app.name.clone();
            match in_a_moment(move || credential::load(&app, saved.as_ref())).await {
                Some(Ok(Loaded::Certificate(certificate)))
                    if certificate.expires_at < now + EXPIRY_WARNING =>
                {
                    let when = match certificate.expires_at.checked_sub(now) {
                        Some(left) => format!("expires in {}", time::span(left)),
                        None => "has expired".into(),
                    };
                    warn(
                        format!("the certificate of app `{name}` {when}"),
                        "make a new one, and upload it to the app",
                    );
                }
                Some(Err(error)) if store.problem.is_none() => warn(error.message, &error.hint),
                _ => {}
            }
        }
        warnings
    }

    fn agent_report(&self, agent: &Agent) -> AgentReport {
        let client = agent.role.client();
        AgentReport {
            name: agent.name.clone(),
            acts_as: agent.role.acts_as(),
            app: client.and_then(Client::app).map(|app| app.name.clone()),
            client_id: client.or(self.config.login.as_ref()).map(|client| client.id().into()),
            identity: client.and_then(Client::identity).map(str::to_owned),
            user: if let Role::AgentUser { user, .. } = &agent.role {
                Some(user.to_string())
            } else {
                None
            },
            account: agent.account.clone(),
            tenant: agent.tenant.as_ref().unwrap_or(&self.config.tenant).to_string(),
            resources: agent.resources.clone(),
            hand_out_tokens: agent.hand_out_tokens,
        }
    }

    fn token_report(&self, Listed { key, expires_at, hits }: &Listed) -> TokenReport {
        let (identity, scopes, tenant) =
            (self.identity(key), key.scopes.to_list(), key.tenant.to_string());
        TokenReport { identity, scopes, tenant, expires_at: *expires_at, hits: *hits }
    }

    fn identity(&self, key: &Key) -> String {
        let short = |id: &str| id.chars().take(8).collect::<String>();
        let client = match &key.client {
            Client::App(app) => format!("app {}", app.name),
            other => format!("agent {}", short(other.id())),
        };
        let person = self.daemon.store.read(|contents| {
            let sign_in =
                contents.sign_ins.iter().find(|sign_in| Some(&sign_in.account) == key.account());
            sign_in.map(|sign_in| sign_in.username.clone()).unwrap_or_default()
        });
        match &key.flow {
            Flow::Person { .. } => person,
            Flow::ForPerson { .. } => format!("{client} for {person}"),
            Flow::ForAssertion { .. } => format!("{client} for a caller's user"),
            Flow::Itself => client,
            Flow::Vouch { identity } => format!("{client} for agent {}", short(identity)),
            Flow::AgentUser { user } => format!("agent user {user}"),
        }
    }
}

/// `status` is what people run when the disk hangs, so it must not hang with it.
async fn in_a_moment<T: Send + 'static>(read: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    tokio::time::timeout(Duration::from_secs(2), blocking(|| Ok::<_, Error>(read())))
        .await
        .ok()?
        .ok()
}
