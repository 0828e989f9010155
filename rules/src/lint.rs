//! What the person should hear about rules that load: those that match nothing that was meant, and
//! those that let more through than before.

use entraclaw_common::text::excerpt;
use url::Url;

use crate::limits::{ALL, Limit};
use crate::pattern::Rule;
use crate::recipients::Pattern;
use crate::rule::{CallRule, Entries, Lists, Rules};
use crate::verdict::Dialect;

impl Entries {
    /// Each rule that is unlikely to match any call to the API at `base`, with why, and what to do.
    pub fn doubts(&self, base: &Url, dialect: Dialect) -> Vec<(&str, &'static str, String)> {
        let Self::Calls(Lists { allow, ask }) = self else {
            let tools = self.allowed().into_iter().filter(|rule| rule.contains(','));
            let hint = || "write each name in quotes of its own".into();
            return tools
                .map(|rule| (rule, "matches only a name with a comma in it", hint()))
                .collect();
        };
        let doubt = |rule: &'_ CallRule| {
            let path = rule.text().split_once(' ')?.1.trim_start().to_ascii_lowercase();
            let root = base.path().trim_end_matches('/').to_ascii_lowercase();
            let first = path.split('/').nth(1).unwrap_or_default();
            let has_version = ["v1.0", "beta"].contains(&first) || first.contains('*');
            if path.contains(char::is_whitespace) {
                let hint = "a rule is a method and a path, and nothing after it; if the path does have a space, write %20";
                Some(("matches only a path with a space in it", hint.into()))
            } else if !root.is_empty()
                && path.strip_prefix(&root).is_some_and(|rest| rest.starts_with('/'))
            {
                Some((
                    "repeats the path of the API's own URL",
                    format!("leave out {root}: a rule's path begins below that"),
                ))
            } else if dialect == Dialect::Graph && root.is_empty() && !has_version {
                Some(("lacks Graph's version", "begin its path with /v1.0".into()))
            } else {
                None
            }
        };
        allow
            .iter()
            .chain(ask)
            .filter_map(|rule| doubt(rule).map(|(why, hint)| (rule.text(), why, hint)))
            .collect()
    }

    fn allowed(&self) -> Vec<&str> {
        match self {
            Self::Calls(paths) => paths.allow.iter().map(Rule::text).collect(),
            Self::Tools { tools, methods } => {
                tools.allow.iter().chain(methods).map(Rule::text).collect()
            }
        }
    }

    /// Those that let a call pass unasked, and that none of `old` covered.
    fn beyond(&self, old: Option<&Self>) -> Vec<&str> {
        fn new<'a, R: Rule>(rules: &'a [R], old: &[R]) -> impl Iterator<Item = &'a str> {
            rules.iter().filter(|rule| !old.iter().any(|old| old.covers(rule))).map(Rule::text)
        }
        match (self, old) {
            _ if old == Some(self) => Vec::new(),
            (Self::Calls(paths), Some(Self::Calls(old))) => new(&paths.allow, &old.allow).collect(),
            (
                Self::Tools { tools, methods },
                Some(Self::Tools { tools: old, methods: old_methods }),
            ) => new(&tools.allow, &old.allow).chain(new(methods, old_methods)).collect(),
            _ => self.allowed(),
        }
    }

    /// The entries of `ask` in `old` that are gone, and that could hold back a call which `allow` matches.
    fn no_longer_asked<'a>(&self, base: &Url, old: &'a Self) -> Vec<&'a str> {
        let (Self::Calls(now), Self::Calls(old)) = (self, old) else { return Vec::new() };
        let is_gone = |asked: &&CallRule| !now.ask.iter().any(|rule| rule.covers(asked));
        let held_back = |asked: &&CallRule| {
            now.allow
                .iter()
                .any(|allowed| asked.may_hold_back(allowed) && asked.shares_call(base, allowed))
        };
        old.ask.iter().filter(is_gone).filter(held_back).map(Rule::text).collect()
    }
}

impl Rules {
    /// What they let an agent do with `api`, at `base`, that `old` did not, each in words that follow "may now".
    pub fn gains(&self, api: &str, base: &Url, old: Option<&Self>) -> Vec<String> {
        let list = |texts: &[&str]| excerpt(&format!("{texts:?}"), 300);
        let mut gains = Vec::new();
        let entries = self.entries.beyond(old.map(|old| &old.entries));
        if !entries.is_empty() {
            gains.push(format!("call {api} unasked by {}", list(&entries)));
        }
        let Some(old) = old else { return gains };
        let freed = self.entries.no_longer_asked(base, &old.entries);
        if !freed.is_empty() {
            gains.push(format!("make calls to {api} unasked that waited under {}", list(&freed)));
        }
        match (&old.recipients, &self.recipients) {
            (Some(_), None) => gains.push(format!("reach anyone through {api}")),
            (Some(old), Some(new)) => {
                let mut wider: Vec<_> = new.patterns.iter().map(Pattern::text).collect();
                wider.retain(|new| !old.patterns.iter().any(|old| old.covers(new)));
                gains.extend((!wider.is_empty()).then(|| format!("write to {}", list(&wider))));
            }
            (None, _) => {}
        }
        let holds = |old: &&Limit| {
            self.limits.iter().any(|new| new.entry == old.entry && new.is_within(old))
        };
        let has_entry = |old: &&Limit| old.entry == ALL || self.entries.has(&old.entry);
        let lifted = old.limits.iter().filter(has_entry).filter(|old| !holds(old));
        gains.extend(lifted.map(|Limit { entry, count, unit, .. }| {
            format!("pass the limit of {count}/{unit} on \"{}\"", excerpt(entry, 120))
        }));
        gains
    }
}
