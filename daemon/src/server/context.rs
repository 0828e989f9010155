//! What every route knows of its request, and how it writes to the audit trail.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::Result;
use entraclaw_common::http::{self, Refusal, Reply};
use entraclaw_common::internal::CALLER_HEADER;
use entraclaw_common::text::excerpt;
use hyper::body::Incoming;
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde_json::json;

use crate::calls::Payload;
use crate::config::Config;
use crate::policy::AllowedAgents;
use crate::state::Daemon;

/// The process at the other end of a connection.
pub(crate) struct Caller {
    pub(super) pid: Option<u32>,
    pub(super) program: Option<Arc<str>>,
}

/// One request's view of the daemon. Its settings do not change under it.
pub(super) struct Context<'a> {
    pub(super) daemon: &'a Daemon,
    pub(super) config: Arc<Config>,
    pub(super) caller: &'a Caller,
    pub(super) head: &'a Parts,
    pub(super) allowed: AllowedAgents<'a>,
    /// Whether it has begun an entry in the audit trail.
    pub(super) audited: AtomicBool,
}

pub(super) type Answer = Result<Reply, Refusal>;

impl Context<'_> {
    /// The same request, under the settings that are in force now.
    pub(super) fn anew(&self) -> Self {
        let (config, allowed) = (self.daemon.config(), self.allowed.clone());
        Self { config, allowed, audited: true.into(), ..*self }
    }

    /// The start of an audit entry: the event, and who brought it about.
    pub(super) fn entry(&self, event: &'static str) -> AuditEntry {
        let Caller { pid, program } = self.caller;
        let mut entry = AuditEntry { event: event.into(), pid: *pid, ..AuditEntry::default() };
        entry.gateway = self.allowed.gateway().map(|names| excerpt(names, 256));
        self.audited.store(true, Ordering::Relaxed);
        let named = self.allowed.names().and_then(|_| self.head.headers.get(CALLER_HEADER));
        match named.and_then(|value| value.to_str().ok()?.split_once(' ')) {
            Some((command, program)) => {
                (entry.gateway_pid, entry.pid) = (*pid, command.parse().ok());
                entry.program =
                    Some(excerpt(&percent_decode_str(program).decode_utf8_lossy(), 256).into());
            }
            None => entry.program.clone_from(program),
        }
        entry
    }

    pub(super) fn record<T>(&self, entry: AuditEntry, result: &Result<T>) {
        self.daemon.audit.record(entry.ending(result));
    }

    /// Files `entry` under the agent that was `asked` for, or else under the gateway's own.
    pub(super) fn attribute(&self, entry: &mut AuditEntry, asked: Option<&str>) {
        let allowed = asked.filter(|name| self.allowed.allows(name));
        entry.agent = self.allowed.name(allowed).map(|name| excerpt(name, 64));
        if let Some(name) = asked.filter(|_| allowed.is_none()) {
            let before = entry.detail.take().map(|detail| detail + " ").unwrap_or_default();
            entry.detail = Some(format!("{before}as {}", excerpt(name, 64)));
        }
    }

    pub(super) fn refuse(&self, error: entraclaw_proto::Error, asked: Option<&str>) -> Refusal {
        let mut entry = self.entry("request");
        self.attribute(&mut entry, asked);
        self.record(entry, &Err::<(), _>(error.clone()));
        error.into()
    }
}

/// Reads a refused request's body. Otherwise a caller who is still writing would never see why, and
/// the next request on a kept connection would be lost.
pub(super) async fn discard(body: Incoming) {
    let _ = Box::pin(Payload::read(body, false)).await;
}

pub(super) fn done() -> Reply {
    http::ok(&json!({}))
}
