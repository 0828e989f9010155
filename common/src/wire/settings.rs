//! What `doctor` and `provision` ask about the settings and the agents.

use entraclaw_proto::TokenRequest;
use serde::{Deserialize, Serialize};

use super::Route;
use super::check::Check;

pub const SETTINGS: Route<(), Settings> = Route::new("GET", "/internal/settings");
/// Gets a token and keeps it in.
pub const PROVE: Route<TokenRequest, Proved> = Route::new("POST", "/internal/prove");

/// Whether the person would be told of a call that waits.
pub const CHECK_NOTIFY: Route<(), Vec<Check>> = Route::new("GET", "/internal/notify");

/// What the commands that set things up need beside `status`.
#[derive(Serialize, Deserialize)]
pub struct Settings {
    /// Whether config.toml says something else by now.
    pub stale: bool,
    /// Graph's name as a resource, and its address.
    pub graph: String,
    pub graph_url: String,
    /// The client that people sign in to.
    pub client_id: Option<String>,
    pub admin_client_id: Option<String>,
    pub apps: Vec<AppSettings>,
    /// Those whose sign-in to that shared client works.
    pub people: Vec<Person>,
    /// The daemon's proxy, as the `proxy` check words it. Empty if none is set; an older daemon
    /// does not say.
    pub proxy: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct AppSettings {
    pub name: String,
    pub client_id: String,
    /// Whether its credential belongs in the store.
    pub saved: bool,
    /// Whether it has a `sign_command`.
    #[serde(default)]
    pub has_signer: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Person {
    pub account: String,
    pub username: String,
    /// In the tenant that they signed in to.
    pub object_id: String,
    pub default: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Proved {
    /// Its scopes and roles, if it can be read.
    pub permissions: Option<Vec<String>>,
}
