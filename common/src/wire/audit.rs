//! The audit trail's format, which the daemon writes and the command reads.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use entraclaw_proto::Error;
use serde::{Deserialize, Serialize};

use super::Route;
use crate::values::time;

/// Writes all that waits in memory, and says what could not be written.
pub const FLUSH_AUDIT: Route<(), Unwritten> = Route::new("POST", "/internal/flush-audit");

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Unwritten {
    /// Lines that wait in memory, or that were dropped.
    pub lines: u64,
    pub problem: Option<Error>,
}

/// The outcome of a change's first line, which a second replaces once the API has answered.
pub const UNKNOWN: &str = "unknown";

/// A line of `audit.jsonl`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AuditRecord {
    pub time: u64,
    #[serde(flatten)]
    pub entry: AuditEntry,
    /// How many times it happened, from `time` on.
    pub count: u64,
    /// Of one call. A change's two lines have the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// The `id` of the call that carried this one among others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub batch: Option<String>,
    /// What the API called the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request_id: Option<String>,
    /// Whether it is a change that was let through. Those are kept by age, and never merged.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub kept: bool,
    /// On a change's first line: how much it took of each limit. The next daemon counts on from these.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub counted: BTreeMap<String, u64>,
}

impl AuditRecord {
    pub fn now(entry: AuditEntry) -> Self {
        Self { time: time::now(), entry, count: 1, ..Self::default() }
    }
}

/// What a line says of a call.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct AuditedCall {
    pub api: String,
    pub method: String,
    /// Below the API's URL, with no query.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tool: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    /// The ID under which it waited for the person.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub approval: Option<String>,
    /// Whom it reaches, where that is known.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub recipients: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub change: bool,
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
    /// What a `network` line is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<Box<str>>,
    /// For a call: the method, the API and its status.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// `ok`, or the kind of failure.
    pub outcome: Cow<'static, str>,
    #[serde(flatten)]
    pub call: Option<Box<AuditedCall>>,
}

impl AuditEntry {
    /// Whether it was done as `agent`, or through that agent's gateway.
    pub fn concerns(&self, agent: &str) -> bool {
        let served = self.gateway.iter().flat_map(|names| names.split(','));
        served.chain(self.agent.as_deref()).any(|name| name == agent)
    }

    /// Whether it is of a change, made or refused. Older lines tell only by the method in `detail`.
    pub fn is_change(&self) -> bool {
        let method = self.detail.as_deref().and_then(|detail| detail.split(' ').next());
        let by_method = matches!(method, Some("POST" | "PUT" | "PATCH" | "DELETE" | "MERGE"));
        self.event == "call" && self.call.as_ref().map_or(by_method, |call| call.change)
    }

    pub fn ending<T>(self, result: &Result<T, Error>) -> Self {
        Self { outcome: outcome(result).into(), ..self }
    }
}

pub fn outcome<T>(result: &Result<T, Error>) -> &'static str {
    result.as_ref().map_or_else(|error| error.kind.as_str(), |_| "ok")
}
