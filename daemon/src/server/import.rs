//! Takes sign-ins from an MSAL cache into the store.

use std::time::Duration;

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Error, ErrorKind};
use entraclaw_common::http;
use entraclaw_common::internal::{ImportRequest, Imported, Skipped};

use super::{Answer, Context};
use crate::blocking;
use crate::import::{self, Source};

/// The keyring may ask the person for leave.
const PATIENCE: Duration = Duration::from_secs(12);

impl Context<'_> {
    pub(crate) async fn import(&self, body: &[u8]) -> Answer {
        let request: ImportRequest = http::parse_json(body)?;
        let realm = self.config.realm()?;
        let read = tokio::time::timeout(PATIENCE, blocking(move || import::read(&request))).await;
        let (cache, Source { place, remove }) = read.map_err(|_| {
            let hint = "answer the keyring's prompt if one is on the screen, then import again";
            Error::new(ErrorKind::StoreLocked, "the cache was not read in time", hint)
        })??;
        let (sign_ins, mut skipped) = cache.sign_ins(realm);
        if !sign_ins.is_empty() {
            self.prepare_store().await?;
        }
        let (broker, mut imported) = (&self.daemon.broker, Vec::new());
        for sign_in in sign_ins {
            let what = sign_in.username.clone();
            // Ours is renewed as it is used, so it is the one that is known to work.
            if self.daemon.store.read(|contents| contents.working(&sign_in.account, realm).is_ok())
            {
                skipped.push(Skipped { what, why: "signed in here already".into() });
                continue;
            }
            let account = Some(sign_in.account.clone());
            self.record(AuditEntry { account, ..self.entry("import") }, &Ok(()));
            broker.sign_in(sign_in).await;
            imported.push(what);
        }
        // No one is told to remove the source before the sign-ins are on disk.
        self.daemon.store.flush().await?;
        Ok(http::ok(&Imported { source: place, imported, skipped, remove }))
    }
}
