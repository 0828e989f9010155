//! Takes sign-ins from an MSAL cache into the store.

use std::collections::HashSet;
use std::time::Duration;

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Error, ErrorKind};
use entraclaw_common::wire::accounts::{ImportRequest, Imported, Skipped};

use super::accounts::undone;
use crate::import::{self, Source};
use crate::runtime::workers::blocking;
use crate::state::Context;
use crate::store::SignIn;

/// The keyring may ask the person for leave.
const TIMEOUT: Duration = Duration::from_secs(12);

impl Context<'_> {
    pub(crate) async fn import(&self, request: ImportRequest) -> Result<Imported, Error> {
        let clients = self.config.sign_in_clients();
        if clients.is_empty() {
            self.config.login()?;
        }
        let realms: Vec<_> = clients.iter().map(|client| client.realm).collect();
        let read = tokio::time::timeout(TIMEOUT, blocking(move || import::read(&request))).await;
        let (cache, Source { place, remove }) = read.map_err(|_| {
            let hint = "answer the keyring's prompt if one is on the screen, then import again";
            Error::new(ErrorKind::StoreLocked, "the cache was not read in time", hint)
        })??;
        let (sign_ins, mut skipped) = cache.sign_ins(&realms);
        if !sign_ins.is_empty() {
            self.prepare_store().await?;
        }
        // Ours is renewed as it is used, so it is the one that is known to work.
        let store = &self.daemon.store;
        let (known, mut new): (Vec<_>, Vec<_>) = store.read(|contents| {
            let working = contents.sign_ins.iter().filter(|one| one.ended.is_none());
            let here: HashSet<_> = working.map(|one| (&one.account, one.realm())).collect();
            sign_ins.into_iter().partition(|one| here.contains(&(&one.account, one.realm())))
        });
        let skip =
            |one: SignIn| Skipped { what: one.username, why: "signed in here already".into() };
        skipped.extend(known.into_iter().map(skip));
        let mut people = HashSet::new();
        let once = new.iter().filter(|one| people.insert(&one.account));
        let imported = once.map(|one| one.username.clone()).collect();
        store.read(|contents| contents.withhold_taken_names(&mut new));
        if !new.is_empty() {
            self.daemon.broker.sign_in(&new)?;
        }
        // No one is told to remove the source before the sign-ins are on disk.
        let saved = store.flush().await.map_err(undone("the sign-ins are imported"));
        for sign_in in &new {
            let account = Some(sign_in.account.clone());
            self.record(AuditEntry { account, ..self.entry("import") }, &saved);
        }
        saved?;
        Ok(Imported { source: place, imported, skipped, remove })
    }
}
