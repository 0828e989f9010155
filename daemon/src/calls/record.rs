//! What the audit trail is told of a call.

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::text::excerpt;
use entraclaw_rules::METHODS;
use hyper::StatusCode;

use crate::audit::Audit;
use crate::state::{Answer, Context};

pub(crate) struct Record<'a> {
    audit: &'a Audit,
    /// Who made the call, and whose token it got.
    pub(super) entry: AuditEntry,
    method: &'static str,
    api: String,
    pub(super) rule: Option<String>,
    /// The path, tool or method that rules denied.
    pub(super) denied: Option<String>,
    pub(super) status: Option<StatusCode>,
}

impl<'a> Record<'a> {
    pub(super) fn begin(
        context: &Context<'a>,
        method: &str,
        api: &str,
        agent: Option<&str>,
    ) -> Self {
        let mut entry = AuditEntry { outcome: "abandoned".into(), ..context.entry("call") };
        context.attribute(&mut entry, agent);
        Self {
            audit: &context.daemon.audit,
            entry,
            method: METHODS.into_iter().find(|known| *known == method).unwrap_or("OTHER"),
            api: excerpt(api, 64),
            rule: None,
            denied: None,
            status: None,
        }
    }

    pub(super) fn end(&mut self, answer: &Answer) {
        let kind = answer.as_ref().err().map(|refusal| refusal.error.kind);
        self.entry.outcome = kind.map_or("ok", |kind| kind.as_str()).into();
    }
}

impl Drop for Record<'_> {
    fn drop(&mut self) {
        let words = [
            Some(format!("{} {}", self.method, self.api)),
            self.status.map(|status| status.as_str().into()),
            self.denied.take().or(self.rule.as_ref().map(|rule| format!("({rule})"))),
            self.entry.detail.take(),
        ];
        let words: Vec<_> = words.into_iter().flatten().filter(|word| !word.is_empty()).collect();
        self.entry.detail = Some(words.join(" "));
        self.audit.record(std::mem::take(&mut self.entry));
    }
}
