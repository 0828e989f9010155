//! `agents`: whom the API sees for each agent, and all that it may do.

use entraclaw_common::report::{Report, STATUS};
use serde_json::json;

use super::shared::agent_sheet::AgentSheet;
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;

pub(crate) fn run(out: Output) -> Result {
    let session = Session::new()?;
    let Report { agents, accounts, .. } = session.ask(STATUS, &())?;
    if agents.is_empty() {
        let message =
            "config.toml has no agents. To add one: entraclawctl agent add NAME --allow mail.read";
        return out.done(&json!({ "agents": [] }), message);
    }
    let sheets: Vec<_> =
        agents.iter().map(|agent| AgentSheet::new(&session, agent, &accounts)).collect();
    out.show(&json!({ "agents": sheets.iter().map(AgentSheet::json).collect::<Vec<_>>() }), || {
        sheets.iter().map(AgentSheet::text).collect::<Vec<_>>().join("\n\n")
    })
}
