//! The audit trail's format, which the daemon writes and the command reads.

use std::borrow::Cow;
use std::sync::Arc;

use entraclaw_proto::Error;
use serde::{Deserialize, Serialize};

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
    pub fn ending<T>(self, result: &Result<T, Error>) -> Self {
        let outcome = result.as_ref().map_or_else(|error| error.kind.as_str(), |_| "ok");
        Self { outcome: outcome.into(), ..self }
    }
}
