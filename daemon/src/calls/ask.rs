//! A call's wait for the person's approval.

use entraclaw_common::errors::{Result, denied};
use entraclaw_common::jwt;
use entraclaw_common::wire::approvals::Approval;
use entraclaw_rules::Verdict;
use serde_json::Value;

use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use super::send::authorise;
use crate::state::Context;
use crate::state::approvals::{Cancellable, Event};

/// An MCP cancellation withdraws the calls that it names, if they still wait.
pub(super) fn withdraw_cancelled(
    context: &Context<'_>,
    call: &Resolved<'_>,
    verdict: &Verdict,
    record: &Record<'_>,
) {
    if let Some(agent) = record.entry.agent.as_deref().filter(|_| !verdict.cancels.is_empty()) {
        context.daemon.approvals.cancel(agent, call.api, &cancellable(call, &verdict.cancels));
    }
}

pub(super) async fn wait(
    context: &Context<'_>,
    call: &Resolved<'_>,
    body: &Payload,
    verdict: Verdict,
    record: &mut Record<'_>,
) -> Result<()> {
    // First, so that the person sees whose token it is, and is not asked in vain.
    authorise(context, &call.token, record).await?;
    let account = record.entry.account.clone();
    let cancellable = cancellable(call, &verdict.requests);
    let approval = describe(context, call, body, verdict, record);
    let mut ticket = context.daemon.approvals.add(approval, cancellable)?;
    loop {
        let event = ticket.next().await?;
        let now = context.anew();
        call.verdict(&now, body, record)?;
        authorise(&now, &call.token, record).await?;
        if record.entry.account != account || !sends_the_same(context, &now, call)? {
            return Err(denied(
                "the call's API, identity or account changed while it waited for approval",
                "send it again",
            ));
        }
        if event == Event::Approved {
            return Ok(());
        }
    }
}

fn cancellable(call: &Resolved<'_>, requests: &[Value]) -> Cancellable {
    let session = call.headers.get("mcp-session-id").map(|id| id.as_bytes().into());
    Cancellable { session, requests: requests.into() }
}

/// Whether both settings would send the call to the same place, as the same client.
fn sends_the_same(then: &Context<'_>, now: &Context<'_>, call: &Resolved<'_>) -> Result<bool> {
    let [old, new] = [&then.config, &now.config];
    let agents = call.agent(then)?.zip(call.agent(now)?);
    Ok(old.apis.get(call.api) == new.apis.get(call.api)
        && (&old.cloud, &old.tenant, &old.login) == (&new.cloud, &new.tenant, &new.login)
        && agents
            .is_some_and(|(a, b)| (&a.role, &a.login, &a.tenant) == (&b.role, &b.login, &b.tenant)))
}

fn describe(
    context: &Context<'_>,
    call: &Resolved<'_>,
    body: &Payload,
    verdict: Verdict,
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
        api: call.api.into(),
        method: call.method.to_string(),
        path: call.outline().path.into(),
        url: call.url.to_string(),
        tool: (!verdict.tools.is_empty()).then(|| verdict.tools.join(", ")),
        rule: verdict.rule.unwrap_or_default(),
        headers: headers.collect(),
        body_base64: body.is_none().then(|| jwt::to_base64(bytes)),
        body,
        ..Approval::default()
    }
}
