//! What the audit trail is told of a call.

use std::collections::BTreeMap;

use entraclaw_common::audit::{AuditEntry, AuditRecord, AuditedCall, UNKNOWN};
use entraclaw_common::errors::{Error, ErrorKind, Result};
use entraclaw_common::http::{MAY_HAVE_RUN, Refusal, Reply};
use entraclaw_common::secret::random_bytes;
use entraclaw_common::text::{excerpt, hex};
use entraclaw_common::time;
use entraclaw_rules::{Denial, Effects, METHODS, Part};
use hyper::StatusCode;

use super::secrets::Secrets;
use crate::audit::Audit;
use crate::config::Agent;
use crate::state::{Answer, Context};

/// Where Graph, Azure, SharePoint, Azure DevOps and most others put their own ID of a request.
const REQUEST_IDS: [&str; 5] =
    ["request-id", "x-ms-request-id", "sprequestguid", "activityid", "x-request-id"];
/// Of a line that may be merged. A change's path and recipients are kept whole.
const MAX_PATH: usize = 200;
const MAX_RECIPIENTS: usize = 10;

pub(crate) struct Record<'a> {
    audit: &'a Audit,
    id: String,
    /// Who made the call, and whose token it got.
    pub(super) entry: AuditEntry,
    pub(super) call: AuditedCall,
    effects: Effects,
    /// If rules denied it: the tool or method, or nothing where the path tells.
    denied: Option<String>,
    request_id: Option<String>,
    /// What its changes take of each limit.
    pub(super) counted: BTreeMap<String, u64>,
    /// When it was let through as a change.
    let_through: Option<u64>,
    /// Whether the API may have acted on it.
    pub(super) is_sent: bool,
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
        let method = METHODS.into_iter().find(|known| *known == method).unwrap_or("OTHER");
        let change = Effects::is_change(method);
        Self {
            audit: &context.daemon.audit,
            id: hex(&random_bytes::<8>()),
            entry,
            call: AuditedCall {
                api: excerpt(api, 64),
                method: method.into(),
                change,
                ..AuditedCall::default()
            },
            effects: Effects::default(),
            denied: None,
            request_id: None,
            counted: BTreeMap::new(),
            let_through: None,
            is_sent: false,
        }
    }

    pub(super) fn will_have(&mut self, mut effects: Effects) {
        self.call.change = effects.is_change;
        if let [Part::Tool(tool)] = &effects.parts[..] {
            self.call.tool = Some(tool.clone());
            effects.parts.clear();
        }
        self.effects = effects;
    }

    pub(super) fn only_reads(&self) -> bool {
        self.effects.only_reads
    }

    /// Puts a change on record. An agent's must not be sent unless this succeeds.
    pub(super) async fn before_sending(&mut self, agent: Option<&Agent>) -> Result<()> {
        if !self.call.change {
            return Ok(());
        }
        let Some(agent) = agent else {
            let now = *self.let_through.insert(time::now());
            self.audit.append(self.kept_lines(now, UNKNOWN));
            return Ok(());
        };
        let _turn = match self.effects.parts.is_empty() {
            true => None,
            false => Some(self.audit.turn_of(&agent.name).await),
        };
        let now = *self.let_through.insert(time::now());
        let mut lines = self.kept_lines(now, UNKNOWN);
        lines[0].counted = std::mem::take(&mut self.counted);
        let written = self.audit.before_change(lines, agent.audit_mib_per_day << 20).await;
        written.map_err(|mut error| {
            self.let_through = None;
            if error.kind != ErrorKind::Throttled {
                error.message = format!(
                    "this change was not sent, since it cannot be recorded: {}",
                    error.message
                );
            }
            error
        })
    }

    /// Returns what its caller is told.
    pub(super) fn deny(&mut self, denial: Denial) -> Error {
        self.denied = Some(denial.subject.unwrap_or_default());
        self.call.recipients = denial.recipients;
        *denial.error
    }

    /// As [`Record::deny`], with a status. Graph's SDK for Go compresses every body, and sends a plain
    /// one only after a 415.
    pub(super) fn refuse(&mut self, denial: Denial) -> Refusal {
        let status = denial.wants_plain_body.then_some(StatusCode::UNSUPPORTED_MEDIA_TYPE);
        let refusal = Refusal::from(self.deny(denial));
        Refusal { status: status.unwrap_or(refusal.status), ..refusal }
    }

    pub(super) fn answered(&mut self, reply: &Reply, secrets: &Secrets) {
        self.call.status = Some(reply.status().as_u16());
        let id = REQUEST_IDS.iter().find_map(|name| reply.headers().get(*name)?.to_str().ok());
        // Anything longer is no ID. Even so, it could be an echo of a key.
        let id = id.filter(|id| id.len() <= 128).map(|id| secrets.masked(id.into(), true));
        self.request_id = id.and_then(|id| String::from_utf8(id).ok());
    }

    pub(super) fn end(&mut self, answer: &mut Answer) {
        // A change that the API has answered was made, even if its caller is not told so.
        let was_made = self.let_through.is_some() && self.call.status.is_some();
        let kind = answer.as_ref().err().filter(|_| !was_made).map(|refusal| refusal.error.kind);
        self.entry.outcome = kind.map_or("ok", |kind| kind.as_str()).into();
        if let Err(refusal) = answer
            && self.is_sent
            && self.call.change
        {
            match self.call.status {
                Some(status) => refusal.error.message += &format!("; its status was {status}"),
                None => self.entry.outcome = "interrupted".into(),
            }
            refusal.may_have_run();
        }
    }

    /// The call was ended because of `why`. Returns what its caller is told.
    pub(super) fn interrupt(&mut self, mut why: Error) -> Error {
        self.entry.outcome = why.kind.as_str().into();
        if self.is_sent && self.call.change {
            self.entry.outcome = "interrupted".into();
            why.message += MAY_HAVE_RUN;
        }
        why
    }

    fn line(&self, time: u64, outcome: &str, call: AuditedCall) -> AuditRecord {
        let denied = self.denied.as_ref().map(|subject| {
            let path = self.call.path.as_deref().filter(|path| *path != "/").unwrap_or_default();
            format!("{} {subject}", excerpt(path, MAX_PATH)).trim().to_owned()
        });
        let words = [
            Some(format!("{} {}", call.method, call.api)),
            call.status.map(|status| status.to_string()),
            denied.or(call.rule.as_ref().map(|rule| format!("({rule})"))),
            self.effects.is_opaque.then(|| "with requests that could not be read".into()),
            self.entry.detail.clone(),
        ];
        let words: Vec<_> = words.into_iter().flatten().filter(|word| !word.is_empty()).collect();
        let entry = AuditEntry {
            detail: Some(words.join(" ")),
            outcome: outcome.to_owned().into(),
            call: Some(call.into()),
            ..self.entry.clone()
        };
        let id = Some(self.id.clone());
        AuditRecord {
            time,
            entry,
            count: 1,
            id,
            request_id: self.request_id.clone(),
            ..AuditRecord::default()
        }
    }

    /// A change's own line, then one for each that it carries.
    fn kept_lines(&self, time: u64, outcome: &str) -> Vec<AuditRecord> {
        let parts = self.effects.parts.iter().zip(1..).map(|(part, number)| {
            let AuditedCall { api, method, path, approval, .. } = &self.call;
            let [api, method] = [api, method].map(String::clone);
            let [path, approval] = [path, approval].map(Option::clone);
            let mut call =
                AuditedCall { api, method, path, approval, change: true, ..AuditedCall::default() };
            match part {
                Part::Tool(tool) => call.tool = Some(tool.clone()),
                Part::Request { method, path } => {
                    call.method.clone_from(method);
                    call.path = Some(path.clone());
                }
            }
            let id = Some(format!("{}.{number}", self.id));
            AuditRecord { id, batch: Some(self.id.clone()), ..self.line(time, outcome, call) }
        });
        let lines = [self.line(time, outcome, self.call.clone())].into_iter().chain(parts);
        lines.map(|line| AuditRecord { kept: true, ..line }).collect()
    }
}

impl Drop for Record<'_> {
    fn drop(&mut self) {
        if let Some(time) = self.let_through {
            return self.audit.append(self.kept_lines(time, &self.entry.outcome));
        }
        let path = self.call.path.as_deref().map(|path| excerpt(path, MAX_PATH));
        self.call.recipients.truncate(MAX_RECIPIENTS);
        let call = AuditedCall { path, ..self.call.clone() };
        self.audit.note(self.line(time::now(), &self.entry.outcome, call));
    }
}
