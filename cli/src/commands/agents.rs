//! `agents`: whom the API sees for each agent, and all that it may do.

use entraclaw_common::report::{ActsAs, AgentReport, Report, STATUS};
use entraclaw_common::text::{count, excerpt, printable};
use entraclaw_common::time;
use entraclaw_common::wire::network::NetworkMode;
use entraclaw_proto::Account;
use serde_json::{Value, json};

use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::{self, BOLD, Output, Paint, columns};

pub(crate) fn run(out: Output) -> Result {
    let Report { agents, accounts, .. } = Session::new()?.ask(STATUS, &())?;
    if agents.is_empty() {
        let message = "config.toml has no agents. Add an [agents.NAME] table, then run `entraclawctl reload`.";
        return out.done(&json!({ "agents": [] }), message);
    }
    let with_subject = |agent: &AgentReport| {
        let mut value = json!(agent);
        value["seen_as"] = seen_as(agent, &accounts).into();
        value
    };
    out.show(&json!({ "agents": agents.iter().map(with_subject).collect::<Vec<Value>>() }), || {
        agents.iter().map(|agent| render(agent, &accounts)).collect::<Vec<_>>().join("\n\n")
    })
}

fn seen_as(agent: &AgentReport, accounts: &[Account]) -> String {
    let client = match (&agent.identity, &agent.app) {
        (Some(identity), _) => Some(format!("agent identity {identity}")),
        (None, app) => app.as_ref().map(|app| format!("app {app}")),
    };
    let is_meant =
        |account: &&Account| agent.account.as_ref().map_or(account.default, |id| *id == account.id);
    let person = accounts.iter().find(is_meant).map(|account| account.username.clone());
    let person = person.or(agent.account.clone()).unwrap_or("the default account".into());
    match (agent.acts_as, client) {
        (ActsAs::User, None) => {
            format!("{person}, through client {}", agent.client_id.as_deref().unwrap_or("?"))
        }
        (ActsAs::User, Some(client)) => format!("{client}, on behalf of {person}"),
        (ActsAs::AgentUser, _) => format!("agent user {}", agent.user.as_deref().unwrap_or("?")),
        (ActsAs::Itself, client) => client.unwrap_or_default(),
    }
}

fn render(agent: &AgentReport, accounts: &[Account]) -> String {
    let resources = match agent.resources.as_deref() {
        None => "any".into(),
        Some([]) => "none".into(),
        Some(resources) => resources.join(", "),
    };
    let tokens = match (agent.hand_out_tokens, agent.network) {
        (true, _) => "handed to it",
        (false, NetworkMode::Open) => "never handed to it",
        (false, _) => "never handed to it; it gets stand-ins",
    };
    let mut rows = vec![
        ("Now", now(agent)),
        ("Seen as", seen_as(agent, accounts)),
        ("Tenant", agent.tenant.clone()),
        ("Resources", resources),
        ("Tokens", tokens.into()),
        ("Network", output::network(agent.network).into()),
    ];
    let lists = [("Hosts", &agent.allow_hosts), ("Variables", &agent.pass_env)].into_iter();
    rows.extend(
        lists.filter(|(_, list)| !list.is_empty()).map(|(label, list)| (label, list.join(", "))),
    );
    rows.extend(
        calls(agent)
            .into_iter()
            .enumerate()
            .map(|(at, line)| (if at == 0 { "Calls" } else { "" }, line)),
    );
    let rows =
        rows.into_iter().map(|(label, text)| format!("\n  {label:<10} {}", printable(&text)));
    Paint::stdout().with(BOLD, &agent.name) + &rows.collect::<String>()
}

fn now(agent: &AgentReport) -> String {
    let runs = agent.running.iter().map(|run| {
        let since = time::span(time::now().saturating_sub(run.since));
        format!("running {} (pid {}, for {since})", excerpt(&run.program, 40), run.pid)
    });
    let calls = (agent.open_calls > 0).then(|| count(agent.open_calls, "open call"));
    let parts: Vec<_> =
        agent.suspended.then(|| "suspended".into()).into_iter().chain(runs).chain(calls).collect();
    if parts.is_empty() { "idle".into() } else { parts.join(", ") }
}

fn calls(agent: &AgentReport) -> Vec<String> {
    let Some(apis) = &agent.apis else { return vec!["any, to the APIs of those resources".into()] };
    let mut rows = Vec::new();
    for (api, lists) in apis {
        for (key, rules) in lists {
            let verdict = if key.starts_with("ask") { "ask" } else { "allow" };
            let kind = match key.split_once('_') {
                Some((_, "tools")) => "tool ",
                Some(_) => "method ",
                None => "",
            };
            rows.extend(
                rules.iter().map(|rule| [api.clone(), verdict.into(), format!("{kind}{rule}")]),
            );
        }
    }
    if rows.is_empty() { vec!["none".into()] } else { columns(rows) }
}
