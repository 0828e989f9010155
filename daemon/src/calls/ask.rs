//! A call's wait for the person's approval.

use entraclaw_common::errors::Result;
use entraclaw_common::jwt;
use entraclaw_common::wire::approvals::Approval;
use entraclaw_rules::Verdict;
use serde_json::Value;

use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use crate::state::Context;
use crate::state::approvals::Cancellable;

/// An MCP cancellation withdraws the calls that it names, if they still wait.
pub(super) fn withdraw_cancelled(context: &Context<'_>, call: &Resolved, verdict: &Verdict) {
    if let Some(agent) = call.token.agent.as_deref().filter(|_| !verdict.cancels.is_empty()) {
        context.daemon.approvals.cancel(agent, &call.api, &cancellable(call, &verdict.cancels));
    }
}

pub(super) async fn wait(
    context: &Context<'_>,
    call: &Resolved,
    body: &Payload,
    verdict: &Verdict,
    record: &mut Record<'_>,
) -> Result<()> {
    let approval = describe(context, call, body, verdict, record);
    let mut ticket =
        context.daemon.approvals.add(approval, cancellable(call, &verdict.requests))?;
    record.call.approval = Some(ticket.id.clone());
    ticket.approved().await
}

fn cancellable(call: &Resolved, requests: &[Value]) -> Cancellable {
    let session = call.headers.get("mcp-session-id").map(|id| id.as_bytes().into());
    Cancellable { session, requests: requests.into() }
}

fn describe(
    context: &Context<'_>,
    call: &Resolved,
    body: &Payload,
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
    let bytes = body.kept().map_or(&[][..], |bytes| bytes);
    let body = str::from_utf8(bytes).ok().map(str::to_owned);
    Approval {
        agent: record.entry.agent.clone().unwrap_or_default(),
        account,
        api: call.api.clone(),
        method: call.method.to_string(),
        path: call.outline().path.into(),
        url: call.url.to_string(),
        tool: (!verdict.tools.is_empty()).then(|| verdict.tools.join(", ")),
        rule: verdict.rule.clone().unwrap_or_default(),
        headers: headers.collect(),
        body_base64: body.is_none().then(|| jwt::to_base64(bytes)),
        body,
        ..Approval::default()
    }
}
