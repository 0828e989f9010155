//! Suspending agents, and what one lacks. No gateway serves it.

use entraclaw_proto::Error;
use serde::{Deserialize, Serialize};

use super::Route;

pub const SUSPEND: Route<Suspension, Suspensions> = Route::new("POST", "/internal/suspensions");
/// Gets the agent's token for Graph, keeps it in, and holds it against what its presets need.
pub const LACKING_SCOPES: Route<(), Option<Lack>> =
    Route::new("GET", "/internal/lacking-scopes/{}");

#[derive(Clone, Serialize, Deserialize)]
pub struct Lack {
    pub scopes: Vec<String>,
    pub message: String,
    pub hint: String,
}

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

/// The hint of a denial that `options`, such as ` --allow mail.read`, would lift.
pub fn allow_command(agent: &str, options: &str) -> String {
    format!("entraclawctl agent allow {agent}{options}")
}
