//! The agents for which `exec` and `serve` run a gateway in this process.

use entraclaw_client::AsyncClient;
use entraclaw_common::errors::{bad_request, denied};
use entraclaw_common::report::AgentReport;
use entraclaw_common::text;
use entraclaw_common::wire::gateway::NO_AGENT_HINT;
use entraclaw_gateway::Upstream;

use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output;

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
        Session::new()?.ensure_running()?;
        let upstream = self.upstream()?;
        let agents = upstream.agents().await.map_err(|refusal| *refusal.error)?;
        if let Some(name) =
            self.names.iter().find(|name| agents.iter().all(|agent| agent.name != **name))
        {
            Err(denied(format!("config.toml has no [agents.{name}]"), NO_AGENT_HINT))?;
        }
        mixed_policies(&agents).iter().for_each(|warning| output::warn(warning));
        Ok((upstream, agents))
    }

    /// A way to the daemon, for agents that [`Self::connect`] has checked.
    pub(crate) fn upstream(&self) -> Result<Upstream> {
        let session = Session::for_gateway()?;
        Ok(Upstream::new(AsyncClient::new()?, &self.names, move || {
            session.ensure_running().is_ok()
        }))
    }
}

/// A caller picks among a gateway's agents, so the freest of them sets what it can do.
fn mixed_policies(agents: &[AgentReport]) -> Option<String> {
    let ruled = agents.iter().find(|agent| agent.apis.is_some());
    let unruled = agents.iter().find(|agent| agent.apis.is_none());
    let tokenless = agents.iter().find(|agent| !agent.hand_out_tokens);
    let given_tokens = agents.iter().find(|agent| agent.hand_out_tokens);
    let (held, free, how) = match (ruled.zip(unruled), tokenless.zip(given_tokens)) {
        (Some((held, free)), _) => (held, free, "has no rules"),
        (None, Some((held, free))) => (held, free, "is handed tokens"),
        (None, None) => return None,
    };
    Some(format!(
        "the limits of `{}` do not hold here: a caller can act as `{}`, which {how}. Give each a gateway of its own",
        held.name, free.name
    ))
}
