//! What a request through a gateway is limited to.

use entraclaw_common::errors::{Result, denied};
use entraclaw_common::internal::{CONFINED, NO_AGENT_HINT};
use entraclaw_common::text::excerpt;

use crate::config::{Agent, Config};

/// The agents that a request may act as, the default first. `None` is no confinement.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Confinement<'a>(Option<Vec<&'a str>>);

impl<'a> Confinement<'a> {
    /// Takes the prefixes off `path`. Each gateway on the way adds one, and can only narrow.
    pub(crate) fn strip(mut path: &'a str) -> Result<(Self, &'a str)> {
        let mut confinement = Self(None);
        while let Some(rest) = path.strip_prefix(CONFINED) {
            let names;
            (names, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            let names: Vec<&str> = names.split(',').collect();
            names.iter().try_for_each(|name| confinement.allow(name))?;
            confinement = Self(Some(names));
        }
        Ok((confinement, path))
    }

    pub(crate) fn is_confined(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn names(&self) -> Option<&[&'a str]> {
        self.0.as_deref()
    }

    /// The name of the agent that is meant, whether or not it is allowed.
    pub(crate) fn name<'b>(&'b self, asked: Option<&'b str>) -> Option<&'b str> {
        asked.or_else(|| self.names()?.first().copied())
    }

    /// `None` is the person themselves, which a confined request never gets.
    pub(crate) fn agent<'c>(
        &self,
        config: &'c Config,
        asked: Option<&str>,
    ) -> Result<Option<&'c Agent>> {
        let Some(name) = self.name(asked) else { return Ok(None) };
        self.allow(name)?;
        match config.agent(name) {
            Ok(agent) => Ok(Some(agent)),
            // Its hint would name other agents.
            Err(error) if self.is_confined() => Err(denied(error.message, NO_AGENT_HINT)),
            Err(error) => Err(error),
        }
    }

    fn allow(&self, name: &str) -> Result<()> {
        match self.names() {
            Some(names) if !names.contains(&name) => Err(denied(
                format!(
                    "this gateway serves {}, and not agent `{}`",
                    excerpt(&names.join(", "), 200),
                    excerpt(name, 64)
                ),
                "start the gateway with another `--agent` for it",
            )),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_gateway_narrows_and_cannot_widen() {
        let narrowed = Confinement::strip("/as/a,b/as/b/v1/token").unwrap();
        assert_eq!(narrowed, (Confinement(Some(vec!["b"])), "/v1/token"));
        assert!(Confinement::strip("/as/a/as/a,b/v1/token").is_err());
        assert!(Confinement::strip("/as//v1/token").unwrap().0.name(None).is_some());
    }
}
