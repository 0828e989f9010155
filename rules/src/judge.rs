//! Which rules judge a call, and whether they need its body.

use http::header::CONTENT_TYPE;

use crate::mcp::ToolRules;
use crate::rule::{Glob, Lists, Rules};
use crate::verdict::{Denial, Outline, Table, Verdict, deny};
use crate::{batch, json, target};

/// One agent's rules for one API.
pub struct Judge<'a> {
    table: Table<'a>,
    rules: &'a Rules,
}

impl<'a> Judge<'a> {
    /// With no `rules`, the agent has tables for other APIs only, and may make no call to this one.
    pub fn new(agent: &'a str, api: &'a str, rules: Option<&'a Rules>) -> Self {
        static NOTHING: Rules = Rules::Paths(Lists { allow: Vec::new(), ask: Vec::new() });
        Self { table: Table { agent, api }, rules: rules.unwrap_or(&NOTHING) }
    }

    /// Whether [`Judge::judge`] needs the body, for itself or to show to the person.
    pub fn needs_body(&self, call: &Outline<'_>) -> bool {
        let Rules::Paths(rules) = self.rules else { return true };
        target::judge(self.table, rules, call.method, call.path, call.query).is_ok_and(|verdict| {
            verdict.needs_approval || batch::is_batch(call.base, call.path) || is_form(call)
        })
    }

    /// `body` is absent if it is too long to keep, or was not needed.
    pub fn judge(&self, call: &Outline<'_>, body: Option<&[u8]>) -> Result<Verdict, Denial> {
        let body = || {
            body.ok_or_else(|| {
                let message =
                    "this call's body must be read before it is sent, and is over 256 KiB";
                deny(message, "send less at a time")
            })
        };
        let verdict = match self.rules {
            Rules::Tools { tools, methods } => {
                ToolRules { table: self.table, tools, methods }.judge(call, body()?)?
            }
            Rules::Paths(rules) => {
                let verdict = target::judge(self.table, rules, call.method, call.path, call.query)?;
                if batch::is_batch(call.base, call.path) {
                    batch::judge(self.table, rules, call, body()?)?;
                } else if is_form(call) {
                    target::parameters(body()?)?;
                }
                verdict
            }
        };
        if verdict.needs_approval || is_form(call) {
            body()?;
            if json::is_compressed(call.headers) {
                let message = "this call's body must be read before it is sent, and is compressed";
                return Err(deny(message, "send it with no Content-Encoding"));
            }
        }
        Ok(verdict)
    }

    pub fn tools(&self) -> Option<&'a Lists<Glob>> {
        match self.rules {
            Rules::Tools { tools, .. } => Some(tools),
            Rules::Paths(_) => None,
        }
    }
}

/// A form can hold `_method` as a query can.
fn is_form(call: &Outline<'_>) -> bool {
    call.headers.get_all(CONTENT_TYPE).iter().any(|value| {
        String::from_utf8_lossy(value.as_bytes())
            .to_ascii_lowercase()
            .contains("x-www-form-urlencoded")
    })
}
