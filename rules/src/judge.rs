//! Which rules judge a call, and whether they need its body.

use http::header::{CONTENT_ENCODING, CONTENT_TYPE};

use crate::graph::{Change, Kind, Reach};
use crate::limits::Use;
use crate::mcp::ToolRules;
use crate::pattern::Glob;
use crate::rule::{CallRule, Entries, Lists, Rules};
use crate::target::{self, Target};
use crate::verdict::{Denial, Dialect, Outline, Table, Verdict, deny};
use crate::{BodyScan, Effects, batch, json, sources};

/// The longest body that is read for its recipients, or shown to the person. Graph takes none that is longer.
pub const MAX_MAIL: usize = 4 << 20;
/// The longest that is read for any other reason.
const MAX_BODY: usize = 256 << 10;

/// One agent's rules for one API.
pub struct Judge<'a> {
    table: Table<'a>,
}

impl<'a> Judge<'a> {
    /// With no `rules`, the agent has tables for other APIs only, and may make no call to this one.
    pub fn new(agent: &'a str, api: &'a str, rules: Option<&'a Rules>) -> Self {
        static NOTHING: Rules = Rules {
            entries: Entries::Calls(Lists { allow: Vec::new(), ask: Vec::new() }),
            recipients: None,
            limits: Vec::new(),
        };
        Self { table: Table { agent, api, rules: rules.unwrap_or(&NOTHING) } }
    }

    pub fn rules(&self) -> &'a Rules {
        self.table.rules
    }

    /// Whether the verdict could turn on who has signed in.
    pub fn needs_user(&self, call: &Outline<'_>) -> bool {
        let Rules { entries, recipients, .. } = self.table.rules;
        let is_change = Effects::is_change(call.method);
        let names_user = call.path.to_ascii_lowercase().contains("users");
        call.dialect != Dialect::Unknown
            && (is_change && (recipients.is_some() || self.table.rules.may_ask())
                || (is_change || names_user) && entries.presets().next().is_some())
    }

    /// If [`Judge::judge`] needs the whole body, for itself or to show to the person: up to what length.
    pub fn needs_body(&self, call: &Outline<'_>) -> Option<usize> {
        let rules = match &self.table.rules.entries {
            Entries::Calls(rules) => rules,
            Entries::Tools { tools, .. } => return Some(limit_of_tools(tools)),
        };
        let (target, verdict) = self.judge_outline(rules, call).ok()?;
        self.limit_of(call, &target, &verdict)
    }

    fn limit_of(
        &self,
        call: &Outline<'_>,
        target: &Target<'_>,
        verdict: &Verdict,
    ) -> Option<usize> {
        let is_change = Effects::is_change(call.method);
        let is_batch = batch::may_be_one(call);
        let is_bound =
            self.table.rules.recipients.as_ref().filter(|_| is_change).is_some_and(|recipients| {
                let kind = Kind::of(call.method, target.route.as_ref());
                kind.needs_body()
                    || is_batch
                    || kind == Kind::Unknown && recipients.asks_about_others
            });
        let is_read = is_batch || is_form(call) || !is_change;
        if is_bound || verdict.needs_approval {
            Some(MAX_MAIL)
        } else {
            is_read.then_some(MAX_BODY)
        }
    }

    /// What a body that is not kept must pass through as it is sent. A denied one is not read.
    pub fn scan(&self, call: &Outline<'_>) -> Option<BodyScan> {
        let Entries::Calls(rules) = &self.table.rules.entries else { return None };
        scan_of(call).filter(|_| self.judge_outline(rules, call).is_ok())
    }

    /// `body` is absent if it is too long to keep, or was not needed.
    pub fn judge(&self, call: &Outline<'_>, body: Option<&[u8]>) -> Result<Verdict, Denial> {
        if call.headers.contains_key(CONTENT_ENCODING)
            && body.is_none_or(|body| !body.is_empty())
            && self.needs_body(call).is_some()
        {
            json::check_uncompressed(call.headers)?;
        }
        let (verdict, scan) = match &self.table.rules.entries {
            Entries::Tools { tools, methods } => {
                let rules = ToolRules { table: self.table, tools, methods };
                let verdict = rules.judge(call, whole(body, limit_of_tools(tools))?)?;
                whole(body, if verdict.needs_approval { MAX_MAIL } else { MAX_BODY })?;
                (verdict, None)
            }
            Entries::Calls(rules) => (self.judge_call(rules, call, body)?, scan_of(call)),
        };
        // Graph reads no parameter from a body, and its SDK for Go compresses every one.
        let is_scanned = scan.is_some()
            && call.dialect != Dialect::Graph
            && body.is_none_or(|body| !body.is_empty());
        if verdict.needs_approval || is_form(call) || is_scanned {
            json::check_plain(call.headers, verdict.needs_approval)?;
        }
        if verdict.needs_approval && !is_file_upload(call) {
            json::check_inner_charsets(call.headers, body.unwrap_or_default())?;
        }
        scan.zip(body).map(|(mut scan, body)| scan.feed(body)).transpose()?;
        Ok(verdict)
    }

    fn judge_call(
        &self,
        rules: &Lists<CallRule>,
        call: &Outline<'_>,
        body: Option<&[u8]>,
    ) -> Result<Verdict, Denial> {
        let (target, mut verdict) = self.judge_outline(rules, call)?;
        let is_change = Effects::is_change(call.method);
        if !is_change && body.is_none_or(|body| !body.is_empty()) {
            let message = format!("this {} has a body, which a server could act on", call.method);
            return Err(deny(message, "send it with none"));
        }
        let limit = self.limit_of(call, &target, &verdict);
        let bytes = limit.map(|limit| whole(body, limit)).transpose()?.or(body).unwrap_or_default();
        if is_form(call) {
            target::parameters(bytes)?;
        }
        if batch::may_be_one(call) && !batch::is_ordinary(call, bytes) {
            batch::judge(self.table, rules, call, bytes, &mut verdict)?;
        } else if is_change && target.is_graph {
            let Outline { method, path, headers, .. } = *call;
            let change =
                Change { method, path, route: target.route.as_ref(), headers, body: bytes };
            let is_read = body.is_some() || !Kind::of(method, change.route).needs_body();
            verdict.reach = is_read.then(|| change.reach(call.user));
            if let Some(reach) = &verdict.reach {
                verdict.needs_approval |= self.reaches_others(reach)?;
            }
        }
        Ok(verdict)
    }

    /// Whether a call must wait for the person because of whom it reaches.
    pub fn reaches_others(&self, reach: &Reach) -> Result<bool, Denial> {
        let Some(recipients) = &self.table.rules.recipients else { return Ok(false) };
        match recipients.objection(self.table, reach) {
            Some(denial) if !recipients.asks_about_others => {
                Err(Denial { recipients: reach.addresses(), ..denial })
            }
            objection => Ok(objection.is_some()),
        }
    }

    fn judge_outline<'c>(
        &self,
        rules: &Lists<CallRule>,
        call: &Outline<'c>,
    ) -> Result<(Target<'c>, Verdict), Denial> {
        let target = Target::new(call, call.method, call.path, call.query)?;
        let mut verdict = target.judge(self.table, rules)?;
        for (method, source) in sources::judge(self.table, rules, call)? {
            // It is one call, however many paths it names.
            for one in source.uses {
                if verdict.uses.iter().all(|own| own.entry != one.entry) {
                    // The call's line in the trail keeps the count over a restart.
                    verdict.uses.push(Use { is_change: Effects::is_change(call.method), ..one });
                }
            }
            if !source.needs_approval {
                continue;
            }
            verdict.asked_sources.extend(source.rule.iter().map(|rule| (method, rule.clone())));
            if !verdict.needs_approval {
                verdict.needs_approval = true;
                verdict.own_rule = Some(verdict.rule.take().unwrap_or_default());
                // Not its `exception`, which would pass calls that are nothing like this one.
                verdict.rule = source.rule;
            }
        }
        Ok((target, verdict))
    }

    pub fn tools(&self) -> Option<&'a Lists<Glob>> {
        match &self.table.rules.entries {
            Entries::Tools { tools, .. } => Some(tools),
            Entries::Calls(_) => None,
        }
    }
}

fn limit_of_tools(tools: &Lists<Glob>) -> usize {
    if tools.ask.is_empty() { MAX_BODY } else { MAX_MAIL }
}

fn whole(body: Option<&[u8]>, limit: usize) -> Result<&[u8], Denial> {
    body.filter(|body| body.len() <= limit).ok_or_else(|| {
        let (size, hint) = match limit {
            MAX_MAIL => {
                ("4 MiB", "send less at a time; a large attachment goes by an upload session")
            }
            _ => ("256 KiB", "send less at a time"),
        };
        deny(format!("this call's body must be read before it is sent, and is over {size}"), hint)
    })
}

fn scan_of(call: &Outline<'_>) -> Option<BodyScan> {
    BodyScan::new(call.method, call.headers).filter(|_| !is_file_upload(call))
}

/// Graph stores such a body as it is, whatever type it is said to have.
fn is_file_upload(call: &Outline<'_>) -> bool {
    call.dialect != Dialect::Unknown && call.method == "PUT" && call.path.ends_with("/content")
}

/// A form can hold `_method` as a query can.
fn is_form(call: &Outline<'_>) -> bool {
    !is_file_upload(call)
        && call.headers.get_all(CONTENT_TYPE).iter().any(|value| {
            String::from_utf8_lossy(value.as_bytes())
                .to_ascii_lowercase()
                .contains("x-www-form-urlencoded")
        })
}
