//! Reads as much of a call as the rules and the trail need, and gets its verdict.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::Error;
use entraclaw_common::http::{MAX_BODY, Refusal};
use entraclaw_rules::{Denial, Effects, MAX_MAIL, Mcp, Verdict};

use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use super::stored;
use crate::config::Config;
use crate::runtime::workers::on_own_thread;
use crate::state::Context;

/// How long a body of unknown length has to prove short. After that it is streamed: a batch is then
/// recorded without its requests, and a body that must be scanned is scanned on its way.
const BATCH_WAIT: Duration = Duration::from_secs(10);
const SCAN_WAIT: Duration = Duration::from_millis(100);

pub(super) async fn judge(
    context: &Context<'_>,
    call: &Arc<Resolved>,
    body: &mut Payload,
    record: &mut Record<'_>,
) -> Result<Verdict, Refusal> {
    let Context { daemon, config, .. } = context;
    let agent = call.token.agent.as_deref().unwrap_or_default();
    let outline = call.outline();
    let judge = call.judge(config);
    let needed = judge.as_ref().and_then(|judge| judge.needs_body(&outline));
    if needed > Some(MAX_BODY) || stored::must_take_turn(config, call) {
        body.read_long(MAX_MAIL, daemon.body_memory.share(agent)).await?;
    } else {
        body.read(needed.is_some()).await?;
    }
    let scan = judge.as_ref().and_then(|judge| judge.scan(&outline));
    let is_agents = call.token.agent.is_some();
    let may_be_batch = is_agents && Effects::need_body(&outline);
    let may_call_tool = is_agents && Effects::may_call_tool(&outline);
    if may_be_batch || may_call_tool {
        // Or padding would keep its changes out of the trail.
        body.read_if_room(MAX_MAIL, daemon.body_memory.share(agent), BATCH_WAIT).await?;
    }
    if may_be_batch {
        body.read_if_short(BATCH_WAIT).await?;
    } else if scan.is_some() || may_call_tool {
        body.read_if_short(SCAN_WAIT).await?;
    }
    let scanned = scan.map_or(Ok(()), |scan| body.scan_with(scan));

    let (effects, verdict) = match body.kept().cloned() {
        // Reading so much would hold up every token's hit.
        Some(long) if long.len() > MAX_BODY => {
            let turn = daemon.reading_bodies.of(agent).lock_owned().await;
            let config = config.clone();
            let call = call.clone();
            on_own_thread(move || Ok::<_, Error>((decide(&config, &call, Some(&long)), turn).0))
                .await?
        }
        short => decide(config, call, short.as_deref()),
    };
    record.will_have(effects);
    let verdict = verdict.and_then(|verdict| scanned.map(|()| verdict));
    let verdict = verdict.map_err(|denial| record.refuse(denial))?;
    record.call.rule.clone_from(&verdict.rule);
    Ok(verdict)
}

fn decide(
    config: &Config,
    call: &Resolved,
    body: Option<&[u8]>,
) -> (Effects, Result<Verdict, Denial>) {
    let outline = call.outline();
    let judge = call.judge(config);
    let mcp = match judge.as_ref().and_then(|judge| judge.tools()) {
        Some(_) => Mcp::Yes,
        None if call.agent(config).is_none_or(|agent| agent.hand_out_tokens) => Mcp::IfItLooksSo,
        None => Mcp::No,
    };
    let verdict = judge.map_or(Ok(Verdict::default()), |judge| judge.judge(&outline, body));
    (Effects::of(&outline, body, mcp), verdict)
}
