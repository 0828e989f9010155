//! Apps' secrets and keys, and APIs' keys, in the store.

use serde::{Deserialize, Serialize};

use super::{Done, Route};
use crate::values::secret::Secret;

pub const SET_CREDENTIAL: Route<NewCredential, Done> =
    Route::new("PUT", "/internal/credentials/{}");
pub const REMOVE_CREDENTIAL: Route<(), Done> = Route::new("DELETE", "/internal/credentials/{}");
pub const SET_API_KEY: Route<NewCredential, Done> = Route::new("PUT", "/internal/api-keys/{}");
pub const REMOVE_API_KEY: Route<(), Done> = Route::new("DELETE", "/internal/api-keys/{}");
pub const KEYS: Route<KeyRequest, Keys> = Route::new("POST", "/internal/keys");

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum NewCredential {
    Secret(#[serde(serialize_with = "Secret::write")] Secret),
    /// `file` and `key` are base64 of files as the user saved them. Empty means none.
    Certificate {
        #[serde(serialize_with = "Secret::write")]
        file: Secret,
        #[serde(serialize_with = "Secret::write")]
        key: Secret,
        #[serde(serialize_with = "Secret::write")]
        password: Secret,
    },
}

/// How long a certificate of our making lasts unless told otherwise, and how long it may.
pub const CERTIFICATE_DAYS: u32 = 365;
pub const MAX_CERTIFICATE_DAYS: u32 = 1095;

/// The app need not be in config.toml yet.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyRequest {
    pub app: String,
    pub client_id: String,
    pub action: KeyAction,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KeyAction {
    Show,
    /// Makes a pending key, unless there is one.
    Make,
    /// Makes a pending key whose certificate lasts this many days, in place of any other.
    MakeFor(u32),
    /// Drops the pending key.
    Discard,
    /// If Entra accepts the pending key, makes it the current one, and retires that.
    Adopt,
    ForgetRetired,
}

/// An app's certificates in the store, or its signer's as `current`, as base64 of DER.
#[derive(Default, Serialize, Deserialize)]
pub struct Keys {
    pub current: Option<String>,
    pub pending: Option<String>,
    pub retired: Option<String>,
    pub has_secret: bool,
    /// The whole lifetimes of the current and the pending one.
    pub current_days: Option<u32>,
    pub pending_days: Option<u32>,
}
