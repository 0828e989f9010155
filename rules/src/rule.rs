//! The rules under `[agents.NAME.apis.NAME]`, parsed once into the form that is matched.

use std::collections::BTreeMap;

use url::Url;

use crate::graph::Preset;
use crate::limits::Limit;
use crate::path_rule::PathRule;
use crate::pattern::{Glob, Rule};
use crate::recipients::Recipients;

#[derive(Debug, PartialEq)]
pub struct Rules {
    pub entries: Entries,
    /// `None` lets its calls reach anyone.
    pub recipients: Option<Recipients>,
    pub limits: Vec<Limit>,
}

#[derive(Debug, PartialEq)]
pub enum Entries {
    Calls(Lists<CallRule>),
    Tools { tools: Lists<Glob>, methods: Vec<Glob> },
}

impl From<Entries> for Rules {
    fn from(entries: Entries) -> Self {
        Self { entries, recipients: None, limits: Vec::new() }
    }
}

impl Rules {
    /// Whether any call could wait for the person.
    pub fn may_ask(&self) -> bool {
        self.recipients.as_ref().is_some_and(|recipients| recipients.asks_about_others)
            || match &self.entries {
                Entries::Calls(calls) => !calls.ask.is_empty(),
                Entries::Tools { tools, .. } => !tools.ask.is_empty(),
            }
    }
}

impl Entries {
    /// Its lists that are not empty, by their keys in config.toml.
    pub fn to_lists(&self) -> BTreeMap<String, Vec<String>> {
        fn list(key: &str, rules: &[impl Rule]) -> (String, Vec<String>) {
            (key.into(), rules.iter().map(|rule| rule.text().into()).collect())
        }
        let lists = match self {
            Self::Calls(calls) => vec![list("allow", &calls.allow), list("ask", &calls.ask)],
            Self::Tools { tools, methods } => vec![
                list("allow_tools", &tools.allow),
                list("ask_tools", &tools.ask),
                list("allow_mcp_methods", methods),
            ],
        };
        lists.into_iter().filter(|(_, rules)| !rules.is_empty()).collect()
    }

    pub fn has(&self, entry: &str) -> bool {
        self.to_lists().values().flatten().any(|text| text == entry)
    }

    /// Whether some call to Graph at `base` that `calls`, a path rule, stands for could pass or wait.
    /// It guides a list of tools, and decides nothing.
    pub fn could_pass(&self, base: &Url, calls: &str) -> bool {
        let (Self::Calls(lists), Ok(calls)) = (self, CallRule::parse(calls)) else { return false };
        lists.allow.iter().chain(&lists.ask).any(|rule| rule.shares_call(base, &calls))
    }

    /// Those of `allow`, then those of `ask`.
    pub fn presets(&self) -> impl Iterator<Item = &'static Preset> {
        let calls = if let Self::Calls(calls) = self { Some(calls) } else { None };
        let rules = calls.into_iter().flat_map(|calls| calls.allow.iter().chain(&calls.ask));
        rules.filter_map(CallRule::preset)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Lists<R> {
    pub allow: Vec<R>,
    pub ask: Vec<R>,
}

/// An entry of `allow` or `ask`.
#[derive(Debug, PartialEq)]
pub enum CallRule {
    Path(Box<PathRule>),
    Preset(&'static Preset),
}

impl CallRule {
    pub fn preset(&self) -> Option<&'static Preset> {
        if let Self::Preset(preset) = self { Some(preset) } else { None }
    }

    pub(crate) fn path(&self) -> Option<&PathRule> {
        if let Self::Path(rule) = self { Some(rule) } else { None }
    }

    /// Whether this entry of `ask` wins over `allowed`, for a call that both match.
    pub(crate) fn may_hold_back(&self, allowed: &Self) -> bool {
        match (allowed, self) {
            (Self::Path(_), Self::Path(_)) => false,
            (Self::Path(path), Self::Preset(preset)) => !path.is_within(preset),
            (Self::Preset(_), _) => self.preset().is_some() || !self.covers(allowed),
        }
    }

    /// Whether some call to Graph at `base` matches both.
    pub(crate) fn shares_call(&self, base: &Url, other: &Self) -> bool {
        match (self, other) {
            (Self::Path(own), Self::Path(other)) => own.overlaps_on_graph(other),
            (Self::Path(path), Self::Preset(preset)) | (Self::Preset(preset), Self::Path(path)) => {
                path.overlaps_preset(base, preset)
            }
            (Self::Preset(own), Self::Preset(other)) => {
                own.calls.iter().any(|call| other.calls.contains(call))
            }
        }
    }

    /// Whether `text` is meant as a preset's name, rightly or not.
    pub fn is_name(text: &str) -> bool {
        !text.contains(['/', ' '])
    }
}

impl Rule for CallRule {
    fn parse(text: &str) -> Result<Self, &'static str> {
        match Self::is_name(text) {
            true => Preset::named(text)
                .map(Self::Preset)
                .ok_or("is no preset, and is not a method and a path"),
            false => PathRule::parse(text).map(|rule| Self::Path(rule.into())),
        }
    }

    fn text(&self) -> &str {
        match self {
            Self::Path(rule) => rule.text(),
            Self::Preset(preset) => preset.name,
        }
    }

    fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Path(own), Self::Path(other)) => own.covers(other),
            (Self::Path(own), Self::Preset(preset)) => own.covers_preset(preset),
            (Self::Preset(preset), Self::Path(other)) => other.is_within(preset),
            (Self::Preset(own), Self::Preset(other)) => own.name == other.name,
        }
    }

    /// Where a preset is one of the two, a call that both match waits, so they never clash.
    fn overlaps(&self, other: &Self) -> bool {
        self.path().zip(other.path()).is_some_and(|(own, other)| own.overlaps(other))
    }
}
