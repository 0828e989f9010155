//! The rules under `[agents.NAME.apis.NAME]`, parsed once into the form that is matched.

use std::collections::BTreeMap;

use wildmatch::WildMatchPattern;

use crate::paths::{self, Segment};

/// Not TRACE, whose reply holds the request, token and all.
pub const METHODS: [&str; 8] =
    ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "MERGE"];

#[derive(Debug, PartialEq)]
pub enum Rules {
    Paths(Lists<PathRule>),
    Tools { tools: Lists<Glob>, methods: Vec<Glob> },
}

impl Rules {
    /// Its lists that are not empty, by their keys in config.toml.
    pub fn to_lists(&self) -> BTreeMap<String, Vec<String>> {
        fn list(key: &str, rules: &[impl Rule]) -> (String, Vec<String>) {
            (key.into(), rules.iter().map(|rule| rule.text().into()).collect())
        }
        let lists = match self {
            Self::Paths(paths) => vec![list("allow", &paths.allow), list("ask", &paths.ask)],
            Self::Tools { tools, methods } => vec![
                list("allow_tools", &tools.allow),
                list("ask_tools", &tools.ask),
                list("allow_mcp_methods", methods),
            ],
        };
        lists.into_iter().filter(|(_, rules)| !rules.is_empty()).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Lists<R> {
    pub allow: Vec<R>,
    pub ask: Vec<R>,
}

pub trait Rule: Sized {
    /// The error says what is wrong with `text`.
    fn parse(text: &str) -> Result<Self, &'static str>;
    /// As config.toml has it.
    fn text(&self) -> &str;
    /// Whether it matches all that `other` does.
    fn covers(&self, other: &Self) -> bool;
    /// Whether anything matches both.
    fn overlaps(&self, other: &Self) -> bool;
}

/// Text in which `*` stands for any text.
#[derive(Clone, Debug, PartialEq)]
pub struct Glob {
    text: String,
    /// No name holds a NUL, so nothing stands for a single character.
    pattern: WildMatchPattern<'*', '\0'>,
}

impl Glob {
    fn new(text: &str) -> Self {
        Self { text: text.into(), pattern: WildMatchPattern::new(text) }
    }

    pub fn matches(&self, text: &str) -> bool {
        self.pattern.matches(text)
    }

    /// What comes before its first star and after its last.
    fn ends(&self) -> Option<(&str, &str)> {
        Some((self.text.split_once('*')?.0, self.text.rsplit_once('*')?.1))
    }
}

impl Rule for Glob {
    fn parse(text: &str) -> Result<Self, &'static str> {
        match is_plain_name(text) {
            true => Ok(Self::new(text)),
            false => Err("is empty, or holds a space or a character beyond ASCII"),
        }
    }

    fn text(&self) -> &str {
        &self.text
    }

    /// A star of `other`'s, read as a character, is one that only a star of ours can match.
    fn covers(&self, other: &Self) -> bool {
        self.matches(&other.text)
    }

    fn overlaps(&self, other: &Self) -> bool {
        match self.ends().zip(other.ends()) {
            Some(((a, y), (b, z))) => {
                (a.starts_with(b) || b.starts_with(a)) && (y.ends_with(z) || z.ends_with(y))
            }
            None => self.covers(other) || other.covers(self),
        }
    }
}

/// Whether the name of a tool or method is one that no server would trim or fold into another.
pub(crate) fn is_plain_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic())
}

#[derive(Debug, PartialEq)]
pub struct PathRule {
    text: String,
    /// `None` is any.
    method: Option<&'static str>,
    segments: Vec<Glob>,
    /// Whether it ends in `/**`.
    pub(crate) is_open: bool,
}

impl PathRule {
    /// An ambiguous segment can match only under `/**`, where every reading of it does.
    pub(crate) fn matches(&self, method: &str, path: &[Segment]) -> bool {
        let fits = |(glob, segment): (&Glob, &Segment)| {
            !segment.is_ambiguous && glob.matches(&segment.text)
        };
        self.method.is_none_or(|own| own == method)
            && self.takes(path.len())
            && self.segments.iter().zip(path).all(fits)
    }

    fn takes(&self, segments: usize) -> bool {
        segments == self.segments.len() || self.is_open && segments > self.segments.len()
    }
}

impl Rule for PathRule {
    fn parse(text: &str) -> Result<Self, &'static str> {
        let (method, path) = text.split_once(' ').ok_or("is not a method and a path")?;
        let known = METHODS.into_iter().find(|known| known.eq_ignore_ascii_case(method));
        let path = path.trim_start();
        let (fixed, is_open) =
            path.strip_suffix("/**").map_or((path, false), |fixed| (fixed, true));
        let faults = [
            (known.is_none() && method != "*", "has a method that is never passed on"),
            (!path.starts_with('/'), "has a path that does not begin with a slash"),
            (path.contains('?'), "has a query, which rules do not judge"),
            (fixed.contains("**"), "has `**` other than as a final `/**`"),
            (path.contains(['{', '}', '<', '>']), "has a placeholder, where `*` belongs"),
            (path.to_ascii_lowercase().contains("%2a"), "has an encoded `*`"),
        ];
        if let Some((_, fault)) = faults.into_iter().find(|(found, _)| *found) {
            return Err(fault);
        }
        let segments = paths::segments(fixed)
            .filter(|segments| !segments.iter().any(|segment| segment.is_ambiguous))
            .ok_or("has a path that servers read in different ways")?;
        let segments = segments.iter().map(|segment| Glob::new(&segment.text)).collect();
        Ok(Self { text: text.into(), method: known, segments, is_open })
    }

    fn text(&self) -> &str {
        &self.text
    }

    fn covers(&self, other: &Self) -> bool {
        self.method.is_none_or(|own| Some(own) == other.method)
            && self.takes(other.segments.len())
            && (self.is_open || !other.is_open)
            && self.segments.iter().zip(&other.segments).all(|(own, theirs)| own.covers(theirs))
    }

    fn overlaps(&self, other: &Self) -> bool {
        self.method.zip(other.method).is_none_or(|(own, theirs)| own == theirs)
            && (self.takes(other.segments.len()) || other.takes(self.segments.len()))
            && self.segments.iter().zip(&other.segments).all(|(own, theirs)| own.overlaps(theirs))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const RULE: &str = "(GET|POST|\\*) (/(a|b|\\*|a\\*|\\*b|a\\*b)){1,2}(/\\*\\*)?";

    /// Enough calls to tell any two such rules apart.
    fn calls() -> Vec<(&'static str, Vec<Segment>)> {
        let names = ["/a", "/b", "/ab", "/az", "/zb", "/azb", "/z"];
        let two = names.iter().flat_map(|first| names.map(|second| format!("{first}{second}")));
        let paths = names.map(String::from).into_iter().chain(two);
        let paths = paths.flat_map(|path| [format!("{path}/z"), path]);
        let with_methods = |path: String| {
            ["GET", "POST", "PUT"].map(|method| (method, paths::segments(&path).unwrap()))
        };
        paths.flat_map(with_methods).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { failure_persistence: None, ..Default::default() })]

        #[test]
        fn covering_and_overlapping_agree_with_matching(a in RULE, b in RULE) {
            let a = PathRule::parse(&a).unwrap();
            let b = PathRule::parse(&b).unwrap();
            let both = |(method, path): &(&str, Vec<Segment>)| (a.matches(method, path), b.matches(method, path));
            let found: Vec<_> = calls().iter().map(both).collect();
            prop_assert_eq!(a.overlaps(&b), found.contains(&(true, true)));
            prop_assert_eq!(a.covers(&b), !found.contains(&(false, true)));
        }
    }
}
