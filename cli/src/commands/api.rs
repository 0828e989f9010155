//! `api add`: writes an entry of `[apis]`, and prints what an MCP host needs to reach it.

use entraclaw_common::errors::{bad_request, denied};
use entraclaw_common::report::{Report, STATUS};
use entraclaw_common::text;
use entraclaw_common::wire::calls::{ApiPlan, ApiQuery, PLAN_API};
use toml_edit::Array;

use super::shared::edit::edit;
use super::shared::mcp_host;
use super::shared::reload::reload;
use crate::daemon::session::Session;
use crate::settings::config_file::ConfigFile;
use crate::settings::environment::is_set;
use crate::terminal::failure::Result;
use crate::terminal::input;
use crate::terminal::output::{self, Output};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add an API or MCP server to config.toml, and print the JSON for an MCP host
    #[command(after_help = "Examples:
  entraclawctl api add tools https://tools.contoso.com/mcp --agent reviewer
  entraclawctl api add tools https://tools.contoso.com/mcp --scope api://tools/.default --yes")]
    Add(Add),
}

#[derive(clap::Args)]
pub(crate) struct Add {
    /// The name of the new entry of [apis]
    name: String,
    /// Its URL; tokens go only there and below
    url: String,
    /// A scope of its token; may be repeated [default: those that the server names]
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<String>,
    /// The agent to name in the host's JSON [default: the only one, or else a blank to fill in]
    #[arg(long)]
    agent: Option<String>,
    /// Do not ask. It needs --scope, since a server can name any scopes
    #[arg(long, short)]
    yes: bool,
}

/// Not a name, so that the bridge refuses to start until it is replaced.
const BLANK: &str = "<AGENT>";

pub(crate) fn run(Command::Add(args): Command, out: Output) -> Result {
    check(&args)?;
    let session = Session::new()?;
    let query = ApiQuery { url: args.url.clone(), scopes: args.scopes.clone() };
    // This comes first, since a gateway on a socket shows itself only by refusing it. It also has
    // the daemon check the file as it is now, so that an older mistake is not taken for ours.
    reload(&session)?;
    require_new(&ConfigFile::read()?, &args.name)?;
    let report: Report = session.ask(STATUS, &())?;
    let agents: Vec<_> = report.agents.iter().map(|agent| agent.name.as_str()).collect();
    let agent = choose(args.agent.as_deref(), &agents)?;
    let plan: ApiPlan = session.ask(PLAN_API, &query)?;

    let verb = if args.scopes.is_empty() { "asks for" } else { "will be sent" };
    output::note(&format!("{} {verb} tokens with these scopes:", plan.url));
    plan.scopes.iter().for_each(|scope| output::note(&format!("  {scope}")));
    plan.warnings.iter().for_each(|warning| output::warn(warning));
    if !args.yes {
        let answer = input::ask(&format!("Add [apis.{}]? [y/N]", args.name)).unwrap_or_default();
        if !matches!(answer.to_lowercase().as_str(), "y" | "yes") {
            Err(bad_request("nothing was changed", "answer yes, or give --scope and --yes"))?;
        }
    }
    write(&session, &args.name, &plan)?;

    output::note(&format!("Added [apis.{}]. For an MCP host's settings:", args.name));
    let host = mcp_host::settings(&args.name, agent)?;
    out.show(&host, || format!("{host:#}"))?;
    match agents[..] {
        _ if agent != BLANK => {}
        [] => output::note(&format!("Add an entry to [agents], and put its name for {BLANK}.")),
        _ => output::note(&format!("For {BLANK}, put one of: {}.", agents.join(", "))),
    }
    Ok(())
}

fn check(args: &Add) -> Result {
    if is_set("ENTRACLAW_URL") {
        let hint = "run it outside `entraclawctl exec`, with ENTRACLAW_URL unset";
        Err(denied("`api add` does not run behind a gateway", hint))?;
    }
    if !text::is_name(&args.name) {
        Err(bad_request("that cannot be the name of an API", text::NAME_HINT))?;
    }
    if args.yes && args.scopes.is_empty() {
        let message = "--yes needs --scope: a server can name any scopes, and would get that token";
        Err(bad_request(message, "add --scope, or leave out --yes to see what the server names"))?;
    }
    Ok(())
}

fn require_new(config: &ConfigFile, name: &str) -> Result {
    if name == "graph" || config.has("apis", name) {
        let hint = format!("choose another name, or edit [apis.{name}] in config.toml");
        Err(bad_request(format!("there is already an API named `{name}`"), hint))?;
    }
    Ok(())
}

fn choose<'a>(asked: Option<&'a str>, agents: &[&'a str]) -> Result<&'a str> {
    match (asked, agents) {
        (Some(name), _) if !agents.contains(&name) => {
            let message = format!("config.toml has no [agents.{}]", text::excerpt(name, 64));
            Err(bad_request(message, "give an entry of [agents], or leave out --agent").into())
        }
        (Some(name), _) | (None, &[name]) => Ok(name),
        (None, _) => Ok(BLANK),
    }
}

fn write(session: &Session, name: &str, plan: &ApiPlan) -> Result {
    edit(session, |config| {
        // Again, since the person may have saved the file while the question stood.
        require_new(config, name)?;
        let scopes = Array::from_iter(&plan.scopes);
        config.add("apis", name, &[("url", plan.url.as_str().into()), ("scopes", scopes.into())]);
        Ok(())
    })
}
