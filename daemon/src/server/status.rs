//! `/v1/status`.

use std::time::Duration;

use entraclaw_common::audit::Unwritten;
use entraclaw_common::errors::{Error, ErrorKind, LOGIN};
use entraclaw_common::report::{
    AgentReport, Report, Running, StoreReport, TokenReport, TokensReport, Warning,
};
use entraclaw_common::text::{count, excerpt, shell_option, shell_quote};
use entraclaw_common::{VERSION, http, lock, running};
use serde_json::json;

use crate::broker::{Flow, Key, Listed};
use crate::check;
use crate::config::{Agent, Client, KeyStore, Role};
use crate::health::limits::Limit;
use crate::runtime::clock::Moment;
use crate::runtime::workers::{Queue, blocking_in_queue};
use crate::state::{Answer, Context};
use crate::store::{self, Problem, SignIn, Vault};

const RECENT: usize = 20;
/// How long to wait for a disk.
const MOMENT: Duration = Duration::from_secs(2);
/// Sign-ins whose end is explained. `accounts` lists them all.
const ENDED: usize = 3;

impl Context<'_> {
    pub(crate) async fn status(&self) -> Answer {
        if let Some(names) = self.allowed.names() {
            // One that has left config.toml must not stop those before it. Those after it are left
            // out, since a gateway takes the first that fits, and none may take its place unasked.
            self.allowed.agent(&self.config, None)?;
            let agents = names.iter().map_while(|name| self.config.agents.get(*name));
            let agents: Vec<_> = agents.map(|agent| self.agent_report(agent)).collect();
            if agents.iter().all(|agent| agent.suspended) {
                self.agent(None)?;
            }
            return Ok(http::ok(&json!({ "version": VERSION, "agents": agents })));
        }
        let daemon = self.daemon;
        let store = self.store_report().await;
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
            agents: self.agent_reports().await,
            tokens: TokensReport { count: listed.len() as u64, hits, recent },
            upstream: daemon.entra.report(),
            approvals: daemon.approvals.ids().len() as u64,
            last_error: daemon.failures.last(),
        }))
    }

    async fn store_report(&self) -> StoreReport {
        let store = &self.daemon.store;
        let home = self.daemon.home.clone();
        let (state, problem) = match store.load().await {
            Err(Problem::Damaged(error)) => ("damaged", Some(error)),
            Err(problem) => match Error::from(problem) {
                error if error.kind == ErrorKind::StoreLocked => ("locked", Some(error)),
                error => ("unreadable", Some(error)),
            },
            Ok(()) => match store.secure().await {
                Err(error) => ("unsaved", Some(error)),
                Ok(()) => (if store.is_open() { "open" } else { "empty" }, None),
            },
        };
        let path = home.join(store::FILE).display().to_string();
        let key_store = in_a_moment(&self.daemon.reading_header, move || Vault::key_store(&home))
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
            let hint = match [wanted.as_str(), &store.key_store].contains(&"keyring") {
                true => "unlock the keyring, then run `entraclawctl reload`",
                false => "run `entraclawctl reload`, which tries again and says what is wrong",
            };
            warn(message, hint);
        } else if self.daemon.disk.needs_former_command() {
            warn(
                "the store is sealed by a former `key_command`, and will not open after a restart"
                    .into(),
                "mend `key_command` or put the former one back, then run `entraclawctl reload`",
            );
        }
        if let Unwritten { lines, problem: Some(error) } = self.daemon.audit.unwritten() {
            let lines = count(lines, "line");
            warn(
                format!("agents' changes are refused, and {lines} may be lost: {}", error.message),
                &error.hint,
            );
        }
        if let Some(error) = self.daemon.suspensions.problem() {
            warn(error.message, &error.hint);
        }
        warnings.extend(self.ended_sign_ins());
        warnings.extend(self.config.doubts());
        if store.problem.is_none() {
            warnings.extend(self.unused_clients());
        }
        for holder in self.daemon.connections.at_limit() {
            self.daemon.limits_reached.note(holder.to_string(), Limit::Connections, Moment::now());
        }
        warnings.extend(self.daemon.limits_reached.warnings(Moment::now()));
        warnings.extend(check::warnings::of_clock(self.daemon.entra.report().clock_skew));
        let home = self.daemon.home.clone();
        let config = self.config.clone();
        let now = self.daemon.entra.now();
        let store = store.problem.is_none().then(|| self.daemon.store.clone());
        let queue = lock(&self.daemon.reading_files).clone();
        let found = in_a_moment(&queue, move || {
            check::warnings::of_files(&home, &config, store.as_deref(), now)
        });
        warnings.extend(found.await.unwrap_or_else(|| {
            let message = "a file that config.toml names could not be read in time".into();
            vec![Warning { message, hint: "check the disks and mounts that hold them".into() }]
        }));
        let exists = |agent: &str| self.config.agents.contains_key(agent);
        warnings.extend(self.daemon.failures.agents.warnings(exists));
        warnings
    }

    fn ended_sign_ins(&self) -> Vec<Warning> {
        let clients = self.config.sign_in_clients();
        let warning = |sign_in: &SignIn| {
            let mut message = excerpt(&sign_in.why_ended()?, 200);
            let client = clients.iter().find(|client| sign_in.is_in(client.realm))?;
            if sign_in.is_nameless() {
                // Its name is someone else's now, so there is none to sign in with.
                let hint = format!("entraclawctl logout {}", shell_quote(&sign_in.account));
                return Some(Warning { message, hint });
            }
            let mut hint = LOGIN.0.to_owned();
            if let Some(agent) = client.agents.first() {
                message = format!("for agent `{agent}`: {message}");
                hint += &shell_option("agent", agent);
            }
            hint += &format!(" --account {}", shell_quote(&sign_in.username));
            Some(Warning { message, hint })
        };
        self.daemon
            .store
            .read(|contents| contents.sign_ins.iter().filter_map(warning).take(ENDED).collect())
    }

    /// A plain `login` does nothing for these agents, which is easy to miss.
    fn unused_clients(&self) -> Vec<Warning> {
        self.daemon.store.read(|contents| {
            let mut clients = self.config.sign_in_clients();
            clients.retain(|client| !contents.sign_ins.iter().any(|one| one.is_in(client.realm)));
            let warning = |agent: &&str| Warning {
                message: format!("no one has signed in to the client of agent `{agent}`"),
                hint: LOGIN.0.to_owned() + &shell_option("agent", agent),
            };
            let agents = clients.iter().filter_map(|client| client.agents.first());
            agents.map(warning).take(ENDED).collect()
        })
    }

    /// With what each is doing, which only the person is told.
    async fn agent_reports(&self) -> Vec<AgentReport> {
        let home = self.daemon.home.clone();
        let runs = in_a_moment(&self.daemon.reading_header, move || running::all(&home)).await;
        if self
            .config
            .agents
            .values()
            .flat_map(Agent::tables)
            .any(|(_, rules)| !rules.limits.is_empty())
        {
            let _ = tokio::time::timeout(MOMENT, self.daemon.audit.tallies.restored()).await;
        }
        let open_calls = self.daemon.open_calls.counts();
        let report = |agent: &Agent| {
            let mut report = self.agent_report(agent);
            let own = runs.iter().flatten().filter(|run| run.agents.contains(&report.name));
            report.running = own
                .map(|run| Running { pid: run.pid, program: run.program.clone(), since: run.since })
                .collect();
            report.open_calls = open_calls.get(&report.name).copied().unwrap_or_default();
            report
        };
        self.config.agents.values().map(report).collect()
    }

    fn token_report(&self, Listed { key, expires_at, hits }: &Listed) -> TokenReport {
        let identity = self.identity(key);
        let scopes = key.scopes.to_list();
        let tenant = key.tenant.to_string();
        TokenReport { identity, scopes, tenant, expires_at: *expires_at, hits: *hits }
    }

    fn client_name(&self, key: &Key) -> String {
        let same_flow = |agent: &Agent| match (&agent.role, &key.flow) {
            (Role::Itself { .. }, flow) => *flow == Flow::Itself,
            (Role::ForPerson { .. }, Flow::ForPerson { .. } | Flow::ForAssertion { .. }) => true,
            _ => false,
        };
        match &key.client {
            Client::App(app) => format!("app {}", app.name),
            other => self.identity_name(other.id(), same_flow),
        }
    }

    /// By an agent in config.toml that has this identity, and one that `fits` if there is a choice.
    /// One that has left config.toml has only its ID.
    fn identity_name(&self, id: &str, fits: impl Fn(&Agent) -> bool) -> String {
        let has_it = |agent: &&Agent| agent.role.client().and_then(Client::identity) == Some(id);
        let agent = self.config.agents.values().filter(has_it).min_by_key(|agent| !fits(agent));
        format!("agent {}", agent.map_or(id, |agent| &agent.name))
    }

    fn identity(&self, key: &Key) -> String {
        let client = self.client_name(key);
        let person = self.daemon.store.read(|contents| {
            let sign_in =
                contents.sign_ins.iter().find(|sign_in| Some(&sign_in.account) == key.account());
            sign_in.map(|sign_in| sign_in.username.clone()).unwrap_or_default()
        });
        match &key.flow {
            Flow::Person { .. } => {
                let mut agents = self.config.agents.values();
                match agents.find(|agent| agent.login.as_ref() == Some(&key.client)) {
                    Some(agent) => format!("agent {} as {person}", agent.name),
                    None => person,
                }
            }
            Flow::ForPerson { .. } => format!("{client} for {person}"),
            Flow::ForAssertion { .. } => format!("{client} for a caller's user"),
            Flow::Itself => client,
            Flow::AgentCredential { identity } => {
                format!("{client} for {}", self.identity_name(identity, |_| true))
            }
            Flow::AgentUser { user } => format!("agent user {user}"),
        }
    }
}

/// `status` is what people run when the disk hangs, so it must not hang with it.
async fn in_a_moment<T: Send + 'static>(
    queue: &Queue,
    read: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    let read = blocking_in_queue(queue.clone(), || Ok(read()));
    tokio::time::timeout(MOMENT, read).await.ok()?.ok()
}
