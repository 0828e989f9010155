//! The person's side of the calls that wait. No gateway serves it.

use serde::{Deserialize, Serialize};

use super::Route;

/// Only the IDs, since the bodies together could be too long.
pub const LIST_APPROVALS: Route<(), Vec<String>> = Route::new("GET", "/internal/approvals");
pub const SHOW_APPROVAL: Route<(), Approval> = Route::new("GET", "/internal/approvals/{}");
pub const DECIDE_APPROVAL: Route<Decision, Approval> = Route::new("POST", "/internal/approvals/{}");

/// A call that waits for the person, exactly as it would be sent.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Approval {
    pub id: String,
    pub agent: String,
    /// The user that the API would see, if any.
    pub account: Option<String>,
    pub api: String,
    pub method: String,
    /// Below the API's URL, without the query.
    pub path: String,
    pub url: String,
    pub tool: Option<String>,
    pub rule: String,
    pub headers: Vec<(String, String)>,
    /// The body as text, or else as base64.
    pub body: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body_base64: Option<String>,
    pub expires_at: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Decision {
    pub approve: bool,
}
