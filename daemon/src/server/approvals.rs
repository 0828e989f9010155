//! The person's side of a call that waits. No gateway serves it.

use entraclaw_common::audit::{AuditEntry, AuditedCall};
use entraclaw_common::http::Refusal;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::approvals::Approval;

use crate::state::Context;

impl Context<'_> {
    pub(crate) fn show_approval(&self, id: &str) -> Result<Approval, Refusal> {
        self.daemon.approvals.get(id).ok_or_else(gone)
    }

    pub(crate) fn decide_approval(&self, id: &str, approve: bool) -> Result<Approval, Refusal> {
        let approval = self.daemon.approvals.decide(id, approve).ok_or_else(gone)?;
        let Approval { agent, method, api, rule, .. } = &approval;
        let verb = if approve { "approved" } else { "refused" };
        let agent = Some(agent.clone());
        let detail = Some(format!("{verb} {method} {api} ({rule})"));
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
        "no such call waits: it was decided or withdrawn, or its two minutes are over",
        "entraclawctl approve --list",
    )
}
