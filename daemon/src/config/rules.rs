//! Reads `[agents.NAME.apis.NAME]`.

use std::collections::BTreeMap;

use entraclaw_common::errors::Result;
use entraclaw_common::text::excerpt;

use super::settings::{Api, lookup};
use super::table::Table;
use entraclaw_rules::{Glob, Lists, Rule, Rules};

const KEYS: [&str; 5] = ["allow", "ask", "allow_tools", "ask_tools", "allow_mcp_methods"];
/// Each `allow` is compared with each `ask`.
const MAX_RULES: usize = 1000;
const PATH_HINT: &str =
    "write a method or `*`, and a path below the API's URL, as in \"GET /v1.0/me/messages/**\"";
const NAME_HINT: &str = "write one name, in which `*` stands for any text, as in \"search_*\"";

/// An agent's rules by API. `None` if it has no `apis` table, and so may make any call.
pub(super) fn of_agent(
    agent: &Table<'_>,
    apis: &BTreeMap<String, Api>,
) -> Result<Option<BTreeMap<String, Rules>>> {
    if !agent.has("apis") {
        return Ok(None);
    }
    if agent.flag("hand_out_tokens")? == Some(true) {
        let hint = "remove it: with a token, the agent could go round its rules";
        return Err(agent.error("hand_out_tokens", "is true beside an `apis` table", hint));
    }
    let read = |name: &str, table: &Table<'_>| {
        lookup(apis, "apis", name)
            .map_err(|error| table.own_error("names no entry of [apis]", error.hint))?;
        of_api(table)
    };
    agent.each("apis", read).map(Some)
}

fn of_api(table: &Table<'_>) -> Result<Rules> {
    table.allow(&KEYS, &[])?;
    let given = |keys: &[&'static str]| keys.iter().copied().find(|key| table.has(key));
    match (given(&KEYS[..2]), given(&KEYS[2..])) {
        (Some(path_key), Some(tool_key)) => {
            let hint =
                "one table has path rules or tool rules; for both, list the API under two names";
            Err(table.error(tool_key, &format!("stands beside `{path_key}`"), hint))
        }
        (_, None) => lists(table, ["allow", "ask"], PATH_HINT).map(Rules::Paths),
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
            Ok(Rules::Tools {
                tools: lists(table, ["allow_tools", "ask_tools"], NAME_HINT)?,
                methods,
            })
        }
    }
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
    let texts = table.list(key)?.unwrap_or_default();
    if texts.len() > MAX_RULES {
        return Err(table.error(key, &format!("has over {MAX_RULES} rules"), "join some with `*`"));
    }
    let parse = |(at, text): (usize, &str)| {
        R::parse(text.trim()).map_err(|fault| {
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
