//! Reads from Graph the recipients that a call does not show, and keeps them from changing until the
//! call has been sent.

use std::sync::Arc;

use bytes::Bytes;
use entraclaw_common::errors::{Result, denied, throttled, unavailable};
use entraclaw_common::http;
use entraclaw_rules::graph::{Reach, Stored, may_readdress};
use entraclaw_rules::{MAX_MAIL, Verdict};
use hyper::StatusCode;
use hyper::header::RETRY_AFTER;
use tokio::time::timeout;

use super::authorise::authorise;
use super::payload::Payload;
use super::record::Record;
use super::resolve::Resolved;
use super::send::Outgoing;
use super::watch::Watch;
use crate::config::Config;
use crate::policy;
use crate::state::Context;
use crate::state::item_locks::{Hold, MAX_HOLD};

pub(super) struct Check<'a> {
    context: &'a Context<'a>,
    call: &'a Resolved,
    body: &'a Payload,
    watch: &'a Watch,
    /// Whom the request itself names, and where the others are kept.
    named: Option<Reach>,
    /// All of them, as they were when the call was judged.
    found: Option<Reach>,
}

/// While this lasts, no other call of an agent's gets between the check and the sending.
type Held = Option<Arc<Hold>>;

/// Whether `call` could change an item that another call is being checked against.
pub(super) fn must_take_turn(config: &Config, call: &Resolved) -> bool {
    call.token.agent.is_some() && may_readdress(&call.outline()) && config.checks_stored_items()
}

impl<'a> Check<'a> {
    pub(super) fn new(
        context: &'a Context<'a>,
        call: &'a Resolved,
        body: &'a Payload,
        watch: &'a Watch,
        verdict: &Verdict,
    ) -> Self {
        let is_bound =
            call.judge(&context.config).is_some_and(|judge| judge.rules().recipients.is_some());
        let named = verdict.reach.clone().filter(|reach| is_bound || reach.stored.is_none());
        Self { context, call, body, watch, named, found: None }
    }

    /// Denies a call that reaches others, or makes `verdict` say that it must wait.
    pub(super) async fn judge(
        &mut self,
        verdict: &mut Verdict,
        record: &mut Record<'_>,
    ) -> Result<Held> {
        let (found, hold) = self.look(record).await?;
        if let Some((reach, judge)) = found.as_ref().zip(self.call.judge(&self.context.config)) {
            verdict.needs_approval |=
                judge.reaches_others(reach).map_err(|denial| record.deny(denial))?;
            verdict.reach = Some(reach.clone());
            record.call.recipients = reach.addresses();
            self.watch.judged(self.body, verdict);
            // The rules may have changed while Graph was asked.
            self.watch.recheck(self.context.daemon)?;
        }
        self.found = found;
        Ok(hold)
    }

    /// After the person has approved the call: fails if it would now reach others than they saw.
    pub(super) async fn confirm(&self, record: &mut Record<'_>) -> Result<Held> {
        let (found, hold) = self.look(record).await?;
        if found != self.found {
            return Err(denied("this call's recipients changed while it waited", "send it again"));
        }
        Ok(hold)
    }

    async fn look(&self, record: &mut Record<'_>) -> Result<(Option<Reach>, Held)> {
        let Self { context, call, watch, .. } = *self;
        let mut reach = self.named.clone();
        let is_stored = reach.as_ref().is_some_and(|reach| reach.stored.is_some());
        if !is_stored && !must_take_turn(&context.config, call) {
            return Ok((reach, None));
        }
        if self.body.kept().is_none() {
            // A slow upload must not keep others waiting.
            let message =
                "this change to mail, events or chats is over 4 MiB, which is Graph's limit";
            return Err(denied(
                message,
                "send less at a time; a large attachment goes by an upload session",
            ));
        }
        let agent = call.token.agent.as_deref().unwrap_or_default();
        let hold = context.daemon.item_locks.hold(agent, is_stored).await?;
        while let Some(reach) = &mut reach
            && let Some(stored) = reach.stored.take()
        {
            let read = Box::pin(read(context, call, watch, &stored, record));
            let read = timeout(MAX_HOLD / 3, read).await;
            let late =
                || unavailable(not_read(&stored, "Graph did not answer in time"), "send it again");
            stored.read(&read.map_err(|_| late())??, call.outline().user, reach);
        }
        Ok((reach, Some(hold.into())))
    }
}

async fn read(
    context: &Context<'_>,
    call: &Resolved,
    watch: &Watch,
    stored: &Stored,
    record: &mut Record<'_>,
) -> Result<Vec<u8>> {
    let call = &call.read_of(&stored.path, stored.query())?;
    let credential = authorise(context, call, watch, record).await?;
    let agent = call.agent(&context.config).zip(context.config.apis.get(&call.api));
    let lack = agent
        .and_then(|(agent, api)| policy::lack(agent, api, &[stored.scope()], &credential.scopes()));
    let mut body = Payload::Kept(Bytes::new());
    let mut outgoing = Outgoing::new(call, call.headers.clone(), &mut body, watch);
    let reply = outgoing.send(context, credential, record).await.map_err(|mut error| {
        error.message = not_read(stored, &error.message);
        error
    })?;
    let why = |more: &str| not_read(stored, &format!("Graph answered {}{more}", reply.status()));
    match (reply.status(), lack) {
        (StatusCode::OK, _) => {}
        (StatusCode::FORBIDDEN, Some(lack)) => {
            return Err(denied(why(&format!(", and {}", lack.message)), lack.hint));
        }
        (StatusCode::TOO_MANY_REQUESTS, _) => {
            let seconds =
                reply.headers().get(RETRY_AFTER).and_then(|it| it.to_str().ok()?.parse().ok());
            return Err(throttled(why(""), "send it again later", seconds.unwrap_or(5)));
        }
        (status, _) if status.is_server_error() => {
            return Err(unavailable(why(""), "send it again later"));
        }
        _ => {
            return Err(denied(
                why(""),
                format!("check that the {} is still there, under this ID", stored.noun()),
            ));
        }
    }
    let mut bytes = Vec::new();
    let read = http::read_past(&mut reply.into_body(), MAX_MAIL, &mut bytes).await;
    read.map_err(|_| unavailable(not_read(stored, "Graph's answer broke off"), "send it again"))?;
    Ok(bytes)
}

fn not_read(stored: &Stored, why: &str) -> String {
    format!(
        "this call was not sent, since the recipients of the {} cannot be checked: {why}",
        stored.noun()
    )
}
