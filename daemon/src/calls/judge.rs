//! Reads as much of a call as the rules and the trail need, and gets its verdict.

use std::time::Duration;

use entraclaw_common::http::Refusal;
use entraclaw_rules::{Effects, Mcp, Verdict};

use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use crate::config::Config;

/// How long a body of unknown length has to prove short. After that it is streamed: a batch is then
/// recorded without its requests, and a body that must be scanned is scanned on its way.
const BATCH_WAIT: Duration = Duration::from_secs(10);
const SCAN_WAIT: Duration = Duration::from_millis(100);

pub(super) async fn judge(
    config: &Config,
    call: &Resolved,
    body: &mut Payload,
    record: &mut Record<'_>,
) -> Result<Verdict, Refusal> {
    let outline = call.outline();
    let judge = call.judge(config);
    body.read(judge.as_ref().is_some_and(|judge| judge.needs_body(&outline))).await?;
    let scan = judge.as_ref().and_then(|judge| judge.scan(&outline));
    if Effects::need_body(&outline) && call.token.agent.is_some() {
        body.read_if_short(BATCH_WAIT).await?;
    } else if scan.is_some() {
        body.read_if_short(SCAN_WAIT).await?;
    }
    let scanned = scan.map_or(Ok(()), |scan| body.scan_with(scan));
    let body = body.kept().map(|body| &body[..]);
    let mcp = match judge.as_ref().and_then(|judge| judge.tools()) {
        Some(_) => Mcp::Yes,
        None if call.agent(config).is_none_or(|agent| agent.hand_out_tokens) => Mcp::IfItLooksSo,
        None => Mcp::No,
    };
    record.will_have(Effects::of(&outline, body, mcp));
    let Some(judge) = judge else { return Ok(Verdict::default()) };
    let verdict = judge
        .judge(&outline, body)
        .and_then(|verdict| scanned.map(|()| verdict))
        .map_err(|denial| {
            record.denied = Some(denial.subject.unwrap_or_default());
            *denial.error
        })?;
    record.call.rule.clone_from(&verdict.rule);
    Ok(verdict)
}
