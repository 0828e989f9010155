//! The person's side of a call that waits.

use std::time::Duration;

use entraclaw_common::audit::{AuditEntry, AuditedCall};
use entraclaw_common::errors::bad_request;
use entraclaw_common::http::Refusal;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::approvals::{Approval, Decision, MAX_STANDING, PIECE, Piece};
use entraclaw_common::{jwt, time};

use crate::runtime::clock::Moment;
use crate::state::Context;
use crate::state::approvals::Waiting;
use crate::state::standing::Standing;

impl Context<'_> {
    pub(crate) fn show_approval(&self, id: &str) -> Result<Approval, Refusal> {
        let call = self.daemon.approvals.find(|call| call.approval.id == id).ok_or_else(gone)?;
        let mut approval = call.approval.clone();
        match str::from_utf8(&call.body) {
            // A command from before an upgrade shows this, and must not take the body for empty.
            _ if call.body.len() > PIECE => {
                approval.body = Some("(too long for this version to show)".into())
            }
            Ok(text) => approval.body = Some(text.into()),
            Err(_) => approval.body_base64 = Some(jwt::to_base64(&call.body)),
        }
        Ok(approval)
    }

    pub(crate) fn read_approval(&self, id: &str, piece: Piece) -> Result<String, Refusal> {
        let call = self.daemon.approvals.find(|call| call.approval.id == id).ok_or_else(gone)?;
        let whole = if piece.is_stored { &call.stored } else { &call.body };
        let rest = whole.get(piece.offset..).unwrap_or_default();
        Ok(jwt::to_base64(&rest[..rest.len().min(PIECE)]))
    }

    /// Behind a gateway, only of its own agents' calls.
    pub(crate) fn is_waiting(&self, name: &str) -> bool {
        let is_meant = |call: &Waiting| {
            call.name.as_deref() == Some(name) && self.allowed.allows(&call.approval.agent)
        };
        self.daemon.approvals.find(is_meant).is_some()
    }

    pub(crate) fn decide_approval(
        &self,
        id: &str,
        decision: Decision,
    ) -> Result<Approval, Refusal> {
        let Decision { approve, seconds } = decision;
        if seconds.is_some_and(|seconds| !approve || !(1..=MAX_STANDING).contains(&seconds)) {
            Err(bad_request(
                "an approval can stand for up to eight hours",
                "give a time such as 10m",
            ))?;
        }
        let call = self.daemon.approvals.decide(id, approve).ok_or_else(gone)?;
        if let Some(seconds) = seconds {
            self.daemon.standings.add(Standing {
                id: id.into(),
                like: call.like.clone(),
                given: Moment::now(),
                length: Duration::from_secs(seconds),
                config: self.daemon.config(),
                accounts: self.daemon.signed_in(),
            });
        }
        let approval = call.approval.clone();
        let Approval { agent, method, api, rule, .. } = &approval;
        let lasting =
            seconds.map(|seconds| format!(" for {}", time::span(seconds))).unwrap_or_default();
        let verb = if approve { "approved" } else { "refused" };
        let agent = Some(agent.clone());
        let detail = Some(format!("{verb} {method} {api} ({rule}){lasting}"));
        let call = Some(Box::new(AuditedCall {
            api: api.clone(),
            method: method.clone(),
            path: Some(excerpt(&approval.path, 200)),
            tool: approval.tool.clone(),
            rule: Some(rule.clone()),
            approval: Some(id.into()),
            ..AuditedCall::default()
        }));
        self.record(AuditEntry { agent, detail, call, ..self.entry("approval") }, &Ok(()));
        Ok(approval)
    }
}

fn gone() -> Refusal {
    Refusal::not_found(
        "no such call waits: it was decided or withdrawn, or its time is over",
        "entraclawctl approve --list",
    )
}
