//! What is known of a request, however it came, and how it writes to the audit trail.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::Result;
use entraclaw_common::http::{Refusal, Reply};
use entraclaw_common::text::excerpt;
use hyper::header::HeaderValue;
use percent_encoding::percent_decode_str;

use super::daemon::Daemon;
use crate::config::{Agent, Api, Config};
use crate::policy::{self, AllowedAgents};

/// The process at the other end of a connection.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) pid: Option<u32>,
    pub(crate) program: Option<Arc<str>>,
}

/// One request's view of the daemon. Its settings do not change under it.
pub(crate) struct Context<'a> {
    pub(crate) daemon: &'a Daemon,
    pub(crate) config: Arc<Config>,
    pub(crate) caller: &'a Caller,
    /// A gateway's word for whose request this is.
    pub(crate) command: Option<HeaderValue>,
    pub(crate) allowed: AllowedAgents<'a>,
    /// Whether it has begun an entry in the audit trail.
    pub(crate) audited: AtomicBool,
}

pub(crate) type Answer = Result<Reply, Refusal>;

impl<'a> Context<'a> {
    pub(crate) fn new(daemon: &'a Daemon, caller: &'a Caller, allowed: AllowedAgents<'a>) -> Self {
        Self {
            daemon,
            config: daemon.config(),
            caller,
            command: None,
            allowed,
            audited: false.into(),
        }
    }

    /// The agent that is meant, if the caller may act as it and it is not suspended.
    pub(crate) fn agent(&self, asked: Option<&str>) -> Result<Option<&Agent>> {
        let agent = self.allowed.agent(&self.config, asked)?;
        self.daemon.suspensions.check(agent.map(|agent| &*agent.name))?;
        Ok(agent)
    }

    pub(crate) fn api(&self, name: &str) -> Result<&Api, Refusal> {
        policy::api(&self.config, &self.allowed, name)
            .map_err(|error| Refusal::not_found(error.message, error.hint))
    }

    /// The start of an audit entry: the event, and who brought it about.
    pub(crate) fn entry(&self, event: &'static str) -> AuditEntry {
        let Caller { pid, program } = self.caller;
        let mut entry = AuditEntry { event: event.into(), pid: *pid, ..AuditEntry::default() };
        entry.gateway = self.allowed.gateway().map(|names| excerpt(names, 256));
        self.audited.store(true, Ordering::Relaxed);
        let named = self.command.as_ref().filter(|_| self.allowed.is_through_gateway());
        match named.and_then(|value| value.to_str().ok()?.split_once(' ')) {
            Some((command, program)) => {
                entry.gateway_pid = *pid;
                entry.pid = command.parse().ok();
                entry.program =
                    Some(excerpt(&percent_decode_str(program).decode_utf8_lossy(), 256).into());
            }
            None => entry.program.clone_from(program),
        }
        entry
    }

    pub(crate) fn record<T>(&self, entry: AuditEntry, result: &Result<T>) {
        self.daemon.audit.record(entry.ending(result));
    }

    /// Files `entry` under the agent that was `asked` for, or else under the gateway's own.
    pub(crate) fn attribute(&self, entry: &mut AuditEntry, asked: Option<&str>) {
        let allowed = asked.filter(|name| self.allowed.allows(name));
        entry.agent = self.allowed.name(allowed).map(|name| excerpt(name, 64));
        if let Some(name) = asked.filter(|_| allowed.is_none()) {
            let before = entry.detail.take().map(|detail| detail + " ").unwrap_or_default();
            entry.detail = Some(format!("{before}as {}", excerpt(name, 64)));
        }
    }

    pub(crate) fn refuse(&self, error: entraclaw_proto::Error, asked: Option<&str>) -> Refusal {
        let mut entry = self.entry("request");
        self.attribute(&mut entry, asked);
        self.record(entry, &Err::<(), _>(error.clone()));
        error.into()
    }
}
