//! The audit trail's format, which the daemon writes and the command reads.

use std::borrow::Cow;
use std::sync::Arc;

use entraclaw_proto::Error;
use serde::{Deserialize, Serialize};

use super::{Done, Route};

pub const FLUSH_AUDIT: Route<(), Done> = Route::new("POST", "/internal/flush-audit");

/// The trail's files in the home: what was kept of older ones, the last full one, and today's.
pub const FILES: [&str; 3] = ["audit.jsonl.2", "audit.jsonl.1", "audit.jsonl"];

/// A line of `audit.jsonl`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AuditRecord {
    pub time: u64,
    #[serde(flatten)]
    pub entry: AuditEntry,
    /// How many times it happened, from `time` on.
    pub count: u64,
}

/// What makes two audited requests the same.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct AuditEntry {
    /// What was asked for, such as `token`, `call` or `login`.
    pub event: Cow<'static, str>,
    pub pid: Option<u32>,
    pub program: Option<Arc<str>>,
    /// The gateway's process, where `pid` is its word for who asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateway_pid: Option<u32>,
    /// The agents that the gateway serves, joined by commas.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateway: Option<String>,
    pub agent: Option<String>,
    pub account: Option<Arc<str>>,
    pub resource: Option<String>,
    /// For a call: the method, the API and its status.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// `ok`, or the kind of failure.
    pub outcome: Cow<'static, str>,
}

impl AuditEntry {
    /// Whether it was done as `agent`, or through that agent's gateway.
    pub fn concerns(&self, agent: &str) -> bool {
        let served = self.gateway.iter().flat_map(|names| names.split(','));
        served.chain(self.agent.as_deref()).any(|name| name == agent)
    }

    pub fn ending<T>(self, result: &Result<T, Error>) -> Self {
        Self { outcome: outcome(result).into(), ..self }
    }
}

pub fn outcome<T>(result: &Result<T, Error>) -> &'static str {
    result.as_ref().map_or_else(|error| error.kind.as_str(), |_| "ok")
}
