//! `approve`: shows the calls that wait for the person, and takes their word.

mod always;
mod prompt;
mod queue;

use std::io::{self, IsTerminal};

use entraclaw_common::errors::{self, bad_request};
use entraclaw_common::wire::approvals::{Approval, Decision, MAX_STANDING};
use entraclaw_common::{jwt, time};
use entraclaw_rules::Effects;
use serde_json::{Value, json};

use crate::approval::{Call, Layout, summary};
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::{Output, Paint};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The call to approve. Without it, wait for calls and ask about each
    id: Option<String>,
    /// Refuse the call instead
    #[arg(long, requires = "id")]
    deny: bool,
    /// Also pass later calls under the same rule that reach no one new, for up to 8h
    #[arg(long = "for", value_name = "TIME", requires = "id", conflicts_with = "deny")]
    time: Option<String>,
    /// Also write a rule to config.toml that passes such calls
    #[arg(long, requires = "id", conflicts_with_all = ["deny", "time"])]
    always: bool,
    /// Show the calls that wait now
    #[arg(long, conflicts_with = "id")]
    list: bool,
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    let session = Session::new()?;
    match &args.id {
        Some(id) => decide(&session, id, args, out),
        None if args.list => list(&session, out),
        None if io::stdin().is_terminal() && io::stderr().is_terminal() && !out.json => {
            prompt::watch(&session)
        }
        None => Err(bad_request(
            "`approve` asks only on a terminal",
            "run `entraclawctl approve --list`, then `entraclawctl approve <ID>`",
        ))?,
    }
}

fn decide(session: &Session, id: &str, args: &Args, out: Output) -> Result {
    let seconds = args.time.as_deref().map(seconds).transpose()?;
    let mut value = json!({ "id": id, "approved": !args.deny });
    if args.always {
        let call = queue::show(session, id)?;
        let always = always::show(&call)?;
        always::write(session, &call, always)?;
        value["always"] = json!({ "allow": always.allow, "recipients": always.recipients });
    }
    let call = queue::decide(session, id, &Decision { approve: !args.deny, seconds })?;
    if let Some(seconds) = seconds {
        value["until"] = (time::now() + seconds).into();
    }
    let verb = if args.deny { "Refused" } else { "Approved" };
    out.done(&value, &format!("{verb} {}{}.", summary(&call), lasting(&call, seconds)))
}

fn seconds(text: &str) -> errors::Result<u64> {
    let seconds = time::parse_span(text).filter(|seconds| (1..=MAX_STANDING).contains(seconds));
    seconds.ok_or_else(|| {
        bad_request("that is no time of up to eight hours", "give one such as 90s, 10m or 8h")
    })
}

/// Only Graph's changes are read for whom they reach.
fn lasting(call: &Approval, seconds: Option<u64>) -> String {
    let bound = if call.reading.is_some() { " that reach no one new" } else { "" };
    let calls = if Effects::is_change(&call.method) { "calls" } else { "reads" };
    let words =
        |seconds| format!(", and for {} all {calls} under that rule{bound}", time::span(seconds));
    seconds.map(words).unwrap_or_default()
}

fn list(session: &Session, out: Output) -> Result {
    let calls =
        queue::ids(session)?.into_iter().filter_map(|id| queue::fetch(session, &id).transpose());
    let calls: Vec<Call> = calls.collect::<Result<_>>()?;
    if calls.is_empty() {
        return out.done(&json!({ "approvals": [] }), "No call waits for approval.");
    }
    let values: Vec<_> = calls.iter().filter(|_| out.json).map(to_json).collect();
    out.show(&json!({ "approvals": values }), || {
        let layout = layout(Paint::stdout());
        calls.iter().map(|call| layout.decoded(call)).collect::<Vec<_>>().join("\n\n")
    })
}

fn layout(paint: Paint) -> Layout {
    let (columns, rows) =
        terminal_size::terminal_size().map_or((100, 40), |(width, height)| (width.0, height.0));
    Layout { columns: columns.into(), rows: rows.into(), paint, now: time::now() }
}

fn to_json(call: &Call) -> Value {
    let Call { approval: it, body, .. } = call;
    let mut recipients = Vec::new();
    for one in it.reading.iter().flat_map(|reading| &reading.recipients) {
        if !recipients.contains(&&one.address) {
            recipients.push(&one.address);
        }
    }
    let text = str::from_utf8(body).ok();
    let mut value = json!({
        "id": it.id, "agent": it.agent, "account": it.account, "api": it.api, "method": it.method,
        "path": it.path, "url": it.url, "tool": it.tool, "rule": it.rule, "headers": it.headers,
        "expires_at": it.expires_at, "body": text, "recipients": recipients, "subject": call.subject(),
        "may_reach_others": it.reading.as_ref().is_some_and(|reading| reading.doubt.is_some()),
    });
    if text.is_none() {
        value["body_base64"] = jwt::to_base64(body).into();
    }
    value
}
