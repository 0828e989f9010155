//! Reads an agent's `network`, `allow_hosts` and `pass_env`.

use entraclaw_common::errors::Result;
use entraclaw_common::wire::network::NetworkMode;
use entraclaw_rules::hosts::{Destination, HostRule};

use super::table::Table;

/// Each may have a port of its own, which takes a socket in the wall.
const MAX_HOSTS: usize = 200;
const MODE_HINT: &str = "set it to \"closed\", \"proxied\" or \"open\"";
const VARIABLE_HINT: &str =
    "write a variable's name, or its start and `*`, as in \"EDITOR\" or \"MYAPP_*\"";

#[derive(Debug, Default, PartialEq)]
pub(crate) struct AgentNetwork {
    pub(crate) mode: NetworkMode,
    pub(crate) allow_hosts: Vec<HostRule>,
    pub(crate) pass_env: Vec<String>,
}

impl AgentNetwork {
    pub(crate) fn is_open(&self) -> bool {
        self.mode == NetworkMode::Open
    }

    pub(crate) fn allows(&self, to: &Destination) -> bool {
        self.allow_hosts.iter().any(|rule| rule.allows(to))
    }
}

/// No error quotes an entry, since a pasted URL or `NAME=value` may hold a secret.
pub(super) fn read(agent: &Table<'_>) -> Result<AgentNetwork> {
    let mode = agent.parsed("network", MODE_HINT, NetworkMode::parse)?.unwrap_or_default();
    if mode == NetworkMode::Open {
        let hint = "add network = \"closed\" or \"proxied\", or remove it";
        return match ["allow_hosts", "pass_env"].into_iter().find(|key| agent.has(key)) {
            Some(key) => Err(agent.error(key, "limits nothing while the network is open", hint)),
            None => Ok(AgentNetwork::default()),
        };
    }
    if agent.flag("hand_out_tokens")? == Some(true) {
        let problem = format!("is true beside network = \"{}\"", mode.as_str());
        return Err(agent.error(
            "hand_out_tokens",
            &problem,
            "remove it: such an agent gets stand-ins",
        ));
    }

    let hosts = agent.list("allow_hosts")?.unwrap_or_default();
    if hosts.len() > MAX_HOSTS {
        let problem = format!("has over {MAX_HOSTS} entries");
        return Err(agent.error("allow_hosts", &problem, "join some with `*.`"));
    }
    let host = |(at, text)| {
        let problem = format!("has an entry that is not a host, at place {}", at + 1);
        HostRule::parse(text).map_err(|hint| agent.item_error("allow_hosts", at, &problem, &hint))
    };
    let allow_hosts = hosts.into_iter().enumerate().map(host).collect::<Result<_>>()?;

    let variables = agent.list("pass_env")?.unwrap_or_default();
    let is_name = |text: &&str| {
        let start = text.strip_suffix('*').unwrap_or(text);
        !text.is_empty()
            && start.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_()".contains(&byte))
    };
    if let Some(at) = variables.iter().position(|text| !is_name(text)) {
        let problem = format!("has an entry that is not a name, at place {}", at + 1);
        return Err(agent.item_error("pass_env", at, &problem, VARIABLE_HINT));
    }
    Ok(AgentNetwork {
        mode,
        allow_hosts,
        pass_env: variables.into_iter().map(From::from).collect(),
    })
}
