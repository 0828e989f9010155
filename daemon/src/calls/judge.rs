//! Reads as much of a call as the rules and the trail need, and gets its verdict.

use entraclaw_common::http::Refusal;
use entraclaw_rules::{Effects, Verdict};

use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use crate::config::Config;

pub(super) async fn judge(
    config: &Config,
    call: &Resolved,
    body: &mut Payload,
    record: &mut Record<'_>,
) -> Result<Verdict, Refusal> {
    let outline = call.outline();
    let judge = call.judge(config);
    body.read(judge.as_ref().is_some_and(|judge| judge.needs_body(&outline))).await?;
    if Effects::need_body(&outline) && call.token.agent.is_some() {
        body.read_if_short().await?;
    }
    let body = body.kept().map(|body| &body[..]);
    record.will_have(Effects::of(
        &outline,
        body,
        judge.as_ref().is_some_and(|it| it.tools().is_some()),
    ));
    let Some(judge) = judge else { return Ok(Verdict::default()) };
    let verdict = judge.judge(&outline, body).map_err(|denial| {
        record.denied = Some(denial.subject.unwrap_or_default());
        *denial.error
    })?;
    record.call.rule.clone_from(&verdict.rule);
    Ok(verdict)
}
