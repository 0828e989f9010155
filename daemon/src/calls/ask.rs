//! A call's wait for the person's approval.

use bytes::Bytes;
use entraclaw_common::errors::Result;
use entraclaw_common::wire::approvals::Approval;
use entraclaw_rules::graph::Reach;
use entraclaw_rules::{Effects, Verdict};
use serde_json::Value;
use url::Position;

use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use crate::notify::Notice;
use crate::runtime::clock::Moment;
use crate::state::Context;
use crate::state::approvals::{Cancellable, Waiting};
use crate::state::standing::{Like, Others};

/// An MCP cancellation withdraws the calls that it names, if they still wait.
pub(super) fn withdraw_cancelled(context: &Context<'_>, call: &Resolved, verdict: &Verdict) {
    if let Some(agent) = call.token.agent.as_deref().filter(|_| !verdict.cancels.is_empty()) {
        context.daemon.approvals.cancel(agent, &call.api, &cancellable(call, &verdict.cancels));
    }
}

/// Whether the person has approved such calls for a while. If so, `record` learns by which approval.
pub(super) fn is_approved(
    context: &Context<'_>,
    call: &Resolved,
    verdict: &Verdict,
    record: &mut Record<'_>,
) -> bool {
    record.call.approval =
        context.daemon.standings.find(&like(context, call, verdict, record), Moment::now());
    record.call.approval.is_some()
}

/// `stored` is what Graph said of the item that the call names.
pub(super) async fn wait(
    context: &Context<'_>,
    call: &Resolved,
    body: &Payload,
    stored: Bytes,
    verdict: &Verdict,
    record: &mut Record<'_>,
) -> Result<()> {
    let Context { daemon, config, .. } = context;
    let body = body.kept().cloned().unwrap_or_default();
    let approval = describe(context, call, verdict, record);
    let waiting = Waiting {
        approval: Approval { body_length: body.len(), stored_length: stored.len(), ..approval },
        body,
        stored,
        cancellable: cancellable(call, &verdict.requests),
        name: call.wait_name.clone(),
        timeout: call.agent(config).map(|agent| agent.approval_timeout).unwrap_or_default(),
        like: like(context, call, verdict, record),
    };
    let askers: Vec<_> = config.askers().map(|agent| &*agent.name).collect();
    let mut ticket = daemon.approvals.add(waiting, &askers)?;
    record.call.approval = Some(ticket.call.approval.id.clone());
    let tell = |Approval { id, agent, api, rule, .. }: &Approval| {
        daemon.notifier.tell(&daemon.config(), &Notice { id, agent, api, rule }, Moment::now())
    };
    ticket.approved(tell).await
}

fn like(context: &Context<'_>, call: &Resolved, verdict: &Verdict, record: &Record<'_>) -> Like {
    let is_bound =
        call.judge(&context.config).is_some_and(|judge| judge.rules().recipients.is_some());
    Like {
        agent: call.token.agent.clone().unwrap_or_default(),
        api: call.api.clone(),
        rule: verdict.rule.clone().unwrap_or_default(),
        own_rule: verdict.own_rule.clone(),
        sources: verdict.asked_sources.iter().cloned().collect(),
        only_reads: !Effects::is_change(call.method.as_str()) || record.only_reads(),
        sender: (call.sender(&context.config), record.entry.account.clone()),
        recipients: verdict.reach.iter().flat_map(Reach::addresses).collect(),
        others: match &verdict.reach {
            Some(reach) if reach.names_no_one && !is_bound => {
                // An address in the path may be a recipient's.
                let names_someone = ["@", "%40"].iter().any(|at| call.url.path().contains(at));
                let from = match verdict.is_asked_narrowly && !names_someone {
                    true => Position::AfterPath,
                    false => Position::BeforePath,
                };
                Others::SameAs(format!("{} {}", call.method, &call.url[from..]))
            }
            Some(reach) if reach.doubt.is_some() => Others::Perhaps,
            _ => Others::None,
        },
    }
}

fn cancellable(call: &Resolved, requests: &[Value]) -> Cancellable {
    let session = call.headers.get("mcp-session-id").map(|id| id.as_bytes().into());
    Cancellable { session, requests: requests.into() }
}

fn describe(
    context: &Context<'_>,
    call: &Resolved,
    verdict: &Verdict,
    record: &Record<'_>,
) -> Approval {
    let account = record.entry.account.as_ref().map(|id| {
        context.daemon.store.read(|contents| {
            let sign_in = contents.sign_ins.iter().find(|sign_in| sign_in.account == *id);
            sign_in.map_or(id.to_string(), |sign_in| sign_in.username.clone())
        })
    });
    let headers = call.headers.iter().map(|(name, value)| {
        let text = value.as_bytes().utf8_chunks();
        let text = text.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii()));
        (name.to_string(), text.collect())
    });
    let rules = call.judge(&context.config).map(|judge| judge.rules());
    Approval {
        reading: rules
            .zip(verdict.reach.as_ref())
            .map(|(rules, reach)| rules.reading(reach, account.as_deref())),
        always: rules.and_then(|rules| rules.always(verdict)),
        agent: record.entry.agent.clone().unwrap_or_default(),
        account,
        api: call.api.clone(),
        method: call.method.to_string(),
        path: call.outline().path.into(),
        url: call.url.to_string(),
        tool: (!verdict.tools.is_empty()).then(|| verdict.tools.join(", ")),
        rule: verdict.rule.clone().unwrap_or_default(),
        headers: headers.collect(),
        ..Approval::default()
    }
}
