//! Reads `[agents.NAME.apis.NAME]`.

use std::collections::BTreeMap;

use entraclaw_common::errors::Result;
use entraclaw_common::text::excerpt;

use super::settings::{Api, lookup};
use super::table::{Table, nearest};
use crate::oauth::cloud::Cloud;
use entraclaw_rules::graph::PRESETS;
use entraclaw_rules::limits::{ALL, Limit};
use entraclaw_rules::recipients::{Pattern, Recipients};
use entraclaw_rules::{CallRule, Dialect, Entries, Glob, Lists, Rule, Rules};

#[rustfmt::skip]
const KEYS: [&str; 8] = [
    "allow", "ask", "allow_tools", "ask_tools", "allow_mcp_methods", "recipients", "other_recipients",
    "limits",
];
/// Each `allow` is compared with each `ask`.
const MAX_RULES: usize = 1000;
const PATH_HINT: &str =
    "write a method or `*`, and a path below the API's URL, as in \"GET /v1.0/me/messages/**\"";
const NAME_HINT: &str = "write one name, in which `*` stands for any text, as in \"search_*\"";

/// An agent's rules by API. `None` if it has no `apis` table, and so may make any call.
pub(super) fn of_agent(
    agent: &Table<'_>,
    apis: &BTreeMap<String, Api>,
    cloud: &Cloud,
) -> Result<Option<BTreeMap<String, Rules>>> {
    if !agent.has("apis") {
        return Ok(None);
    }
    if agent.flag("hand_out_tokens")? == Some(true) {
        let hint = "remove it: with a token, the agent could go round its rules";
        return Err(agent.error("hand_out_tokens", "is true beside an `apis` table", hint));
    }
    let read = |name: &str, table: &Table<'_>| {
        let api = lookup(apis, "apis", name)
            .map_err(|error| table.own_error("names no entry of [apis]", error.hint))?;
        of_api(table, api.dialect(cloud) != Dialect::Unknown)
    };
    agent.each("apis", read).map(Some)
}

fn of_api(table: &Table<'_>, is_graph: bool) -> Result<Rules> {
    table.allow(&KEYS, &[])?;
    let entries = entries(table, is_graph)?;
    let recipients = recipients(table)?;
    if recipients.is_some() && !(is_graph && matches!(entries, Entries::Calls(_))) {
        let hint = "remove it: the daemon can find the recipients of calls to Graph alone";
        return Err(table.error("recipients", "cannot be enforced here", hint));
    }
    Ok(Rules { limits: limits(table, &entries)?, entries, recipients })
}

fn entries(table: &Table<'_>, is_graph: bool) -> Result<Entries> {
    let given = |keys: &[&'static str]| keys.iter().copied().find(|key| table.has(key));
    match (given(&KEYS[..2]), given(&KEYS[2..5])) {
        (Some(path_key), Some(tool_key)) => {
            let hint =
                "one table has path rules or tool rules; for both, list the API under two names";
            Err(table.error(tool_key, &format!("stands beside `{path_key}`"), hint))
        }
        (_, None) => {
            ["allow", "ask"].into_iter().try_for_each(|key| check_presets(table, key, is_graph))?;
            lists(table, ["allow", "ask"], PATH_HINT).map(Entries::Calls)
        }
        (None, Some(_)) => {
            let methods: Vec<Glob> = list(table, "allow_mcp_methods", NAME_HINT)?;
            if let Some(at) = methods.iter().position(|method| method.text() == "tools/call") {
                let hint = "name the tools in `allow_tools` or `ask_tools`";
                return Err(table.item_error(
                    "allow_mcp_methods",
                    at,
                    "cannot allow `tools/call`",
                    hint,
                ));
            }
            Ok(Entries::Tools {
                tools: lists(table, ["allow_tools", "ask_tools"], NAME_HINT)?,
                methods,
            })
        }
    }
}

fn check_presets(table: &Table<'_>, key: &str, is_graph: bool) -> Result<()> {
    let texts = table.list(key)?.unwrap_or_default().into_iter().map(str::trim).enumerate();
    for (at, name) in texts.filter(|(_, text)| CallRule::is_name(text)) {
        let mut names = PRESETS.iter().map(|preset| preset.name);
        let (fault, hint) = match (is_graph, names.clone().any(|known| known == name)) {
            (true, true) => continue,
            (false, true) => ("is a preset, and so for Graph alone", PATH_HINT.into()),
            (false, false) => ("is not a method and a path", PATH_HINT.into()),
            (true, false) => {
                let near = nearest(name, &mut names).map(|near| format!("did you mean `{near}`? "));
                let hint = near.unwrap_or_default() + "`entraclawctl agent presets` lists them";
                ("is no preset, and is not a method and a path", hint)
            }
        };
        let problem = format!("has \"{}\", which {fault}", excerpt(name, 120));
        return Err(table.item_error(key, at, &problem, &hint));
    }
    Ok(())
}

fn recipients(table: &Table<'_>) -> Result<Option<Recipients>> {
    let asks = |text| ["deny", "ask"].contains(&text).then_some(text == "ask");
    let asks = table.parsed("other_recipients", "set it to \"deny\" or \"ask\"", asks)?;
    if !table.has("recipients") {
        let hint = "list those who need no asking in `recipients`; that list may be empty";
        return asks.map_or(Ok(None), |_| {
            Err(table.error("other_recipients", "needs `recipients`", hint))
        });
    }
    let hint = "write each as \"kim@contoso.com\" or \"*@contoso.com\", in quotes of its own";
    let patterns = parsed_list(table, "recipients", hint, Pattern::parse)?;
    Ok(Some(Recipients { patterns, asks_about_others: asks.unwrap_or_default() }))
}

fn limits(table: &Table<'_>, entries: &Entries) -> Result<Vec<Limit>> {
    const HINT: &str =
        "write a count of one or more for each minute, hour or day, as in \"20/day\"";
    let Some(limits) = table.child("limits", "a table, as in { \"mail.send\" = \"20/day\" }")?
    else {
        return Ok(Vec::new());
    };
    let lists = entries.to_lists();
    let known = || lists.values().flatten().map(String::as_str).chain([ALL]);
    let read = |entry: &str| {
        if !known().any(|known| known == entry) {
            let hint = match nearest(entry, known()) {
                Some(near) => {
                    format!("did you mean \"{near}\"? Write it in quotes, as its list has it")
                }
                None => {
                    "name an entry of this table's lists, in quotes, or \"*\" for all calls".into()
                }
            };
            return Err(limits.error(entry, "limits no entry of this table", hint));
        }
        let limit = limits.parsed(entry, HINT, |rate| Limit::parse(entry, rate))?;
        limits.required(entry, HINT, limit)
    };
    limits.keys().map(read).collect()
}

/// `allow` comes first, so an `ask` that it overlaps would not ask where its writer expects.
fn lists<R: Rule>(
    table: &Table<'_>,
    [allow_key, ask_key]: [&str; 2],
    hint: &str,
) -> Result<Lists<R>> {
    let allow: Vec<R> = list(table, allow_key, hint)?;
    let ask: Vec<R> = list(table, ask_key, hint)?;
    for (at, asked) in ask.iter().enumerate() {
        let is_narrower = |allowed: &R| asked.covers(allowed) && !allowed.covers(asked);
        if let Some(allowed) = allow.iter().find(|rule| rule.overlaps(asked) && !is_narrower(rule))
        {
            let problem = format!(
                "has \"{}\", but \"{}\" in `{allow_key}` would let such calls pass unasked",
                asked.text(),
                allowed.text()
            );
            let hint = format!(
                "narrow the rule in `{allow_key}`, so that it is apart from this one or wholly within it"
            );
            return Err(table.item_error(ask_key, at, &problem, &hint));
        }
    }
    Ok(Lists { allow, ask })
}

fn list<R: Rule>(table: &Table<'_>, key: &str, hint: &str) -> Result<Vec<R>> {
    parsed_list(table, key, hint, R::parse)
}

fn parsed_list<T>(
    table: &Table<'_>,
    key: &str,
    hint: &str,
    parse: fn(&str) -> Result<T, &'static str>,
) -> Result<Vec<T>> {
    let texts = table.list(key)?.unwrap_or_default();
    if texts.len() > MAX_RULES {
        return Err(table.error(key, &format!("has over {MAX_RULES} rules"), "join some with `*`"));
    }
    let parse = |(at, text): (usize, &str)| {
        parse(text.trim()).map_err(|fault| {
            table.item_error(
                key,
                at,
                &format!("has \"{}\", which {fault}", excerpt(text, 120)),
                hint,
            )
        })
    };
    texts.into_iter().enumerate().map(parse).collect()
}
