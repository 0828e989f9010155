//! How an app shows who it is: secrets, certificates, federated tokens and managed identity.

mod bundle;
mod certificate;
mod keygen;
mod load;
mod managed_identity;
mod signer;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

pub(crate) use certificate::Certificate;
use entraclaw_common::lock;
use entraclaw_common::secret::Secret;
pub(crate) use keygen::{generate, lifetime_days};
pub(crate) use load::{Loaded, load, read_word};
use managed_identity::{TIMEOUT, late};
use tokio::time::timeout;
use url::Url;

use crate::config::{App, Credential};
use crate::net::{Failure, Net};
use crate::runtime::workers::{Queue, blocking, blocking_in_queue, on_own_thread};
use crate::store::Material;

/// What goes into a request to Entra.
pub(crate) enum Presented {
    Secret(Secret),
    Assertion(Secret),
}

pub(crate) struct Credentials {
    net: Arc<Net>,
    /// By app: held while its credential is read.
    reading: Queues,
    /// By app: held while its signer runs, since a card or a TPM does one thing at a time.
    signing: Queues,
}

type Queues = Mutex<HashMap<String, Queue>>;

fn queue(queues: &Queues, app: &str) -> Queue {
    lock(queues).entry(app.into()).or_default().clone()
}

impl Credentials {
    pub(crate) fn new(net: Arc<Net>) -> Self {
        Self { net, reading: Mutex::default(), signing: Mutex::default() }
    }

    /// Lets a credential that hung be tried anew. A signer needs no such help: it is ended.
    pub(crate) fn reset(&self) {
        lock(&self.reading).clear();
    }

    /// The credential for one request to `token_endpoint`. `now` is Entra's time.
    pub(crate) async fn present(
        &self,
        app: Arc<App>,
        saved: Option<Material>,
        token_endpoint: &Url,
        exchange: &str,
        now: u64,
    ) -> Result<Presented, Failure> {
        Ok(Presented::Assertion(match self.load(app.clone(), saved).await? {
            Loaded::Secret(secret) => return Ok(Presented::Secret(secret)),
            Loaded::Assertion(assertion) => assertion,
            Loaded::Certificate(certificate) => {
                let endpoint = token_endpoint.clone();
                let name = app.name.clone();
                let is_outside = certificate.signer().is_some();
                let sign = move || certificate.assertion(&app, &endpoint, now);
                match is_outside {
                    true => self.with_signer(&name, sign).await?,
                    false => blocking(sign).await?,
                }
            }
            Loaded::Managed { client_id, endpoint } => {
                managed_identity::token(&self.net, &client_id, endpoint, exchange).await?
            }
        }))
    }

    /// The app's certificate, in base64, once its signer has shown that it has the key.
    /// `None` if it has no signer.
    pub(crate) async fn try_signer(&self, app: Arc<App>) -> Result<Option<String>, Failure> {
        if !matches!(app.credential, Credential::Signer { .. }) {
            return Ok(None);
        }
        let Loaded::Certificate(certificate) = self.load(app.clone(), None).await? else {
            return Ok(None);
        };
        let name = app.name.clone();
        let work = move || {
            let Some(signer) = certificate.signer() else { return Ok(None) };
            signer.sign(&app.name, b"entraclaw test").map(|_| Some(certificate.to_base64()))
        };
        self.with_signer(&name, work).await
    }

    async fn load(&self, app: Arc<App>, saved: Option<Material>) -> Result<Loaded, Failure> {
        let name = app.name.clone();
        let loaded =
            blocking_in_queue(queue(&self.reading, &name), move || load(&app, saved.as_ref()));
        let stuck = |_| {
            let hint = "check the disk or mount that holds its files";
            late(&format!("app `{name}`: its credential was not read"), hint)
        };
        Ok(timeout(TIMEOUT, loaded).await.map_err(stuck)??)
    }

    /// Not on the pool, where a few signers that hang would hold up the store and other apps.
    async fn with_signer<T: Send + 'static>(
        &self,
        app: &str,
        work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let busy = |_| {
            let hint =
                "it signs for one request at a time: ask again, or run `entraclawctl doctor`";
            late(&format!("app `{app}`: `sign_command` did not get to this request"), hint)
        };
        timeout(TIMEOUT, on_own_thread(queue(&self.signing, app), work)).await.map_err(busy)?
    }
}
