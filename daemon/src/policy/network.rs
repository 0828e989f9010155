//! Where the agents of a closed or proxied gateway may connect.

use std::net::IpAddr;

use entraclaw_common::errors::{Result, denied};
use entraclaw_common::wire::network::{NetworkPlan, how_to_allow};
use entraclaw_rules::address::path_within;
use entraclaw_rules::hosts::{Destination, Host};
use url::Url;

use crate::config::{Agent, Api, Config};

/// The agents of one gateway, the default first.
pub(crate) struct Reach<'a> {
    pub(crate) config: &'a Config,
    pub(crate) agents: Vec<&'a Agent>,
}

pub(crate) enum Allowed<'a> {
    Api { agent: &'a Agent, is_tls: bool },
    Tunnel(&'a Agent),
    NotListed,
}

impl<'a> Reach<'a> {
    /// Each API that an agent's tables name.
    fn apis(&self) -> impl Iterator<Item = (&'a Agent, &'a str, &'a Api)> {
        let config = self.config;
        self.agents.iter().copied().flat_map(move |agent| {
            let names = agent.rules.iter().flat_map(|rules| rules.keys());
            names.filter_map(move |name| Some((agent, &**name, config.apis.get(name)?)))
        })
    }

    fn api_places(&self) -> impl Iterator<Item = (&'a Agent, Destination, bool)> {
        self.apis().filter_map(|(agent, _, api)| {
            Some((agent, Destination::of(&api.url)?, api.url.scheme() == "https"))
        })
    }

    pub(crate) fn knows(&self, host: &Host) -> bool {
        let mut rules = self.agents.iter().flat_map(|agent| &agent.network.allow_hosts);
        rules.any(|rule| rule.covers(host)) || self.api_places().any(|(_, at, _)| at.host == *host)
    }

    pub(crate) fn way(&self, to: &Destination) -> Result<Allowed<'a>> {
        if let Some((agent, _, is_tls)) = self.api_places().find(|(_, at, _)| at == to) {
            return Ok(Allowed::Api { agent, is_tls });
        }
        // Another port of the API's server could take what its rules keep back. This machine's
        // ports are servers of their own.
        let is_apis =
            |(_, at, _): &(_, Destination, _)| at.host == to.host && at.host != Host::Localhost;
        if let Some((_, at, _)) = self.api_places().find(is_apis) {
            return Err(denied(
                format!("{} is an API's host, which is reached only by calls", to.host),
                format!("call it at port {}", at.port),
            ));
        }
        let agent = self.agents.iter().find(|agent| agent.network.allows(to));
        Ok(agent.copied().map_or(Allowed::NotListed, Allowed::Tunnel))
    }

    /// The agent for which the bytes to `to` may be carried unread.
    pub(crate) fn tunnelling(&self, to: &Destination) -> Result<&'a Agent> {
        match self.way(to)? {
            Allowed::Tunnel(agent) => Ok(agent),
            Allowed::Api { .. } => {
                Err(denied(format!("{to} is an API's, and is reached only by calls"), "call it"))
            }
            Allowed::NotListed => {
                let name = self.agents.first().map_or("", |agent| &agent.name);
                let hint = how_to_allow(name, &[to.entry()]);
                Err(denied(format!("agent `{name}` may not reach {to}"), hint))
            }
        }
    }

    /// The agent and the API that a request for `url` is a call of. `asked` is the agent whose
    /// stand-in came with it.
    pub(crate) fn call_at(&self, url: &Url, asked: Option<&str>) -> Result<(&'a Agent, &'a str)> {
        let own = self.apis().filter(|(agent, ..)| asked.is_none_or(|name| *agent.name == *name));
        let within = own.filter_map(|(agent, name, api)| {
            Some((path_within(&api.url, url)?.len(), agent, name))
        });
        let (_, agent, api) = within.min_by_key(|(rest, ..)| *rest).ok_or_else(|| {
            denied(
                "this address is not below the URL of an API in the agent's tables",
                "`entraclawctl agents` lists its APIs",
            )
        })?;
        Ok((agent, api))
    }

    pub(crate) fn plan(&self) -> NetworkPlan {
        // With a listener on the usual ports, a refusal there can be told and recorded.
        let mut plan = NetworkPlan { ports: [80, 443].into(), ..NetworkPlan::default() };
        let mut add = |host: &Host, ports: &[u16]| {
            plan.ports.extend(ports);
            if let Host::Address(IpAddr::V4(address)) = host {
                plan.addresses.extend(Some(*address).filter(|it| !it.is_loopback()));
            }
        };
        self.api_places().for_each(|(_, at, _)| add(&at.host, &[at.port]));
        let rules = self.agents.iter().flat_map(|agent| &agent.network.allow_hosts);
        rules.for_each(|rule| add(rule.host(), rule.ports()));
        let secure = self.apis().map(|(.., api)| &api.url).filter(|url| url.scheme() == "https");
        let hosts = secure.filter_map(Url::host_str);
        plan.certified_hosts.extend(hosts.map(|host| host.trim_matches(['[', ']', '.']).into()));
        plan
    }
}
