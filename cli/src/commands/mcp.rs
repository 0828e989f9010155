//! `mcp`: an MCP server on stdio, with tools for Graph, or in place of a server behind Entra.

use std::io::{self, IsTerminal};

use entraclaw_common::errors::bad_request;
use entraclaw_common::text;

use super::shared::running;
use crate::mcp::{self, Link};
use crate::settings::environment;
use crate::terminal::failure::Result;
use crate::terminal::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// `graph` for mail, calendar and files, or an entry of [apis] whose URL is an MCP server's
    api: String,
    /// An entry of [agents] [default: the person's own token, under no rules]
    #[arg(long)]
    agent: Option<String>,
}

pub(crate) fn run(args: Args) -> Result {
    if !text::is_name(&args.api) {
        let hint = "give an entry of [apis]; `entraclawctl api add NAME URL` makes one";
        Err(bad_request("that is not the name of an API", hint))?;
    }
    if !args.agent.as_deref().is_none_or(text::is_name) {
        Err(bad_request("`--agent` is not the name of an agent", "give an entry of [agents]"))?;
    }
    if args.agent.is_none() && environment::means_the_homes_daemon() {
        output::warn(
            "with no --agent, the host acts as you, under no rules. Add --agent NAME to limit it.",
        );
    }
    if io::stdin().is_terminal() {
        output::note(
            "This is for an MCP host to start. It reads JSON-RPC, a message on each line.",
        );
    }
    let _listed = args.agent.clone().and_then(|agent| running::list(&[agent], "entraclawctl mcp"));
    mcp::serve(Link::new(&args.api, args.agent)?)
}
