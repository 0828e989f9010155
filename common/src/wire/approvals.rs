//! The calls that wait for the person. A gateway serves [`IS_WAITING`] alone.

use http::HeaderName;
use serde::{Deserialize, Serialize};

use super::Route;

/// Only the IDs, since the bodies together could be too long.
pub const LIST_APPROVALS: Route<(), Vec<String>> = Route::new("GET", "/internal/approvals");
pub const SHOW_APPROVAL: Route<(), Approval> = Route::new("GET", "/internal/approvals/{}");
pub const DECIDE_APPROVAL: Route<Decision, Approval> = Route::new("POST", "/internal/approvals/{}");
/// Up to [`PIECE`] bytes, as base64, since a reply has no room for the whole of a long body.
pub const READ_APPROVAL: Route<Piece, String> = Route::new("POST", "/internal/approval-pieces/{}");
/// Whether a call that came with this name in [`WAIT_HEADER`] waits for the person.
pub const IS_WAITING: Route<(), bool> = Route::new("GET", "/internal/waits/{}");

pub const WAIT_HEADER: HeaderName = HeaderName::from_static("entraclaw-wait");
pub const PIECE: usize = 256 << 10;
/// The most seconds for which an approval may stand.
pub const MAX_STANDING: u64 = 8 * 3600;

/// A call that waits for the person, exactly as it would be sent.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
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
    /// The body as text, or else as base64. One that is over [`PIECE`] must be read in pieces.
    pub body: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body_base64: Option<String>,
    pub expires_at: u64,
    /// The lengths of the body, and of what Graph said of the item that the call names.
    pub body_length: usize,
    pub stored_length: usize,
    pub reading: Option<Reading>,
    /// What would let such calls pass unasked.
    pub always: Option<Always>,
}

/// What the rules make of a change in Graph.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Reading {
    pub form: Form,
    pub recipients: Vec<Reached>,
    /// Why it may reach others than those.
    pub doubt: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Form {
    Mail,
    /// It saves a draft, and sends nothing.
    Draft,
    Event,
    Sharing,
    Chat,
    #[default]
    #[serde(other)]
    Other,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Reached {
    /// Such as `To` or `Attendee`.
    pub field: String,
    pub address: String,
    pub is_outsider: bool,
}

/// An addition to the call's table in config.toml.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Always {
    pub allow: Option<String>,
    pub recipients: Vec<String>,
    /// Whether the table has no `recipients` yet, and must get them, with calls to others waiting.
    pub begins_recipients: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Piece {
    pub is_stored: bool,
    pub offset: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Decision {
    pub approve: bool,
    /// For how long like calls are to pass too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seconds: Option<u64>,
}
