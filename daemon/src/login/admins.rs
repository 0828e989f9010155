//! Admins' sign-ins for `provision`, which last only while their command renews them. They are
//! kept in memory alone, and apart from the broker's cache.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use entraclaw_common::errors::{Result, login_required};
use entraclaw_common::secret::Secret;
use entraclaw_common::{lock, time};

use super::attempt::Attempt;
use crate::entra::{Grant, Issued};

/// By the ID of the sign-in.
pub(crate) type Admins = Arc<Mutex<HashMap<String, Arc<Admin>>>>;

pub(crate) struct Admin {
    pub(crate) pid: Option<u32>,
    pub(crate) renewed: Mutex<Instant>,
    pub(crate) attempt: Attempt,
    tokens: Mutex<Option<Tokens>>,
}

#[derive(Clone)]
pub(crate) struct Tokens {
    pub(crate) access: Secret,
    refresh: Option<Secret>,
    pub(crate) scopes: String,
    stale_at: u64,
}

impl Admin {
    pub(crate) fn new(pid: Option<u32>, attempt: Attempt) -> Self {
        Self { pid, renewed: Instant::now().into(), attempt, tokens: Mutex::default() }
    }

    pub(crate) fn hold(&self, issued: &Issued) -> Tokens {
        let held = &mut *lock(&self.tokens);
        let tokens = Tokens {
            access: issued.access_token.clone(),
            refresh: issued.refresh_token.clone().or_else(|| held.take()?.refresh),
            scopes: issued.scopes.clone(),
            stale_at: time::now() + issued.expires_in / 2,
        };
        held.insert(tokens).clone()
    }

    pub(crate) async fn tokens(&self, renew: bool) -> Result<Tokens> {
        let held = lock(&self.tokens).clone();
        let held = held.ok_or_else(|| login_required("the admin has not signed in", "sign in"))?;
        match held.refresh.clone().filter(|_| renew || time::now() >= held.stale_at) {
            Some(refresh) => Ok(self.hold(&self.attempt.redeem(Grant::Refresh(refresh)).await?)),
            None => Ok(held),
        }
    }
}
