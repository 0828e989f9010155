//! Who is suspended, and how long the tokens last that a suspension cannot take back.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::errors::{Error, Result, denied, unavailable};
use entraclaw_common::lock;
use entraclaw_common::suspended::{FILE, Suspended};

use crate::runtime::workers::{Queue, blocking_in_queue};

/// The agent is stopped already, so its person should not be kept waiting.
const SAVE_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Suspensions {
    home: PathBuf,
    state: Arc<Mutex<State>>,
    saving: Queue,
    /// By agent, the end of the longest token that it was handed.
    handed_out: Mutex<HashMap<Arc<str>, u64>>,
}

struct State {
    suspended: Suspended,
    /// Why the file says something else.
    problem: Option<Error>,
}

impl Suspensions {
    /// Blocks. If the file cannot be read, any agent may be in it.
    pub(crate) fn load(home: &Path) -> Self {
        let state = match Suspended::load(home) {
            Ok(suspended) => State { suspended, problem: None },
            Err(mut error) => {
                error.message = format!("every agent is suspended, because {}", error.message);
                State { suspended: Suspended::all(), problem: Some(error) }
            }
        };
        let state = Arc::new(state.into());
        Self { home: home.into(), state, saving: Queue::default(), handed_out: Mutex::default() }
    }

    pub(crate) fn covers(&self, agent: &str) -> bool {
        lock(&self.state).suspended.covers(agent)
    }

    /// `None` is the person, who never is.
    pub(crate) fn check(&self, agent: Option<&str>) -> Result<()> {
        let Some(agent) = agent.filter(|agent| self.covers(agent)) else { return Ok(()) };
        let hint =
            format!("stop, and tell the person; they can run `entraclawctl agent resume {agent}`");
        Err(denied(format!("agent `{agent}` is suspended"), hint))
    }

    /// Holds at once. Follow it with [`Suspensions::save`].
    pub(crate) fn set(&self, agent: Option<&str>, suspended: bool) {
        lock(&self.state).suspended.set(agent, suspended);
    }

    pub(crate) async fn save(&self) -> Result<()> {
        let home = self.home.clone();
        let state = self.state.clone();
        let save = blocking_in_queue(self.saving.clone(), move || {
            // Read in turn, so that the last to be written is the latest.
            let suspended = lock(&state).suspended.clone();
            suspended.save(&home)
        });
        let saved = tokio::time::timeout(SAVE_TIMEOUT, save).await.unwrap_or_else(|_| {
            Err(unavailable(
                format!("{FILE} was not written in time"),
                "check the disk, then run this again",
            ))
        });
        lock(&self.state).problem = saved.clone().err().map(|mut error| {
            error.message = format!(
                "a restart would undo the last `agent suspend` or `agent resume`: {}",
                error.message
            );
            error
        });
        saved
    }

    pub(crate) fn problem(&self) -> Option<Error> {
        lock(&self.state).problem.clone()
    }

    pub(crate) fn note_token(&self, agent: &Arc<str>, expires_at: u64) {
        let mut handed_out = lock(&self.handed_out);
        let until = handed_out.entry(agent.clone()).or_default();
        *until = expires_at.max(*until);
    }

    /// With no `agent`, the last of anyone's.
    pub(crate) fn tokens_until(&self, agent: Option<&str>) -> Option<u64> {
        let handed_out = lock(&self.handed_out);
        let meant =
            handed_out.iter().filter(|(name, _)| agent.is_none_or(|agent| agent == &***name));
        meant.map(|(_, until)| *until).max()
    }
}
