//! What must stay true for as long as a call is open. The daemon checks it whenever the person takes
//! something away, and the call checks it after each wait.

use std::sync::{Arc, Mutex, OnceLock};

use bytes::Bytes;
use entraclaw_common::errors::{Error, ErrorKind, Result, denied};
use entraclaw_common::lock;
use entraclaw_rules::Verdict;
use entraclaw_rules::graph::Reach;

use super::payload::Payload;
use super::resolve::Resolved;
use crate::config::{Config, Credential};
use crate::policy::{self, AllowedAgents, Purpose};
use crate::state::open_calls::Lease;
use crate::state::{Context, Daemon};
use crate::store::SavedCredential;

pub(super) struct Watch {
    terms: Arc<Terms>,
    pub(super) lease: Lease,
}

/// What a call was let through on, as far as it has come.
struct Terms {
    call: Arc<Resolved>,
    config: Arc<Config>,
    through_gateway: bool,
    judged: Mutex<Option<Judged>>,
    /// The user that its token is for.
    account: OnceLock<Option<Arc<str>>>,
}

struct Judged {
    /// If it was kept.
    body: Option<Bytes>,
    is_asked: bool,
    reach: Option<Reach>,
}

impl Watch {
    pub(super) fn begin(context: &Context<'_>, call: Arc<Resolved>) -> Self {
        let terms = Arc::new(Terms {
            call,
            config: context.config.clone(),
            through_gateway: context.allowed.is_through_gateway(),
            judged: Mutex::default(),
            account: OnceLock::new(),
        });
        let checked = terms.clone();
        let agent = terms.call.token.agent.as_deref();
        let lease = context.daemon.open_calls.open(agent, move |daemon| checked.check(daemon));
        Self { terms, lease }
    }

    pub(super) fn judged(&self, body: &Payload, verdict: &Verdict) {
        *lock(&self.terms.judged) = Some(Judged {
            body: body.kept().cloned(),
            is_asked: verdict.needs_approval,
            reach: verdict.reach.clone(),
        });
    }

    pub(super) fn recheck(&self, daemon: &Daemon) -> Result<()> {
        self.terms.check(daemon)
    }

    /// The call has a token for `account`, and is about to use it.
    pub(super) fn authorised(&self, daemon: &Daemon, account: &Option<Arc<str>>) -> Result<()> {
        if self.terms.account.get_or_init(|| account.clone()) != account {
            return Err(changed());
        }
        self.terms.check(daemon)
    }
}

impl Terms {
    fn check(&self, daemon: &Daemon) -> Result<()> {
        let config = daemon.config();
        let token = &self.call.token;
        let allowed = AllowedAgents::only(token.agent.as_deref().filter(|_| self.through_gateway));
        let agent = allowed.agent(&config, token.agent.as_deref()).map_err(withdrawn)?;
        daemon.suspensions.check(token.agent.as_deref())?;
        let permit = match config.api(&self.call.api).map_err(withdrawn)?.key() {
            Some(_) => policy::permit_key(agent, &self.call.api).map(|()| None)?,
            None => Some(daemon.permit(&config, &allowed, token, Purpose::Api).map_err(withdrawn)?),
        };
        if !Arc::ptr_eq(&config, &self.config) {
            self.check_rules(&config)?;
            if self.call.sender(&config) != self.call.sender(&self.config)
                || config.apis.get(&self.call.api) != self.config.apis.get(&self.call.api)
            {
                return Err(changed());
            }
        }
        let Some(account) = self.account.get() else { return Ok(()) };
        let Some(permit) = permit else {
            let is_saved = config.api(&self.call.api)?.key().is_some_and(|key| key.file.is_none());
            let [name, origin] = SavedCredential::names_of_key(&self.call.api, &self.call.base);
            return if is_saved { check_saved(daemon, &name, &origin) } else { Ok(()) };
        };
        let key = daemon.store.read(|contents| permit.key(contents))?;
        if let Some(app) = key.client.app().filter(|app| app.credential == Credential::Saved) {
            check_saved(daemon, &app.name, &app.client_id)?;
        }
        if key.subject() == account.as_ref() { Ok(()) } else { Err(changed()) }
    }

    fn check_rules(&self, config: &Config) -> Result<()> {
        let rules = |config| self.call.agent(config).map(|agent| &agent.rules);
        // Reading every open call's body again would hold up the daemon for nothing.
        let judge = self.call.judge(config).filter(|_| rules(config) != rules(&self.config));
        if judge.is_some() && self.call.is_tunnelled {
            return Err(denied("this call's method must now be judged", "send it again"));
        }
        let judged = lock(&self.judged);
        let (Some(judge), Some(Judged { body, is_asked, reach })) = (judge, &*judged) else {
            return Ok(());
        };
        let verdict =
            judge.judge(&self.call.outline(), body.as_deref()).map_err(|denial| *denial.error)?;
        let has_stored = verdict.reach.is_some_and(|reach| reach.is_partial());
        let was_bound =
            self.call.judge(&self.config).is_some_and(|old| old.rules().recipients.is_some());
        if has_stored && judge.rules().recipients.is_some() && !was_bound && !is_asked {
            return Err(denied("this call's recipients must now be checked", "send it again"));
        }
        let reaches_others = reach.as_ref().map_or(Ok(false), |reach| judge.reaches_others(reach));
        if (reaches_others.map_err(|denial| *denial.error)? || verdict.needs_approval) && !is_asked
        {
            return Err(denied("this call now needs the person's approval", "send it again"));
        }
        Ok(())
    }
}

fn check_saved(daemon: &Daemon, name: &str, client_id: &str) -> Result<()> {
    match daemon.store.read(|contents| contents.credential(name, client_id).is_some()) {
        true => Ok(()),
        false => Err(denied("the call's credential was removed", "entraclawctl credential set")),
    }
}

/// What has gone from config.toml is no mistake of the caller's.
fn withdrawn(mut error: Error) -> Error {
    if error.kind == ErrorKind::BadRequest {
        error.kind = ErrorKind::Denied;
    }
    error
}

fn changed() -> Error {
    denied("the call's API, identity or account changed while it waited or ran", "send it again")
}
