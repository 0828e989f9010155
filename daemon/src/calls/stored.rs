//! Reads from Graph the recipients that a call does not show, and keeps them from changing until the
//! call has been sent.

use std::sync::Arc;

use bytes::Bytes;
use entraclaw_common::errors::{Error, Result, denied, throttled, unavailable};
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
use crate::runtime::clock::Moment;
use crate::state::Context;
use crate::state::item_locks::{Hold, MAX_HOLD};

pub(super) struct Check<'a> {
    context: &'a Context<'a>,
    call: &'a Resolved,
    body: &'a Payload,
    watch: &'a Watch,
    /// Whom the request itself names, and where the others are kept.
    named: Option<Reach>,
    /// Whether `recipients` binds the call, so that it fails if they cannot be read.
    is_bound: bool,
    /// Whether the person may be shown the call.
    is_shown: bool,
    /// As it was when the call was judged.
    found: Found,
}

#[derive(Default)]
struct Found {
    reach: Option<Reach>,
    /// Graph's first answer, if the person may be shown it.
    item: Bytes,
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
        let recipients =
            call.judge(&context.config).and_then(|judge| judge.rules().recipients.as_ref());
        let is_bound = recipients.is_some();
        let is_shown = verdict.needs_approval || recipients.is_some_and(|it| it.asks_about_others);
        let mut named =
            verdict.reach.clone().filter(|reach| is_bound || is_shown || !reach.is_partial());
        if let Some(reach) =
            named.as_mut().filter(|reach| !reach.is_partial() && !verdict.needs_approval)
        {
            reach.stored = None;
        }
        Self { context, call, body, watch, named, is_bound, is_shown, found: Found::default() }
    }

    /// Denies a call that reaches others, or makes `verdict` say that it must wait.
    pub(super) async fn judge(
        &mut self,
        verdict: &mut Verdict,
        record: &mut Record<'_>,
    ) -> Result<Held> {
        let locks = &self.context.daemon.item_locks;
        let agent = self.call.token.agent.as_deref().unwrap_or_default();
        let is_partial = self.named.as_ref().is_some_and(Reach::is_partial);
        is_partial.then(|| locks.check_denials(agent, Moment::now())).transpose()?;
        let judged = self.judge_as_found(verdict, record).await;
        if is_partial && judged.is_err() {
            locks.note_denial(agent, Moment::now());
        }
        judged
    }

    async fn judge_as_found(
        &mut self,
        verdict: &mut Verdict,
        record: &mut Record<'_>,
    ) -> Result<Held> {
        let (found, hold) = self.look(record).await?;
        if let Some((reach, judge)) =
            found.reach.as_ref().zip(self.call.judge(&self.context.config))
        {
            verdict.needs_approval |=
                judge.reaches_others(reach).map_err(|denial| record.deny(denial))?;
            verdict.reach = Some(reach.clone());
            record.call.recipients = reach.addresses();
            self.watch.judged(self.body, verdict);
            // The rules may have changed while Graph was asked.
            self.watch.recheck(self.context.daemon)?;
        }
        self.found =
            Found { item: if verdict.needs_approval { found.item } else { Bytes::new() }, ..found };
        Ok(hold)
    }

    pub(super) fn item(&self) -> Bytes {
        self.found.item.clone()
    }

    /// After the person has approved the call: fails if it is no longer what they saw.
    pub(super) async fn confirm(&mut self, record: &mut Record<'_>) -> Result<Held> {
        let seen = std::mem::take(&mut self.found);
        let (found, hold) = self.look(record).await?;
        let stored = self.named.as_ref().and_then(|reach| reach.stored.as_ref());
        let is_other =
            |stored: &&Stored| found.reach != seen.reach || stored.differs(&seen.item, &found.item);
        match stored.filter(is_other) {
            Some(stored) if found.item.is_empty() => Err(unavailable(
                format!(
                    "this call was not sent, since its {} could not be read again",
                    stored.noun()
                ),
                "send it again",
            )),
            Some(stored) => Err(denied(
                format!("this call's {} changed while it waited", stored.noun()),
                "send it again",
            )),
            None => Ok(hold),
        }
    }

    async fn look(&self, record: &mut Record<'_>) -> Result<(Found, Held)> {
        let Self { context, call, watch, .. } = *self;
        let mut found = Found { reach: self.named.clone(), item: Bytes::new() };
        let is_partial = found.reach.as_ref().is_some_and(Reach::is_partial);
        let mut hold = None;
        let reads_item = found.reach.as_ref().is_some_and(|reach| reach.stored.is_some());
        if reads_item || must_take_turn(&context.config, call) && !record.only_reads() {
            // A slow upload must not keep others waiting.
            self.body.kept().ok_or_else(too_long)?;
            let agent = call.token.agent.as_deref().unwrap_or_default();
            hold = Some(context.daemon.item_locks.hold(agent, reads_item).await?.into());
        }
        while let Some(reach) = &mut found.reach
            && let Some(stored) = reach.stored.take()
        {
            let read = Box::pin(read(context, call, watch, &stored, self.is_shown, record));
            let late =
                || unavailable(not_read(&stored, "Graph did not answer in time"), "send it again");
            match timeout(MAX_HOLD / 3, read).await.unwrap_or_else(|_| Err(late())) {
                Ok(item) => {
                    stored.read(&item, call.outline().user, reach);
                    if found.item.is_empty() {
                        found.item = item.into();
                    }
                }
                Err(error) if self.is_bound && is_partial => return Err(error),
                // The person is told, and may still approve it.
                Err(_) if is_partial => {
                    reach.doubt(format!("the {} could not be read from Graph", stored.noun()))
                }
                Err(_) => {}
            }
        }
        Ok((found, hold))
    }
}

fn too_long() -> Error {
    denied(
        "this change to mail, events or chats is over 4 MiB, which is Graph's limit",
        "send less at a time; a large attachment goes by an upload session",
    )
}

async fn read(
    context: &Context<'_>,
    call: &Resolved,
    watch: &Watch,
    stored: &Stored,
    is_shown: bool,
    record: &mut Record<'_>,
) -> Result<Vec<u8>> {
    let call = &call.read_of(&stored.path, stored.query(is_shown))?;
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
