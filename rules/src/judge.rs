//! Which rules judge a call, and whether they need its body.

use http::header::CONTENT_TYPE;

use crate::mcp::ToolRules;
use crate::rule::{Glob, Lists, PathRule, Rules};
use crate::verdict::{Denial, Dialect, Outline, Table, Verdict, deny};
use crate::{BodyScan, Effects, batch, json, sources, target};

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

    /// Whether [`Judge::judge`] needs the whole body, for itself or to show to the person.
    pub fn needs_body(&self, call: &Outline<'_>) -> bool {
        let Rules::Paths(rules) = self.rules else { return true };
        self.judge_outline(rules, call).is_ok_and(|verdict| {
            verdict.needs_approval
                || batch::may_be_one(call)
                || is_form(call)
                || !Effects::is_change(call.method)
        })
    }

    /// What a body that is not kept must pass through as it is sent. A denied one is not read.
    pub fn scan(&self, call: &Outline<'_>) -> Option<BodyScan> {
        let Rules::Paths(rules) = self.rules else { return None };
        BodyScan::new(call.method, call.headers).filter(|_| self.judge_outline(rules, call).is_ok())
    }

    /// `body` is absent if it is too long to keep, or was not needed.
    pub fn judge(&self, call: &Outline<'_>, body: Option<&[u8]>) -> Result<Verdict, Denial> {
        let whole = || {
            let message = "this call's body must be read before it is sent, and is over 256 KiB";
            body.ok_or_else(|| deny(message, "send less at a time"))
        };
        let verdict = match self.rules {
            Rules::Tools { tools, methods } => {
                ToolRules { table: self.table, tools, methods }.judge(call, whole()?)?
            }
            Rules::Paths(rules) => {
                let verdict = self.judge_outline(rules, call)?;
                if !Effects::is_change(call.method) && body.is_none_or(|body| !body.is_empty()) {
                    let message =
                        format!("this {} has a body, which a server could act on", call.method);
                    return Err(deny(message, "send it with none"));
                }
                if batch::may_be_one(call) {
                    batch::judge(self.table, rules, call, whole()?)?;
                }
                if is_form(call) {
                    target::parameters(whole()?)?;
                }
                verdict
            }
        };
        let scan = self.scan(call);
        // Graph reads no parameter from a body, and its SDK for Go compresses every one.
        let is_scanned = scan.is_some()
            && call.dialect != Dialect::Graph
            && body.is_none_or(|body| !body.is_empty());
        if verdict.needs_approval {
            whole()?;
        }
        if verdict.needs_approval || is_form(call) || is_scanned {
            json::check_plain(call.headers, verdict.needs_approval)?;
        }
        scan.zip(body).map(|(mut scan, body)| scan.feed(body)).transpose()?;
        Ok(verdict)
    }

    fn judge_outline(
        &self,
        rules: &Lists<PathRule>,
        call: &Outline<'_>,
    ) -> Result<Verdict, Denial> {
        let verdict = target::judge(self.table, rules, call.method, call.path, call.query)?;
        Ok(sources::judge(self.table, rules, call)?
            .filter(|_| !verdict.needs_approval)
            .unwrap_or(verdict))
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
