//! What every task starts from.

use entraclaw_common::errors::ErrorKind;
use entraclaw_common::report::{AgentReport, Report, STATUS};
use entraclaw_common::wire::admin::DROP_TOKENS;
use entraclaw_common::wire::credentials::{KEYS, KeyAction, KeyRequest, Keys};
use entraclaw_common::wire::process::RELOAD;
use entraclaw_common::wire::settings::{SETTINGS, Settings};

use super::operator::Operator;
use super::retry::{Attempt, with_backoff};
use crate::daemon::session::Session;
use crate::terminal::failure::Result;

/// The daemon, and what config.toml said as the command began.
pub(crate) struct Context {
    pub(super) session: Session,
    pub(super) settings: Settings,
    pub(super) agents: Vec<AgentReport>,
    pub(super) operator: Box<dyn Operator>,
}

impl Context {
    pub(crate) fn read(operator: Box<dyn Operator>) -> Result<Self> {
        let session = Session::new()?;
        // A run that was cut off may have written the file and no more.
        session.ask(RELOAD, &())?;
        // This opens the store, which the settings' list of people comes from.
        let Report { agents, .. } = session.ask(STATUS, &())?;
        Ok(Self { settings: session.ask(SETTINGS, &())?, session, agents, operator })
    }

    /// Repeats `attempt` while waiting may help.
    pub(super) fn retry<T>(&self, attempt: impl FnMut() -> Attempt<T>) -> Result<T> {
        with_backoff(&*self.operator, attempt)
    }

    pub(super) fn agent(&self, name: &str) -> Option<&AgentReport> {
        self.agents.iter().find(|agent| agent.name == name)
    }

    pub(super) fn keys(&self, app: &str, client_id: &str, action: KeyAction) -> Result<Keys> {
        let request = KeyRequest { app: app.into(), client_id: client_id.into(), action };
        let is_new = matches!(action, KeyAction::MakeFor(_) | KeyAction::Discard);
        self.session.ask(KEYS, &request).map_err(|mut failure| {
            if let Some(error) = &mut failure.error && is_new && error.kind == ErrorKind::BadRequest {
                error.hint = "the daemon is older than this command: run `entraclawctl stop`, and the command again".into();
            }
            failure
        })
    }

    /// Drops the tokens that the daemon has cached for an agent identity.
    pub(super) fn drop_tokens(&self, identity: &str) -> Result {
        self.session.ask(DROP_TOKENS.of(identity), &()).map(drop)
    }
}
