//! The agents for which `exec` and `serve` run a gateway in this process.

use entraclaw_client::AsyncClient;
use entraclaw_common::errors::{bad_request, denied};
use entraclaw_common::report::AgentReport;
use entraclaw_common::text;
use entraclaw_common::wire::gateway::NO_AGENT_HINT;
use entraclaw_gateway::Upstream;

use crate::daemon::session::Session;
use crate::terminal::failure::Result;

#[derive(clap::Args)]
pub(crate) struct Agents {
    /// An entry of [agents]; may be repeated, and the first is the default
    #[arg(long = "agent", value_name = "AGENT", required = true)]
    pub(crate) names: Vec<String>,
}

impl Agents {
    /// Checks the agents with the daemon, so that a mistake shows now and not inside the program.
    pub(crate) async fn connect(&self) -> Result<(Upstream, Vec<AgentReport>)> {
        if !self.names.iter().all(|name| text::is_name(name)) {
            Err(bad_request(
                "`--agent` is not the name of an agent",
                "give an entry of [agents], once for each `--agent`",
            ))?;
        }
        let session = Session::new()?;
        session.ensure_running()?;
        let upstream = Upstream::new(AsyncClient::new()?, &self.names, move || {
            session.ensure_running().is_ok()
        });
        let agents = upstream.agents().await.map_err(|refusal| *refusal.error)?;
        if let Some(name) =
            self.names.iter().find(|name| agents.iter().all(|agent| agent.name != **name))
        {
            Err(denied(format!("config.toml has no [agents.{name}]"), NO_AGENT_HINT))?;
        }
        Ok((upstream, agents))
    }
}
