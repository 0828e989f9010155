//! Rules to add to an agent, and where each belongs in config.toml.

use entraclaw_rules::graph::Preset;
use entraclaw_rules::{CallRule, is_mcp_method};

use crate::settings::config_file::ConfigFile;

pub(crate) const GRAPH: &str = "graph";

#[derive(Default, clap::Args)]
pub(crate) struct Grant {
    /// The entry of [apis] that the rules are for [default: graph]
    #[arg(long)]
    pub(crate) api: Option<String>,
    /// A preset, a method and a path, or a tool, that may pass; may be repeated
    #[arg(long, value_name = "RULE")]
    pub(crate) allow: Vec<String>,
    /// The same, for calls that must wait for your approval
    #[arg(long, value_name = "RULE")]
    pub(crate) ask: Vec<String>,
    /// An address or '*@domain' that its calls may reach. With any, they reach no one else
    #[arg(long, value_name = "PATTERN")]
    pub(crate) recipients: Vec<String>,
    /// A host that it may reach beside its APIs
    #[arg(long = "host", value_name = "HOST")]
    pub(crate) hosts: Vec<String>,
}

impl Grant {
    pub(crate) fn has_rules(&self) -> bool {
        !(self.allow.is_empty() && self.ask.is_empty() && self.recipients.is_empty())
    }

    /// An entry that is in the other of the two lists moves.
    pub(crate) fn write(&self, config: &mut ConfigFile, agent: &str) {
        let api = self.api.as_deref().unwrap_or(GRAPH);
        let path = ["agents", agent, "apis", api];
        let has = |config: &ConfigFile, keys: [&str; 2]| {
            config.get(&path).is_some_and(|it| keys.iter().any(|key| it.get(key).is_some()))
        };
        for (rules, is_allowed) in [(&self.allow, true), (&self.ask, false)] {
            let has_tools = has(config, ["allow_tools", "ask_tools"]);
            let each = |rule| if has_tools { vec![str::trim(rule)] } else { separated(rule) };
            for rule in rules.iter().map(String::as_str).flat_map(each) {
                let is_name =
                    CallRule::is_name(rule) && Preset::named(rule).is_none() || is_mcp_method(rule);
                let is_tool = has(config, ["allow_tools", "ask_tools"])
                    || api != GRAPH && is_name && !has(config, ["allow", "ask"]);
                let [allow, ask] = match is_tool {
                    true if is_allowed && is_mcp_method(rule) => ["allow_mcp_methods", "ask_tools"],
                    true => ["allow_tools", "ask_tools"],
                    false => ["allow", "ask"],
                };
                let [into, from] = if is_allowed { [allow, ask] } else { [ask, allow] };
                config.remove_from_list(&path, from, rule);
                config.add_to_list(&path, into, rule);
            }
        }
        // No pattern holds a comma, so people may list several as they do in a mail.
        let patterns = self.recipients.iter().flat_map(|list| list.split(','));
        patterns.for_each(|pattern| config.add_to_list(&path, "recipients", pattern.trim()));
        self.hosts
            .iter()
            .for_each(|host| config.add_to_list(&path[..2], "allow_hosts", host.trim()));
    }
}

/// Presets may be joined by commas. A path or a tool's name may hold one.
fn separated(rule: &str) -> Vec<&str> {
    let parts: Vec<_> = rule.split(',').map(str::trim).collect();
    if parts.iter().all(|part| Preset::named(part).is_some()) { parts } else { vec![rule.trim()] }
}
