//! Which agents are suspended, as `suspended.json` keeps it. It is apart from config.toml, so that
//! an agent can be stopped whatever state that is in.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::files;
use crate::values::errors::{Result, misconfigured};
use crate::values::text;

pub const FILE: &str = "suspended.json";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Suspended {
    Agents(BTreeSet<String>),
    /// Those that config.toml gains later are suspended too.
    AllBut(BTreeSet<String>),
}

impl Suspended {
    pub fn none() -> Self {
        Self::Agents(BTreeSet::new())
    }

    /// What holds while the file cannot be read.
    pub fn all() -> Self {
        Self::AllBut(BTreeSet::new())
    }

    pub fn covers(&self, agent: &str) -> bool {
        match self {
            Self::Agents(names) => names.contains(agent),
            Self::AllBut(names) => !names.contains(agent),
        }
    }

    /// With no `agent`, all are meant.
    pub fn set(&mut self, agent: Option<&str>, suspended: bool) {
        let Some(agent) = agent else {
            *self = if suspended { Self::all() } else { Self::none() };
            return;
        };
        match (self, suspended) {
            (Self::Agents(names), true) | (Self::AllBut(names), false) => {
                names.insert(agent.into())
            }
            (Self::Agents(names), false) | (Self::AllBut(names), true) => names.remove(agent),
        };
    }

    pub fn load(home: &Path) -> Result<Self> {
        let path = home.join(FILE);
        let Some(bytes) = files::read_trusted(&path)? else { return Ok(Self::none()) };
        let parsed = text::decode(&bytes).ok().and_then(|text| serde_json::from_str(&text).ok());
        parsed.ok_or_else(|| {
            let hint = "run `entraclawctl agent resume --all`, then suspend those that should be";
            misconfigured(format!("{} is damaged", path.display()), hint)
        })
    }

    pub fn save(&self, home: &Path) -> Result<()> {
        let path = home.join(FILE);
        let json = serde_json::json!(self).to_string() + "\n";
        files::replace(&path, json.as_bytes()).map_err(|error| {
            let hint = "free some disk space, or make the folder writable; then run this again";
            misconfigured(format!("cannot write {}: {error}", path.display()), hint)
        })
    }
}
