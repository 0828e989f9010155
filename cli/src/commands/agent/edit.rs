//! `agent add`, `agent allow` and `agent remove`.

use entraclaw_common::errors::{bad_request, internal};
use entraclaw_common::report::{Report, STATUS};
use entraclaw_common::text::{self, excerpt};
use entraclaw_common::wire::network::NetworkMode;
use entraclaw_rules::CallRule;
use serde_json::{Value, json};

use crate::commands::shared::agent_sheet::AgentSheet;
use crate::commands::shared::edit::edit;
use crate::commands::shared::grant::{GRAPH, Grant};
use crate::commands::shared::mcp_host;
use crate::commands::shared::reload::reload;
use crate::daemon::session::Session;
use crate::settings::config_file::{self, ConfigFile};
use crate::settings::environment;
use crate::terminal::failure::Result;
use crate::terminal::output::{self, Output};

/// The strongest that this system has.
const NETWORK: &str = if cfg!(target_os = "linux") { "closed" } else { "proxied" };

#[derive(clap::Args)]
pub(crate) struct Add {
    /// The name of the new entry of [agents]
    name: String,
    #[command(flatten)]
    grant: Grant,
    /// What it can reach under `exec`
    #[arg(long, value_parser = ["closed", "proxied", "open"], default_value = NETWORK)]
    network: String,
    /// Have every other call wait for you, so that you can build its rules with `approve`
    #[arg(long)]
    learn: bool,
}

#[derive(clap::Args)]
pub(crate) struct Allow {
    /// An entry of [agents]
    name: String,
    #[command(flatten)]
    grant: Grant,
}

#[derive(clap::Args)]
pub(crate) struct Remove {
    /// An entry of [agents]
    name: String,
}

pub(super) fn add(Add { name, grant, network, learn }: &Add, out: Output) -> Result {
    let session = begin(name, grant)?;
    edit(&session, |config| {
        if config.has("agents", name) {
            let hint = format!(
                "choose another name, or give it more with `entraclawctl agent allow {name}`"
            );
            Err(bad_request(format!("there is already an agent named `{name}`"), hint))?;
        }
        config.add("agents", name, &[("acts_as", "user".into()), ("network", network.into())]);
        grant.write(config, name);
        if *learn {
            let path = ["agents", name, "apis", grant.api.as_deref().unwrap_or(GRAPH)];
            let has_tools = config
                .get(&path)
                .is_some_and(|it| it.get("allow_tools").or(it.get("ask_tools")).is_some());
            let (key, all) = if has_tools { ("ask_tools", "*") } else { ("ask", "* /**") };
            config.add_to_list(&path, key, all);
        }
        Ok(())
    })?;
    let api = grant.api.as_deref().unwrap_or(GRAPH);
    let has_tools = grant.allow.iter().chain(&grant.ask).any(|rule| CallRule::is_name(rule));
    let host = (api == GRAPH || has_tools).then(|| mcp_host::settings(api, name)).transpose()?;
    show(&session, name, host, out)
}

pub(super) fn allow(Allow { name, grant }: &Allow, out: Output) -> Result {
    if !grant.has_rules() && grant.hosts.is_empty() {
        let hint = "give --allow, --ask, --recipients or --host; `entraclawctl agent presets` lists the presets";
        Err(bad_request("there is nothing to add", hint))?;
    }
    let session = begin(name, grant)?;
    let Report { agents, .. } = session.ask(STATUS, &())?;
    edit(&session, |config| {
        require(config, name)?;
        grant.write(config, name);
        Ok(())
    })?;
    if grant.has_rules() && agents.iter().any(|agent| agent.name == *name && agent.apis.is_none()) {
        output::warn(&format!(
            "`{name}` had no rules. It may now make these calls alone, and is handed no token."
        ));
    }
    show(&session, name, None, out)
}

pub(super) fn remove(Remove { name }: &Remove, out: Output) -> Result {
    let session = begin(name, &Grant::default())?;
    edit(&session, |config| {
        require(config, name)?;
        config.remove("agents", name);
        Ok(())
    })?;
    let message =
        format!("Removed `{name}`. What it did stays on record: entraclawctl audit --agent {name}");
    out.done(&json!({ "removed": name }), &message)
}

fn begin(name: &str, grant: &Grant) -> Result<Session> {
    environment::refuse_gateway("an agent cannot be added, changed or removed through a gateway")?;
    if !text::is_name(name) {
        Err(bad_request("that cannot be the name of an agent", text::NAME_HINT))?;
    }
    if !grant.api.as_deref().is_none_or(text::is_name) {
        Err(bad_request("`--api` is not the name of an API", "give an entry of [apis]"))?;
    }
    if let Some(rule) = grant.allow.iter().find(|rule| grant.ask.contains(rule)) {
        Err(bad_request(
            format!("{} is given to both --allow and --ask", excerpt(rule, 120)),
            "choose one",
        ))?;
    }
    let session = Session::new()?;
    reload(&session)?;
    Ok(session)
}

fn require(config: &ConfigFile, name: &str) -> Result {
    if config.has("agents", name) {
        return Ok(());
    }
    let hint = match config_file::agent_names().unwrap_or_default().join(", ") {
        none if none.is_empty() => format!("entraclawctl agent add {name}"),
        names => {
            format!("give one of {}, or run `entraclawctl agent add {name}`", excerpt(&names, 300))
        }
    };
    Err(bad_request(format!("config.toml has no [agents.{name}]"), hint).into())
}

/// What the agent may now do, the next commands, and any entry for an MCP host.
fn show(session: &Session, name: &str, host: Option<Value>, out: Output) -> Result {
    let Report { agents, accounts, .. } = session.ask(STATUS, &())?;
    let agent = agents.iter().find(|agent| agent.name == name);
    let agent = agent.ok_or_else(|| internal("the agent has just left config.toml"))?;
    let sheet = AgentSheet::new(session, agent, &accounts);
    let mut lists = agent.apis.iter().flat_map(|apis| apis.values()).flat_map(|lists| lists.keys());
    let may_call = agent.apis.is_none() || lists.clone().next().is_some();
    let wall = if agent.network == NetworkMode::Open && cfg!(target_os = "linux") {
        " --confine"
    } else {
        ""
    };
    let next = [
        agent.suspended.then(|| format!("entraclawctl agent resume {name}")),
        (!may_call).then(|| format!("entraclawctl agent allow {name} --allow PRESET")),
        sheet.lack.as_ref().map(|lack| lack.hint.clone()),
        Some(format!("entraclawctl exec --agent {name}{wall} -- COMMAND")),
        lists.any(|key| key.starts_with("ask")).then(|| "entraclawctl approve".into()),
    ];
    let next: Vec<_> = next.into_iter().flatten().collect();
    let mut json = json!({ "agent": sheet.json(), "next": next });
    let mut text = sheet.text();
    if let Some(host) = host {
        json["mcpServers"] = host["mcpServers"].clone();
        text += &format!("\n\nFor an MCP host's settings:\n{host}");
    }
    out.show(&json, || format!("{text}\n\nNext:\n  {}", next.join("\n  ")))
}
