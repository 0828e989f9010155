//! Signing in and out, beyond what the public routes offer.

use std::path::PathBuf;

use entraclaw_proto::{Account, LoginRequest};
use serde::{Deserialize, Serialize};

use super::report::Accounts;
use super::{Done, Route};
use crate::values::secret::Secret;

pub const SET_DEFAULT: Route<DefaultAccount, Accounts> =
    Route::new("POST", "/internal/default-account");
pub const PASSWORD_LOGIN: Route<PasswordLogin, Account> =
    Route::new("POST", "/internal/password-login");
pub const PASTE_REDIRECT: Route<PastedRedirect, Done> = Route::new("POST", "/internal/logins/{}");
pub const LOGOUT_ALL: Route<(), Accounts> = Route::new("DELETE", "/internal/accounts");
pub const IMPORT: Route<ImportRequest, Imported> = Route::new("POST", "/internal/import");

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DefaultAccount {
    pub account: String,
}

/// The request's `method` is not used.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PasswordLogin {
    pub request: LoginRequest,
    #[serde(serialize_with = "Secret::write")]
    pub password: Secret,
}

/// Where a browser on another machine ended up.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PastedRedirect {
    #[serde(serialize_with = "Secret::write")]
    pub url: Secret,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ImportRequest {
    pub path: PathBuf,
    /// As it was typed, since a keyring entry may be named for that.
    pub spelled: String,
}

#[derive(Serialize, Deserialize)]
pub struct Imported {
    /// Where the cache was, in words.
    pub source: String,
    /// User names.
    pub imported: Vec<String>,
    pub skipped: Vec<Skipped>,
    /// The command that removes the source.
    pub remove: String,
}

#[derive(Serialize, Deserialize)]
pub struct Skipped {
    pub what: String,
    pub why: String,
}
