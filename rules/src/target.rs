//! Which entry of `allow` or `ask` decides on a method, a path and a query.

use entraclaw_common::text::excerpt;

use crate::graph::{PRESETS, Preset, Route, keys, literal};
use crate::limits::{ALL, Use};
use crate::overrides::{self, letters, sets_method};
use crate::paths::{self, Segment};
use crate::pattern::Rule;
use crate::rule::{CallRule, Lists};
use crate::verdict::{Denial, Dialect, Outline, Table, Verdict, deny};
use crate::{Effects, suggest};

/// What a call, or a request in a batch, is aimed at.
pub(crate) struct Target<'a> {
    pub(crate) method: &'a str,
    pub(crate) path: &'a str,
    query: &'a str,
    pub(crate) written: Vec<Segment>,
    pub(crate) is_graph: bool,
    /// On Graph, its segments with `x/id` for `x('id')`.
    plain: Vec<Segment>,
    pub(crate) route: Option<Route>,
    pub(crate) expands: bool,
}

impl<'a> Target<'a> {
    /// `call` says which API it is at.
    pub(crate) fn new(
        call: &Outline<'_>,
        method: &'a str,
        path: &'a str,
        query: &'a str,
    ) -> Result<Self, Denial> {
        let unclear = || {
            deny(
                format!("servers read the path {} in different ways", excerpt(path, 200)),
                "send it as UTF-8, with no empty segment, and no `;` outside a file's name",
            )
        };
        let mut written = paths::segments(path).ok_or_else(unclear)?;
        let is_graph = call.dialect != Dialect::Unknown;
        if is_graph {
            literal::settle(&mut written);
        }
        let route = Route::of(call.base, &written, call.user).filter(|_| is_graph);
        if is_graph && route.is_none() && literal::could_hide_action(path, &written) {
            return Err(unclear());
        }
        Ok(Self {
            method,
            path,
            query,
            is_graph,
            plain: if is_graph { keys::without_keys(&written) } else { Vec::new() },
            route,
            expands: expands(&parameters(query.as_bytes())?),
            written,
        })
    }

    pub(crate) fn is_in(&self, preset: &Preset) -> bool {
        self.route.as_ref().is_some_and(|route| preset.covers(self.method, route, self.query))
    }

    fn fits(&self, rule: &CallRule) -> bool {
        match rule {
            CallRule::Preset(preset) => self.is_in(preset),
            CallRule::Path(rule) if self.expands && !rule.is_open => false,
            CallRule::Path(rule) if self.is_graph => {
                rule.matches_on_graph(self.method, &self.plain)
            }
            CallRule::Path(rule) => rule.matches(self.method, &self.written),
        }
    }

    /// As [`Target::fits`], but in doubt it says yes. It is for an entry that holds calls back or
    /// counts them, which no other spelling, query or user may get round.
    fn is_meant_by(&self, rule: &CallRule) -> bool {
        let route = self.route.as_ref();
        let is_in = |preset: &Preset| route.is_some_and(|route| preset.has(self.method, route));
        match rule {
            CallRule::Path(path) => {
                self.fits(rule)
                    || route.is_some_and(|route| path.has_route(self.method, route))
                    || self.written.iter().any(|segment| segment.is_ambiguous)
                        && path.matches(self.method, &paths::simplest(&self.written))
            }
            CallRule::Preset(preset) if is_in(preset) => true,
            CallRule::Preset(preset) => {
                let names: Vec<_> = self.plain.iter().map(|segment| &*segment.text).collect();
                Effects::is_change(self.method)
                    && preset.resembles(self.method, &names)
                    && !PRESETS.iter().any(is_in)
            }
        }
    }

    /// The entry that decides, and whether it is one of `ask`.
    fn decide<'r>(&self, rules: &'r Lists<CallRule>) -> Option<(&'r CallRule, bool)> {
        let mut held = None;
        for allowed in rules.allow.iter().filter(|rule| self.fits(rule)) {
            match rules
                .ask
                .iter()
                .find(|asked| asked.may_hold_back(allowed) && self.is_meant_by(asked))
            {
                Some(asked) => held = held.or(Some(asked)),
                None => return Some((allowed, false)),
            }
        }
        let asked = held.or_else(|| rules.ask.iter().find(|rule| self.fits(rule)));
        asked.map(|rule| (rule, true)).or_else(|| self.decide_as_written(rules))
    }

    /// For a rule such as `/mailFolders*/messages`, which spells out how a key may follow a name.
    fn decide_as_written<'r>(&self, rules: &'r Lists<CallRule>) -> Option<(&'r CallRule, bool)> {
        let fits = |rule: &&CallRule| {
            rule.path().is_some_and(|rule| {
                (rule.is_open || !self.expands)
                    && rule.matches_with_keys(self.method, &self.written)
            })
        };
        let allowed = rules.allow.iter().find(fits).map(|rule| (rule, false));
        allowed.or_else(|| rules.ask.iter().find(fits).map(|rule| (rule, true)))
    }

    /// With any preset, a batch needs no rule of its own, since each request in it is judged.
    fn is_free_batch(&self, rules: &Lists<CallRule>) -> bool {
        let is_asked = |rule: &CallRule| {
            rule.path().is_some_and(|path| !path.is_catch_all()) && self.fits(rule)
        };
        self.method == "POST"
            && self.route.as_ref().is_some_and(|route| route.short == "/$batch")
            && rules.allow.iter().chain(&rules.ask).any(|rule| rule.preset().is_some())
            && !rules.ask.iter().any(is_asked)
    }

    pub(crate) fn judge(
        &self,
        table: Table<'_>,
        rules: &Lists<CallRule>,
    ) -> Result<Verdict, Denial> {
        let decided = self.decide(rules);
        if self.is_free_batch(rules) && !matches!(decided, Some((_, false))) {
            return Ok(Verdict::default());
        }
        let Some((rule, needs_approval)) = decided else {
            let with = if self.expands { " with $expand" } else { "" };
            let path = excerpt(if self.path.is_empty() { "/" } else { self.path }, 200);
            let what = format!("{} {path}{with}", self.method);
            let rule = suggest::rule_for(self);
            let mut denial = table.lacks(&what, &excerpt(&rule, 500));
            // The caller chooses the query, and so how much the person is told to allow.
            if self.expands && rule.ends_with("/**") {
                denial.error.message += ". A rule for that allows ALL below the path, so it is safer to leave out $expand";
            }
            return Err(denial);
        };
        let asked = rules.ask.iter().filter(|_| needs_approval);
        let entries = rules.allow.iter().chain(asked);
        let is_counted = |entry: &&String| {
            [ALL, rule.text()].contains(&entry.as_str())
                || entries.clone().any(|rule| rule.text() == *entry && self.is_meant_by(rule))
        };
        let limited = table.rules.limits.iter().map(|limit| &limit.entry).filter(is_counted);
        let is_change = Effects::is_change(self.method);
        let mut presets =
            entries.clone().filter_map(CallRule::preset).filter(|preset| self.is_in(preset));
        let preset = rule.preset().or_else(|| presets.next());
        let is_content = self.route.as_ref().is_some_and(|route| route.short.ends_with("/content"));
        Ok(Verdict {
            needs_approval,
            exception: needs_approval.then(|| suggest::exception(self, rule)).flatten(),
            is_file_content: is_content && !is_change && preset.is_some(),
            rule: Some(rule.text().into()),
            is_asked_narrowly: needs_approval && suggest::is_narrow(rule),
            preset,
            uses: limited.map(|entry| Use { entry: entry.clone(), is_change }).collect(),
            ..Verdict::default()
        })
    }
}

/// A query or a form, fully decoded and in lower case, unless it could change the method.
pub(crate) fn parameters(text: &[u8]) -> Result<String, Denial> {
    let text = String::from_utf8_lossy(text).replace('+', " ");
    let decoded = paths::decode_fully(&text).filter(|text| !paths::has_utf16_escape(text));
    let decoded = decoded.ok_or_else(|| {
        deny("servers read this call's parameters in different ways", "encode them once, as UTF-8")
    })?;
    let decoded = String::from_utf8_lossy(&decoded).to_uppercase().to_lowercase();
    // With no value and no underscore, it is a word in a search, as in `"invoice; method"`.
    if pairs(&decoded).filter(|pair| pair.contains(['=', '_'])).map(name).any(sets_method) {
        return Err(overrides::denial());
    }
    Ok(decoded)
}

fn pairs(parameters: &str) -> impl Iterator<Item = &str> {
    parameters.split(['&', ';', '?'])
}

/// Express and Rack read `[a]` as `a`.
fn name(pair: &str) -> &str {
    pair.trim_start_matches(['[', ']']).split(['=', '[']).next().unwrap_or_default()
}

/// `$expand` brings what lies below a path. Graph takes it without its `$`, and inside other options.
pub(crate) fn expands(parameters: &str) -> bool {
    let is_option = |after: &str| after.trim_start().starts_with(['=', '(']);
    pairs(parameters).any(|pair| letters(name(pair)) == "expand")
        || parameters.split("expand").skip(1).any(is_option)
}
