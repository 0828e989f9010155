//! Suspending and resuming agents. No gateway serves it.

use entraclaw_proto::Error;
use serde::{Deserialize, Serialize};

use super::Route;

pub const SUSPEND: Route<Suspension, Suspensions> = Route::new("POST", "/internal/suspensions");

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Suspension {
    /// `None` is all.
    pub agent: Option<String>,
    pub suspended: bool,
}

/// What a suspension has done.
#[derive(Default, Serialize, Deserialize)]
pub struct Suspensions {
    pub calls_ended: u64,
    /// When the last token that this daemon has handed to those agents ends.
    pub tokens_until: Option<u64>,
    /// When this daemon started, if those agents may hold tokens from before that.
    pub unknown_before: Option<u64>,
    /// Why a restart would undo it.
    pub unsaved: Option<Error>,
}
