//! Path rules: a method, a path and a query.

use entraclaw_common::text::excerpt;

use crate::overrides::{self, letters, sets_method};
use crate::paths::{self, Segment};
use crate::rule::{Lists, PathRule, Rule};
use crate::verdict::{Denial, Table, Verdict, deny};

pub(crate) fn judge(
    table: Table<'_>,
    rules: &Lists<PathRule>,
    method: &str,
    path: &str,
    query: &str,
) -> Result<Verdict, Denial> {
    let segments = paths::segments(path).ok_or_else(|| {
        deny(
            format!("servers read the path {} in different ways", excerpt(path, 200)),
            "send it with no `;`, no empty segment, and each character encoded as UTF-8",
        )
    })?;
    let expands = expands(&parameters(query.as_bytes())?);
    let fits = |rule: &&PathRule| rule.matches(method, &segments) && (rule.is_open || !expands);
    let allowed = rules.allow.iter().find(fits);
    let asked = rules.ask.iter().find(fits);
    let Some(rule) = allowed.or(asked) else {
        let with = if expands { " with $expand" } else { "" };
        let what =
            format!("{method} {}{with}", excerpt(if path.is_empty() { "/" } else { path }, 200));
        let rule = format!("{method} {}", rule_for(path, &segments, expands));
        return Err(table.lacks(&what, &excerpt(&rule, 500), "`allow` or `ask`"));
    };
    let rule = Some(rule.text().into());
    Ok(Verdict { needs_approval: allowed.is_none(), rule, ..Verdict::default() })
}

/// The path of the narrowest rule that would match.
fn rule_for(path: &str, segments: &[Segment], expands: bool) -> String {
    let plain = segments.iter().take_while(|segment| !segment.is_ambiguous).count();
    let parts = path.split('/').filter(|part| !part.is_empty()).take(plain);
    let open = (expands || plain < segments.len()).then_some("**");
    format!("/{}", parts.chain(open).collect::<Vec<_>>().join("/"))
}

/// A query or a form, fully decoded and in lower case, unless it could change the method.
pub(crate) fn parameters(text: &[u8]) -> Result<String, Denial> {
    let text = String::from_utf8_lossy(text).replace('+', " ");
    let decoded = paths::decode_fully(&text).filter(|text| !paths::has_utf16_escape(text));
    let decoded = decoded.ok_or_else(|| {
        deny("servers read this call's parameters in different ways", "encode them once, as UTF-8")
    })?;
    let decoded = String::from_utf8_lossy(&decoded).to_uppercase().to_lowercase();
    if names(&decoded).any(sets_method) {
        return Err(overrides::denial());
    }
    Ok(decoded)
}

fn names(parameters: &str) -> impl Iterator<Item = &str> {
    parameters.split(['&', ';', '?']).filter_map(|pair| pair.split(['=', '[']).next())
}

/// `$expand` brings what lies below a path. Graph takes it without its `$`, and inside other options.
fn expands(parameters: &str) -> bool {
    let is_option = |after: &str| after.trim_start().starts_with(['=', '(']);
    names(parameters).any(|name| letters(name) == "expand")
        || parameters.split("expand").skip(1).any(is_option)
}
