//! What the person should hear about a config that loads. No I/O.

use entraclaw_common::report::{ActsAs, Warning};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::network::NetworkMode;

use super::agent_network::AgentNetwork;
use super::settings::{Agent, Api, Client, Config, Role};
use entraclaw_rules::{Dialect, Rules};

/// More would push all else off the screen, and are found once these are mended.
const MAX_DOUBTS: usize = 5;

impl Config {
    /// The rules that match nothing that their writer can have meant.
    pub(crate) fn doubts(&self) -> Vec<Warning> {
        self.agents.values().flat_map(|agent| self.doubts_about(agent)).take(MAX_DOUBTS).collect()
    }

    pub(crate) fn doubts_about(&self, agent: &Agent) -> Vec<Warning> {
        let mut warnings = Vec::new();
        for (api_name, Rules { entries, .. }) in agent.tables() {
            let Some(api) = self.apis.get(api_name) else { continue };
            let mut doubts = entries.doubts(&api.url, self.dialect(api));
            let is_no_user = matches!(agent.role, Role::Itself { .. });
            doubts.extend(entries.presets().next().filter(|_| is_no_user).map(|preset| {
                let hint = "write path rules that name the user, such as \"GET /v1.0/users/ID/messages/**\"";
                (preset.name, "covers a signed-in user's data, and this agent acts for none", hint.into())
            }));
            warnings.extend(doubts.into_iter().map(|(rule, why, hint)| Warning {
                message: format!(
                    "the rule \"{}\" under [agents.{}.apis.{api_name}] {why}",
                    excerpt(rule, 120),
                    agent.name
                ),
                hint,
            }));
            let resource = api.scopes().map(|scopes| scopes.resource());
            warnings.extend(resource.filter(|it| !agent.may_use(it, self.cloud.graph)).map(|resource| Warning {
                message: format!("no rule under [agents.{}.apis.{api_name}] can be used, since the agent's `resources` lack that API's", agent.name),
                hint: format!("add \"{resource}\" to them"),
            }));
        }
        let is_graph =
            |api| self.apis.get(api).is_some_and(|api| self.dialect(api) != Dialect::Unknown);
        let bound = agent.tables().find(|(_, rules)| rules.recipients.is_some());
        let unbound =
            agent.tables().find(|(api, rules)| rules.recipients.is_none() && is_graph(*api));
        warnings.extend(bound.zip(unbound).map(|((bound, _), (unbound, _))| Warning {
            message: format!("the `recipients` under [agents.{}.apis.{bound}] do not bind its calls to {unbound}, which is Graph too", agent.name),
            hint: "give that table `recipients` as well".into(),
        }));
        warnings.truncate(MAX_DOUBTS);
        warnings
    }

    /// Whether the agent `name` might do anything under `old` that it may not now.
    pub(crate) fn takes_from(&self, name: &str, old: &Self) -> bool {
        gains(name, self, old).is_none_or(|gains| !gains.is_empty())
    }

    /// A warning for each agent that may do more than it might under `old`, or than it seems to.
    pub(crate) fn growth(&self, old: &Self) -> Vec<Warning> {
        let warning = |agent: &Agent| {
            let gains = gains(&agent.name, old, self)?;
            (!gains.is_empty()).then(|| Warning {
                message: format!("agent `{}` may now {}", agent.name, gains.join(", and ")),
                hint: "if that was not meant, put config.toml back and reload".into(),
            })
        };
        let tightened = self.agents.values().filter(|agent| {
            old.agents.get(&*agent.name).is_some_and(|old| old.network.mode < agent.network.mode)
        });
        let tightened = tightened.map(|agent| Warning {
            message: format!(
                "a command that already runs as `{}` keeps the network that it had",
                agent.name
            ),
            hint: "end it, and run it again".into(),
        });
        self.agents.values().filter_map(warning).chain(tightened).collect()
    }
}

/// `None` unless both have the agent `name`.
fn gains(name: &str, before: &Config, now: &Config) -> Option<Vec<String>> {
    let old = before.agents.get(name)?;
    let new = now.agents.get(name)?;
    let mut gains = Vec::new();
    if identity(&old.role) != identity(&new.role) {
        gains.push("act as someone else".into());
    }
    match (&old.rules, &new.rules) {
        (Some(_), None) => gains.push("make any call, since it has no `apis` table left".into()),
        (Some(old), Some(new)) => {
            for (name, rules) in new {
                let Some(api) = now.apis.get(name) else { continue };
                gains.extend(rules.gains(name, &api.url, old.get(name)));
                let is_other = |old: &Api| old.url != api.url || old.scopes() != api.scopes();
                if old.contains_key(name) && before.apis.get(name).is_some_and(is_other) {
                    gains.push(format!("call {name} at another address, or with other scopes"));
                }
            }
        }
        (None, _) => {}
    }
    if new.hand_out_tokens && !old.hand_out_tokens {
        gains.push("be handed tokens".into());
    }
    gains.extend(network_gains(&old.network, &new.network));
    match (&old.resources, &new.resources) {
        (Some(_), None) => gains.push("use any resource".into()),
        (Some(old), Some(new)) => {
            gains.extend(new.iter().filter(|it| !old.contains(it)).map(|it| format!("use {it}")))
        }
        (None, _) => {}
    }
    if old.account.is_some() && new.account.is_none() || old.login.is_some() && new.login.is_none()
    {
        gains.push("use the sign-in that all agents share".into());
    }
    Some(gains)
}

/// Whom an API sees. An app's credential and its other settings make no difference to that.
fn identity(role: &Role) -> (ActsAs, Option<&str>, Option<&str>) {
    let user = if let Role::AgentUser { user, .. } = role { Some(&**user) } else { None };
    (role.acts_as(), role.client().map(Client::id), user)
}

fn network_gains(old: &AgentNetwork, new: &AgentNetwork) -> Vec<String> {
    match (old.mode, new.mode) {
        (NetworkMode::Open, _) => Vec::new(),
        (_, NetworkMode::Open) | (NetworkMode::Closed, NetworkMode::Proxied) => {
            vec![format!("reach any host, since its network is {}", new.mode.as_str())]
        }
        _ => {
            let hosts = new.allow_hosts.iter().filter(|it| !old.allow_hosts.contains(it));
            let variables = new.pass_env.iter().filter(|it| !old.pass_env.contains(it));
            let variables = variables.map(|name| format!("read the variable {name}"));
            hosts.map(|host| format!("reach {host}")).chain(variables).collect()
        }
    }
}
