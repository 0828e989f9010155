//! One agent, as `agents` and the commands that change it show it.

use entraclaw_common::report::{ActsAs, AgentReport, Bounds, StandingReport};
use entraclaw_common::text::{count, excerpt, printable};
use entraclaw_common::time;
use entraclaw_common::wire::agents::{LACKING_SCOPES, Lack};
use entraclaw_common::wire::network::NetworkMode;
use entraclaw_proto::Account;
use entraclaw_rules::graph::{Preset, scopes};
use serde_json::{Value, json};

use crate::daemon::session::Session;
use crate::terminal::output::{self, BOLD, Paint, columns};

pub(crate) struct AgentSheet<'a> {
    agent: &'a AgentReport,
    accounts: &'a [Account],
    /// What its sign-in lacks, as far as the daemon could find out.
    pub(crate) lack: Option<Lack>,
}

impl<'a> AgentSheet<'a> {
    pub(crate) fn new(session: &Session, agent: &'a AgentReport, accounts: &'a [Account]) -> Self {
        let ask = || session.ask(LACKING_SCOPES.of(&agent.name), &()).ok().flatten();
        Self { agent, accounts, lack: (!agent.scopes.is_empty()).then(ask).flatten() }
    }

    pub(crate) fn json(&self) -> Value {
        let mut value = json!(self.agent);
        value["seen_as"] = seen_as(self.agent, self.accounts).into();
        value["lacking_scopes"] = json!(self.lack.as_ref().map_or(&[][..], |lack| &lack.scopes));
        value
    }

    pub(crate) fn text(&self) -> String {
        render(self.agent, self.accounts, self.lack.as_ref())
    }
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

fn render(agent: &AgentReport, accounts: &[Account], lack: Option<&Lack>) -> String {
    let resources = match agent.resources.as_deref() {
        None if agent.apis.is_some() => "those of the APIs below".into(),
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
    let mut add = |label, lines: Vec<String>| {
        let labels = [label].into_iter().chain(std::iter::repeat(""));
        rows.extend(labels.zip(lines));
    };
    add("Calls", calls(agent));
    add("Reaches", agent.bounds.iter().filter_map(|(api, bounds)| reach(api, bounds)).collect());
    add("Approved", agent.approved.iter().map(standing).collect());
    add("Limits", limits(agent));
    add("Scopes", Vec::from_iter((!agent.scopes.is_empty()).then(|| agent.scopes.join(", "))));
    add(
        "Lacks",
        lack.iter()
            .flat_map(|lack| [scopes::describe(&lack.scopes), format!("next: {}", lack.hint)])
            .collect(),
    );
    add(
        "Warning",
        agent
            .doubts
            .iter()
            .map(|doubt| format!("{} (next: {})", doubt.message, doubt.hint))
            .collect(),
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
            rows.extend(rules.iter().map(|rule| {
                let preset = Preset::named(rule).filter(|_| kind.is_empty());
                let rule =
                    preset.map_or(format!("{kind}{rule}"), |it| format!("{rule}: {}", it.about));
                [api.clone(), verdict.into(), rule]
            }));
        }
    }
    if rows.is_empty() { vec!["none".into()] } else { columns(rows) }
}

fn reach(api: &str, bounds: &Bounds) -> Option<String> {
    let who = match bounds.recipients.as_deref()? {
        [] => "no one".into(),
        some => some.join(", "),
    };
    let others = if bounds.other_recipients.as_deref() == Some("ask") {
        "wait for you"
    } else {
        "are denied"
    };
    Some(format!("{api}  {who}; calls to others {others}"))
}

fn limits(agent: &AgentReport) -> Vec<String> {
    columns(agent.bounds.iter().flat_map(|(api, bounds)| {
        bounds.limits.iter().map(|limit| {
            [
                api.clone(),
                limit.entry.clone(),
                format!("{}/{}, {} left", limit.count, limit.per, limit.left),
            ]
        })
    }))
}

fn standing(StandingReport { api, rule, recipients, until }: &StandingReport) -> String {
    let to = if recipients.is_empty() {
        String::new()
    } else {
        format!(" to {}", excerpt(&recipients.join(", "), 200))
    };
    format!("{api}  {rule}{to}, for another {}", time::span(until.saturating_sub(time::now())))
}
