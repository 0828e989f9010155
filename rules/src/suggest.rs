//! The narrowest rule that would let a call pass, for a hint or for `approve --always`.

use percent_encoding::percent_decode_str;

use crate::effects::Effects;
use crate::graph::{PRESETS, keys};
use crate::pattern::Rule;
use crate::rule::CallRule;
use crate::target::Target;

/// A preset, or else a path with `*` for its IDs.
pub(crate) fn rule_for(target: &Target<'_>) -> String {
    let preset = PRESETS.iter().find(|preset| target.is_in(preset));
    preset.map_or_else(|| path_for(target), |preset| preset.name.into())
}

/// The same for a call that `asked` holds. It is never wider than that entry, and is `None` if the
/// caller, who chose the path, could make it stand for calls of another kind.
pub(crate) fn exception(target: &Target<'_>, asked: &CallRule) -> Option<String> {
    let is_unfit = target.written.iter().any(|segment| is_unfit(&segment.text));
    let is_loose = |rule: &CallRule| match rule {
        // Some presets for changes also have a read that serves them.
        CallRule::Preset(preset) => !Effects::is_change(target.method) && !preset.is_for_reading(),
        CallRule::Path(path) => {
            path.is_open || is_unfit || target.is_graph && has_stray_star(rule.text())
        }
    };
    let is_narrower = |text: &String| {
        CallRule::parse(text)
            .is_ok_and(|rule| !is_loose(&rule) && asked.covers(&rule) && !rule.covers(asked))
    };
    let whole = (!is_loose(asked) && !asked.text().starts_with('*')).then(|| asked.text().into());
    let narrower = || [rule_for(target), path_for(target)].into_iter().find(is_narrower);
    if asked.preset().is_some() { whole.or_else(narrower) } else { narrower().or(whole) }
}

/// Whether no star in a rule for Graph stands for an action, or for the user, group or site whose data
/// is changed.
pub(crate) fn is_narrow(rule: &CallRule) -> bool {
    const OWNERS: [&str; 6] = ["groups", "teams", "channels", "sites", "drives", "shares"];
    let text = rule.text().to_ascii_lowercase();
    let parts: Vec<_> = text.split('/').skip(1).collect();
    rule.path().is_some()
        && !has_stray_star(&text)
        && parts.iter().all(|part| *part == "*" || !part.contains(['*', '%']))
        && !parts.windows(3).any(|three| OWNERS.contains(&three[0]) && three[1] == "*")
}

fn has_stray_star(rule: &str) -> bool {
    let parts: Vec<_> = rule.split('/').collect();
    parts.windows(2).any(|pair| pair[1].starts_with('*') && !holds_items(pair[0]))
}

/// On Graph, a star anywhere else would stand for names such as `messages`, or for every user.
fn holds_items(name: &str) -> bool {
    /// The plurals in Graph's metadata that group things of different kinds.
    #[rustfmt::skip]
    const GROUPS: [&str; 25] = [
        "accessreviews", "analytics", "appcatalogs", "auditlogs", "authenticationmethods", "cases",
        "communications", "conditionalaccess", "functions", "identities", "insights", "iteminsights",
        "labels", "lifecycleworkflows", "partners", "policies", "privilegedaccess", "reports",
        "settings", "solutions", "templates", "tenantrelationships", "triggers", "triggertypes",
        "virtualevents",
    ];
    let name = percent_decode_str(name).decode_utf8_lossy().to_ascii_lowercase();
    name.ends_with('s') && name != "users" && !GROUPS.contains(&&*name)
        || ["children", "people"].contains(&&*name)
}

/// A star of the caller's would make the rule wider than it looks, and the others do not load.
fn is_unfit(segment: &str) -> bool {
    segment.contains(['*', '{', '}', '<', '>'])
}

fn path_for(target: &Target<'_>) -> String {
    let ids = target.route.as_ref().map_or(&[][..], |route| &route.ids);
    let mut parts = Vec::new();
    let mut in_file_path = false;
    let mut is_open = target.expands;
    for (raw, segment) in target.path.split('/').filter(|raw| !raw.is_empty()).zip(&target.written)
    {
        let key = keys::split(&segment.text).filter(|_| target.is_graph && !in_file_path);
        in_file_path ^= segment.text.ends_with(':');
        if let Some((collection, _)) = key {
            parts.push(
                raw.get(..collection.len())
                    .filter(|it| it.eq_ignore_ascii_case(collection))
                    .unwrap_or(collection),
            );
        }
        let is_unfit = is_unfit(&segment.text);
        if segment.is_ambiguous && (is_unfit || key.is_some() || !segment.is_name()) {
            is_open = true;
            break;
        }
        // An ID follows the name of its collection. Stars alone would match every path.
        let may_be_id = parts.last().is_some_and(|name| match target.is_graph {
            true => holds_items(name),
            false => *name != "*",
        });
        let is_id = key.is_some()
            || ids.contains(&segment.text)
            || may_be_id && looks_like_id(&segment.text);
        let is_id = is_id && !segment.is_ambiguous;
        let star = if segment.text.ends_with(':') { "*:" } else { "*" };
        parts.push(if is_id || is_unfit { star } else { raw });
    }
    parts.extend(is_open.then_some("**"));
    format!("{} /{}", target.method, parts.join("/"))
}

/// A number, or a long word with digits in it. A user's name is not, since `*` would be every user.
fn looks_like_id(text: &str) -> bool {
    let digits = text.bytes().filter(u8::is_ascii_digit).count();
    let is_thread = text.starts_with("19:") && text.contains("@thread.");
    (is_thread || !text.contains(['@', '(']))
        && !text.ends_with(':')
        && (digits == text.len() || digits > 0 && text.len() >= 16)
}
