//! The sign-ins that have begun, by their IDs.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::errors::{
    LOGIN, LOGIN_BY_BROWSER, Result, bad_request, login_required, throttled,
};
use entraclaw_common::secret::{Secret, random_guid};
use entraclaw_common::work::catch_panic;
use entraclaw_common::{lock, time};
use entraclaw_proto::{Account, Login, LoginMethod, LoginState};
use tokio::sync::SetOnce;
use tokio::task::AbortHandle;
use tokio::time::timeout;

use super::attempt::{Attempt, Begun, OnSuccess};
use super::{browser, device};
use crate::entra::CODE_EXPIRED;
use crate::health::failures::Failures;

const LATE: &str = "no one signed in before the time ran out";
const MAX_PENDING: usize = 32;
const POLL: Duration = Duration::from_secs(10);
/// How long a sign-in's outcome can be asked for after its time is up.
const KEPT: u64 = 60;

struct Entry {
    login: Login,
    outcome: Arc<SetOnce<Result<Account>>>,
    redirects: Option<Arc<browser::Redirects>>,
    task: AbortHandle,
}

impl Drop for Entry {
    fn drop(&mut self) {
        self.task.abort();
        let _ = self.outcome.set(Err(login_required("the sign-in was cancelled", LOGIN)));
    }
}

pub(crate) struct Logins {
    entries: Mutex<HashMap<String, Entry>>,
    failures: Arc<Failures>,
}

impl Logins {
    pub(crate) fn new(failures: Arc<Failures>) -> Self {
        Self { entries: Mutex::default(), failures }
    }

    pub(crate) async fn start(
        &self,
        attempt: Attempt,
        method: LoginMethod,
        port: Option<u16>,
        on_success: OnSuccess,
    ) -> Result<Login> {
        self.make_room()?;
        let failures = self.failures.clone();
        let begun = match method {
            LoginMethod::DeviceCode => {
                device::begin(attempt, on_success).await.map(|begun| (begun, None))
            }
            _ => browser::begin(attempt, port, on_success)
                .await
                .map(|(begun, redirects)| (begun, Some(redirects))),
        };
        let (Begun { url, user_code, lasts, finish }, redirects) =
            begun.inspect_err(|error| failures.note(error))?;
        let mut login = Login::new(random_guid(), url, time::now() + lasts);
        login.user_code = user_code;
        let outcome = Arc::new(SetOnce::new());
        let told = outcome.clone();
        let task = tokio::spawn(async move {
            let late = |_| match method {
                LoginMethod::DeviceCode => {
                    login_required(format!("{LATE} ({CODE_EXPIRED})"), LOGIN_BY_BROWSER)
                }
                _ => login_required(LATE, LOGIN),
            };
            let result =
                timeout(Duration::from_secs(lasts), catch_panic(finish)).await.map_err(late);
            let _ = told.set(result.flatten().flatten().inspect_err(|error| failures.note(error)));
        });
        let entry = Entry { login: login.clone(), outcome, redirects, task: task.abort_handle() };
        lock(&self.entries).insert(login.id.clone(), entry);
        Ok(login)
    }

    fn make_room(&self) -> Result<()> {
        let mut logins = lock(&self.entries);
        logins.retain(|_, entry| time::now() < entry.login.expires_at + KEPT);
        if logins.values().filter(|entry| !entry.outcome.initialized()).count() < MAX_PENDING {
            return Ok(());
        }
        Err(throttled(
            format!("{MAX_PENDING} sign-ins are waiting already"),
            "finish or cancel one of them",
            60,
        ))
    }

    /// Waits a while for the sign-in to end. `None` if there is no such sign-in.
    pub(crate) async fn poll(&self, id: &str) -> Option<Result<Login>> {
        let (mut login, outcome) = lock(&self.entries)
            .get(id)
            .map(|entry| (entry.login.clone(), entry.outcome.clone()))?;
        Some(match timeout(POLL, outcome.wait()).await {
            Err(_) => Ok(login),
            Ok(outcome) => outcome.clone().map(|account| {
                login.state = LoginState::Done;
                login.account = Some(account);
                login
            }),
        })
    }

    /// Takes the address at which a browser on another machine ended up.
    pub(crate) fn paste(&self, id: &str, url: &Secret) -> Option<Result<()>> {
        let Some(redirects) = lock(&self.entries).get(id)?.redirects.clone() else {
            return Some(Err(bad_request("this sign-in uses no browser", "enter its code")));
        };
        Some(redirects.paste(url))
    }

    pub(crate) fn cancel(&self, id: &str) -> bool {
        lock(&self.entries).remove(id).is_some()
    }

    pub(crate) fn cancel_all(&self) {
        lock(&self.entries).clear();
    }
}
