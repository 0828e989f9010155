//! How an app shows who it is: secrets, certificates, federated tokens and managed identity.

mod bundle;
mod certificate;
mod keygen;
mod load;
mod managed_identity;
mod signer;
mod signer_backoff;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

pub(crate) use certificate::Certificate;
use entraclaw_common::lock;
use entraclaw_common::secret::Secret;
pub(crate) use keygen::{generate, lifetime_days};
pub(crate) use load::{Loaded, load, read_word};
use managed_identity::{TIMEOUT, late};
use signer_backoff::{Files, SignerBackoff};
use tokio::time::timeout;
use url::Url;

use crate::config::{App, Credential};
use crate::net::{Failure, Net};
use crate::runtime::clock::Moment;
use crate::runtime::turns::Turns;
use crate::runtime::workers::on_own_thread;
use crate::store::Material;

/// What goes into a request to Entra.
pub(crate) enum Presented {
    Secret(Secret),
    Assertion(Secret),
}

/// Whose turn a request takes. `None` is the person.
type Agent = Option<Arc<str>>;

pub(crate) struct Credentials {
    net: Arc<Net>,
    apps: Mutex<HashMap<String, Arc<Shared>>>,
    /// The process for which failed signers were last given another try.
    retried_for: Mutex<Option<u32>>,
}

/// What the agents of one app share.
struct Shared {
    /// One at a time, since a read that hangs cannot be called off.
    reading: Mutex<Arc<Turns>>,
    /// One at a time, as a card or a TPM works.
    signing: Turns,
    /// A VM's identity service refuses more than five requests at once.
    asking_host: Turns,
    backoff: Mutex<SignerBackoff>,
}

impl Default for Shared {
    fn default() -> Self {
        Self {
            reading: Mutex::new(Turns::new(1, 1).into()),
            signing: Turns::new(1, 1),
            asking_host: Turns::new(5, 4),
            backoff: Mutex::default(),
        }
    }
}

impl Credentials {
    pub(crate) fn new(net: Arc<Net>) -> Self {
        Self { net, apps: Mutex::default(), retried_for: Mutex::default() }
    }

    /// Lets a credential that hung, or a signer that failed, be tried anew.
    pub(crate) fn reset(&self) {
        for shared in lock(&self.apps).values() {
            *lock(&shared.reading) = Turns::new(1, 1).into();
            lock(&shared.backoff).lift();
        }
    }

    /// Gives each signer that has failed one more try for the process `pid`. `doctor` asks for
    /// every agent's token, and must not spend a try at the PIN on each.
    pub(crate) fn retry_signers_for(&self, pid: Option<u32>) {
        let last = std::mem::replace(&mut *lock(&self.retried_for), pid);
        if pid.is_none() || last != pid {
            lock(&self.apps).values().for_each(|shared| lock(&shared.backoff).lift());
        }
    }

    /// The credential for one request to `token_endpoint`. `now` is Entra's time.
    pub(crate) async fn present(
        &self,
        app: Arc<App>,
        saved: Option<Material>,
        agent: &Agent,
        token_endpoint: &Url,
        exchange: &str,
        now: u64,
    ) -> Result<Presented, Failure> {
        Ok(Presented::Assertion(match self.load(app.clone(), saved, agent).await? {
            Loaded::Secret(secret) => return Ok(Presented::Secret(secret)),
            Loaded::Assertion(assertion) => assertion,
            Loaded::Certificate(certificate) => {
                // Here too, so that it is not taken for the signer's failure.
                certificate.check_expiry(now)?;
                let endpoint = token_endpoint.clone();
                self.sign(app, agent, move |app| certificate.assertion(app, &endpoint, now)).await?
            }
            Loaded::Managed { client_id, endpoint } => {
                let shared = self.shared(&app);
                let turn = shared.asking_host.take(agent);
                managed_identity::token(&self.net, turn, &client_id, endpoint, exchange).await?
            }
        }))
    }

    /// The app's certificate, in base64, once its signer has shown that it has the key.
    /// `None` if it has no signer. Only the person asks this, so a signer that has failed runs too.
    pub(crate) async fn try_signer(&self, app: Arc<App>) -> Result<Option<String>, Failure> {
        if !has_signer(&app) {
            return Ok(None);
        }
        let Loaded::Certificate(certificate) = self.load(app.clone(), None, &None).await? else {
            return Ok(None);
        };
        lock(&self.shared(&app).backoff).lift();
        let work = move |app: &App| {
            let Some(signer) = certificate.signer() else { return Ok(None) };
            signer.sign(&app.name, b"entraclaw test").map(|_| Some(certificate.to_base64()))
        };
        self.sign(app, &None, work).await
    }

    fn shared(&self, app: &App) -> Arc<Shared> {
        lock(&self.apps).entry(app.name.clone()).or_default().clone()
    }

    async fn load(
        &self,
        app: Arc<App>,
        saved: Option<Material>,
        agent: &Agent,
    ) -> Result<Loaded, Failure> {
        let name = app.name.clone();
        let reading = lock(&self.shared(&app).reading).clone();
        let loaded = async {
            let turn = reading.take(agent).await;
            on_own_thread(move || (load(&app, saved.as_ref()), turn).0).await
        };
        let stuck = |_| {
            let hint = "check the disk or mount that holds its files";
            late(&format!("app `{name}`: its credential was not read"), hint)
        };
        Ok(timeout(TIMEOUT, loaded).await.map_err(stuck)??)
    }

    async fn sign<T: Send + 'static>(
        &self,
        app: Arc<App>,
        agent: &Agent,
        work: impl FnOnce(&App) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let name = app.name.clone();
        let what = if has_signer(&app) { "`sign_command`" } else { "its key" };
        let shared = self.shared(&app);
        let signed = async move {
            let turn = shared.signing.take(agent).await;
            on_own_thread(move || (unless_backed_off(&shared.backoff, &app, work), turn).0).await
        };
        let busy = |_| {
            let hint =
                "it signs for one request at a time: ask again, or run `entraclawctl doctor`";
            late(&format!("app `{name}`: {what} did not get to this request"), hint)
        };
        timeout(TIMEOUT, signed).await.map_err(busy)?
    }
}

fn has_signer(app: &App) -> bool {
    matches!(app.credential, Credential::Signer { .. })
}

/// Blocks. It runs within a turn, so those who queued behind a failure share it.
fn unless_backed_off<T>(
    backoff: &Mutex<SignerBackoff>,
    app: &App,
    sign: impl FnOnce(&App) -> Result<T, Failure>,
) -> Result<T, Failure> {
    if !has_signer(app) {
        return sign(app);
    }
    let files = Files::of(app);
    if let Some(error) = lock(backoff).replay(&files, Moment::now()) {
        return Err(error.into());
    }
    sign(app).inspect(|_| lock(backoff).lift()).map_err(|failure| {
        let files = Files::of(app);
        Failure::new(lock(backoff).fail(*failure.error, files, Moment::now()), failure.cause)
    })
}
