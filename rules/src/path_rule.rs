//! A rule that is a method and a path.

use url::Url;

use crate::graph::{Preset, Route, keys, literal};
use crate::paths::{self, Segment};
use crate::pattern::{Glob, Rule};

/// Not TRACE, whose reply holds the request, token and all.
pub const METHODS: [&str; 8] =
    ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "MERGE"];

#[derive(Debug, PartialEq)]
pub struct PathRule {
    text: String,
    /// `None` is any.
    method: Option<&'static str>,
    segments: Vec<Glob>,
    /// The same with `x/id` for `x('id')`, and its short form, for use on Graph.
    plain: Vec<Glob>,
    route: Option<Route>,
    /// Whether it ends in `/**`.
    pub(crate) is_open: bool,
}

impl PathRule {
    pub(crate) fn matches(&self, method: &str, path: &[Segment]) -> bool {
        // Only in the last place, since a server may end the whole path at a `;` or a `#`.
        let is_last = |at| at + 1 == self.segments.len();
        let fits = |(at, (glob, segment)): (usize, (&Glob, &Segment))| {
            let all_fit = |names: Vec<String>| names.iter().all(|name| glob.matches(name));
            fits(glob, segment) || is_last(at) && segment.readings().is_some_and(all_fit)
        };
        self.has_method(method)
            && self.takes(path.len())
            && self.segments.iter().zip(path).enumerate().all(fits)
    }

    /// `path` has `x/id` for `x('id')`.
    pub(crate) fn matches_on_graph(&self, method: &str, path: &[Segment]) -> bool {
        self.has_method(method) && self.fits(&self.plain, path)
    }

    /// As [`PathRule::matches`], but a lone star does not stand for both a name and its key.
    pub(crate) fn matches_with_keys(&self, method: &str, path: &[Segment]) -> bool {
        let hides_key =
            |(glob, segment): (&Glob, &Segment)| glob.text() == "*" && segment.text.contains('(');
        self.has_method(method)
            && self.fits(&self.segments, path)
            && !self.segments.iter().zip(path).any(hides_key)
    }

    fn fits(&self, globs: &[Glob], path: &[Segment]) -> bool {
        (path.len() == globs.len() || self.is_open && path.len() > globs.len())
            && globs.iter().zip(path).all(|(glob, segment)| fits(glob, segment))
    }

    fn has_method(&self, method: &str) -> bool {
        self.method.is_none_or(|own| own == method)
    }

    /// Whether it names the same thing in Graph as `route`, by whatever path.
    pub(crate) fn has_route(&self, method: &str, route: &Route) -> bool {
        let Some(own) = self.route.as_ref().filter(|own| own.is_own() && route.is_own()) else {
            return false;
        };
        let rest = route.short.strip_prefix(&own.short);
        let has_id =
            |id: &String| id == "*" || route.ids.iter().any(|theirs| Glob::new(id).matches(theirs));
        self.has_method(method)
            && rest.is_some_and(|rest| rest.is_empty() || self.is_open && rest.starts_with('/'))
            && own.ids.iter().all(has_id)
    }

    /// Whether its path is everything, or everything of the user's.
    pub(crate) fn is_catch_all(&self) -> bool {
        let names: Vec<_> = self.segments.iter().map(Glob::text).collect();
        self.is_open && matches!(names[..], [] | ["v1.0" | "*" | "me"] | ["v1.0" | "*", "me"])
    }

    pub(crate) fn covers_preset(&self, preset: &Preset) -> bool {
        let has_method = |call: &&str| self.has_method(call.split(' ').next().unwrap_or_default());
        self.is_catch_all() && preset.calls.iter().all(has_method)
    }

    pub(crate) fn is_within(&self, preset: &Preset) -> bool {
        let call = self.method.zip(self.route.as_ref()).filter(|_| !self.is_open);
        call.is_some_and(|(method, route)| preset.covers(method, route, ""))
    }

    /// As [`Rule::overlaps`], with `x/id` for `x('id')` too.
    pub(crate) fn overlaps_on_graph(&self, other: &Self) -> bool {
        let has_room = |rule: &Self, other: &Self| {
            let length = other.plain.len();
            length == rule.plain.len() || rule.is_open && length > rule.plain.len()
        };
        other.method.is_none_or(|method| self.has_method(method))
            && (has_room(self, other) || has_room(other, self))
            && self.plain.iter().zip(&other.plain).all(|(own, theirs)| own.overlaps(theirs))
    }

    /// Whether it holds all of `preset`, or lies within it, for Graph at `base`.
    pub(crate) fn overlaps_preset(&self, base: &Url, preset: &Preset) -> bool {
        let segment = |glob: &Glob| Segment { text: glob.text().into(), is_ambiguous: false };
        let path: Vec<_> = self.segments.iter().map(segment).collect();
        let call = self.method.zip(Route::of(base, &path, &[]));
        self.covers_preset(preset)
            || call.is_some_and(|(method, route)| preset.covers(method, &route, ""))
    }

    fn takes(&self, segments: usize) -> bool {
        segments == self.segments.len() || self.is_open && segments > self.segments.len()
    }
}

/// A star does not match an ambiguous segment, which could lead elsewhere. A name that the rule spells
/// out leaves the caller no choice.
fn fits(glob: &Glob, segment: &Segment) -> bool {
    glob.matches(&segment.text) && !(segment.is_ambiguous && glob.text().contains('*'))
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
        let mut segments = paths::segments(&fixed.replace('#', "%23"))
            .filter(|segments| segments.iter().all(Segment::is_name))
            .ok_or("has a path that servers read in different ways")?;
        literal::settle(&mut segments);
        let globs =
            |path: &[Segment]| path.iter().map(|segment| Glob::new(&segment.text)).collect();
        Ok(Self {
            text: text.into(),
            method: known,
            plain: globs(&keys::without_keys(&segments)),
            route: Route::of_rule(&segments),
            segments: globs(&segments),
            is_open,
        })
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
