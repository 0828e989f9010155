//! What a request through a gateway is limited to.

use std::collections::HashSet;

use entraclaw_common::errors::{Error, Result, denied};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::gateway::{AGENTS_PREFIX, NO_AGENT_HINT};

use crate::config::{Agent, Config};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct AllowedAgents<'a> {
    /// The agents that a request may act as, the default first. `None` if it came through no gateway.
    names: Option<Vec<&'a str>>,
    /// The agents of the gateway nearest to us, which no caller behind it can choose.
    gateway: &'a str,
}

/// The names in a path's first prefix, and the rest of the path.
fn split_prefix(path: &str) -> Option<(&str, &str)> {
    let rest = path.strip_prefix(AGENTS_PREFIX)?;
    Some(rest.split_at(rest.find('/').unwrap_or(rest.len())))
}

/// The default agent of the gateway that `path` came through.
pub fn gateway_agent(path: &str) -> Option<&str> {
    split_prefix(path)?.0.split(',').next()
}

impl<'a> AllowedAgents<'a> {
    /// Takes the prefixes off `path`. Each gateway on the way adds one, and can only narrow. One
    /// that would widen is left as the error, and those before it hold.
    pub fn strip(path: &'a str) -> (Self, Result<&'a str, &'a str>) {
        let Some((gateway, mut path)) = split_prefix(path) else {
            return (Self::default(), Ok(path));
        };
        let mut names = distinct(gateway);
        while let Some((prefix, rest)) = split_prefix(path) {
            let allowed: HashSet<&str> = names.iter().copied().collect();
            if let Some(name) = prefix.split(',').find(|name| !allowed.contains(name)) {
                return (Self { names: Some(names), gateway }, Err(name));
            }
            names = distinct(prefix);
            path = rest;
        }
        (Self { names: Some(names), gateway }, Ok(path))
    }

    /// That of a gateway for this agent alone, or of no gateway.
    pub(crate) fn only(agent: Option<&'a str>) -> Self {
        Self { names: agent.map(|name| vec![name]), gateway: agent.unwrap_or_default() }
    }

    pub fn gateway(&self) -> Option<&'a str> {
        self.is_through_gateway().then_some(self.gateway)
    }

    pub(crate) fn is_through_gateway(&self) -> bool {
        self.names.is_some()
    }

    pub(crate) fn names(&self) -> Option<&[&'a str]> {
        self.names.as_deref()
    }

    /// The name of the agent that is meant, whether or not it is allowed.
    pub fn name<'b>(&'b self, asked: Option<&'b str>) -> Option<&'b str> {
        asked.or_else(|| self.names()?.first().copied())
    }

    /// The agent that is meant, if it is allowed. `None` is the person, which no gateway serves.
    pub fn choose<'b>(&'b self, asked: Option<&'b str>) -> Result<Option<&'b str>> {
        match self.name(asked) {
            Some(name) if !self.allows(name) => Err(self.refusal(name)),
            name => Ok(name),
        }
    }

    pub(crate) fn agent<'c>(
        &self,
        config: &'c Config,
        asked: Option<&str>,
    ) -> Result<Option<&'c Agent>> {
        let Some(name) = self.choose(asked)? else { return Ok(None) };
        match config.agent(name) {
            Ok(agent) => Ok(Some(agent)),
            // Its hint would name other agents.
            Err(error) if self.is_through_gateway() => Err(denied(error.message, NO_AGENT_HINT)),
            Err(error) => Err(error),
        }
    }

    pub fn allows(&self, name: &str) -> bool {
        self.names().is_none_or(|names| names.contains(&name))
    }

    pub(crate) fn refusal(&self, name: &str) -> Error {
        let served = excerpt(&self.names().unwrap_or_default().join(", "), 200);
        denied(
            format!("this gateway serves {served}, and not agent `{}`", excerpt(name, 64)),
            "start the gateway with another `--agent` for it",
        )
    }
}

fn distinct(names: &str) -> Vec<&str> {
    let mut seen = HashSet::new();
    names.split(',').filter(|name| seen.insert(*name)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_gateway_narrows_and_cannot_widen() {
        let narrowed = AllowedAgents { names: Some(vec!["b"]), gateway: "a,b" };
        assert_eq!(AllowedAgents::strip("/as/a,b/as/b,b/v1/token"), (narrowed, Ok("/v1/token")));
        assert_eq!(AllowedAgents::strip("/as/a/as/a,b/v1/token").1, Err("b"));
        assert!(AllowedAgents::strip("/as//v1/token").0.name(None).is_some());
    }
}
