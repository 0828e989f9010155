//! An admin's sign-in for `provision`, and its calls to Graph.

use std::time::Duration;

use entraclaw_proto::{Login, LoginRequest};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Done, Route};

pub const START_ADMIN: Route<LoginRequest, Login> = Route::new("POST", "/internal/admin");
pub const RENEW_ADMIN: Route<(), Done> = Route::new("POST", "/internal/admin/{}");
pub const END_ADMIN: Route<(), Done> = Route::new("DELETE", "/internal/admin/{}");
pub const CALL_GRAPH: Route<GraphCall, GraphReply> = Route::new("POST", "/internal/admin/{}/graph");
/// Those of an agent identity, after a change to it in the tenant.
pub const DROP_TOKENS: Route<(), Done> = Route::new("DELETE", "/internal/tokens/{}");

/// How long an admin's sign-in lasts after it is begun or renewed.
pub const ADMIN_LEASE: Duration = Duration::from_secs(15);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GraphCall {
    pub method: String,
    /// Below Graph's address, with any query.
    pub path: String,
    pub body: Value,
    /// Whether to get a new token first.
    pub renew: bool,
}

#[derive(Serialize, Deserialize)]
pub struct GraphReply {
    pub status: u16,
    /// Null if it is not JSON.
    pub body: Value,
    pub retry_after: Option<u32>,
    /// Those of the token that was sent, joined by spaces.
    pub scopes: String,
    /// The template IDs of the directory roles that this token shows.
    #[serde(default)]
    pub roles: Vec<String>,
    /// From the header, which a reply with no body has too.
    #[serde(default)]
    pub request_id: Option<String>,
}
