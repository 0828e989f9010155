//! The keys that tenants sign their tokens with, as last fetched.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use serde::Deserialize;
use url::Url;

use crate::runtime::clock::Moment;

#[derive(Clone, Deserialize)]
pub(super) struct SigningKey {
    pub(super) kid: Option<String>,
    pub(super) n: Option<String>,
    pub(super) e: Option<String>,
    pub(super) issuer: Option<String>,
}

#[derive(Default, Deserialize)]
pub(super) struct KeySet {
    pub(super) keys: Vec<SigningKey>,
    #[serde(skip)]
    pub(super) fetched: Option<Moment>,
    #[serde(skip)]
    pub(super) refetched: Option<Moment>,
    /// Whether the last fetch brought nothing.
    #[serde(skip)]
    pub(super) failed: bool,
}

/// By URL, of which each configured tenant has two.
pub(super) type KeySets = Mutex<HashMap<Url, Arc<tokio::sync::Mutex<KeySet>>>>;
