//! The command's connection to the daemon, which it starts when it may.

use entraclaw_client::{Client, Error};
use entraclaw_common::errors;
use entraclaw_common::wire::Route;
use entraclaw_common::wire::process::Process;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::control::{ask, ping, stop_daemon};
use super::service::Manager;
use super::spawn;
use super::stopped::{self, Mark};
use crate::confine;
use crate::settings::environment::{is_set, overrides_endpoint, require_config};
use crate::terminal::failure::{Failure, Result};
use crate::terminal::output;

pub(crate) struct Session {
    pub(crate) client: Client,
    may_start: bool,
    /// The stop that came before this session, which alone it may lift.
    earlier_stop: Option<Mark>,
}

impl Session {
    /// Starts the daemon at first need, unless the environment says that is someone else's job.
    pub(crate) fn new() -> Result<Self> {
        Ok(Self { client: Client::new()?, may_start: true, earlier_stop: stopped::read() })
    }

    /// Starts a daemon that has crashed, but lifts no stop.
    pub(crate) fn for_gateway() -> Result<Self> {
        Ok(Self { earlier_stop: None, ..Self::new()? })
    }

    /// Never starts the daemon.
    pub(crate) fn passive() -> Result<Self> {
        Ok(Self { may_start: false, ..Self::new()? })
    }

    pub(crate) fn call<T>(&self, call: impl Fn(&Client) -> Result<T, Error>) -> Result<T> {
        match call(&self.client) {
            Err(error) if error.is_not_running() => {
                self.start_if_allowed(error)?;
                Ok(call(&self.client)?)
            }
            answer => Ok(answer?),
        }
    }

    fn start_if_allowed(&self, absent: Error) -> Result {
        if overrides_endpoint() {
            return Err(absent.into());
        }
        require_config()?;
        if !self.may_start || is_set("ENTRACLAW_NO_SPAWN") {
            return Err(absent.into());
        }
        let stays_stopped =
            || Failure::unreachable("entraclawd was stopped on purpose", "entraclawctl start");
        match stopped::read() {
            None => {}
            stop if stop == self.earlier_stop => {
                if output::is_screen(&std::io::stderr()) {
                    output::note(
                        "Starting entraclawd, which had been stopped. Running agents can reach it again.",
                    );
                }
                stopped::lift();
            }
            Some(_) => return Err(stays_stopped()),
        }
        start_daemon(&self.client)?;
        // A `stop` that came meanwhile may have found no daemon yet.
        if stopped::read().is_some_and(|stop| Some(stop) != self.earlier_stop) {
            stop_daemon(&self.client)?;
            return Err(stays_stopped());
        }
        Ok(())
    }

    /// Starts the daemon if need be, before work that cannot be tried twice.
    pub(crate) fn ensure_running(&self) -> Result {
        // Nothing may be started there, and a gateway would audit the ping as a denial.
        if overrides_endpoint() || confine::is_inside() {
            Ok(())
        } else {
            self.call(ping).map(drop)
        }
    }

    pub(crate) fn ask<Q: Serialize, R: DeserializeOwned>(
        &self,
        route: Route<Q, R>,
        request: &Q,
    ) -> Result<R> {
        self.call(|client| ask(client, &route, request))
    }
}

/// Starts the home's daemon, and returns once it answers.
pub(crate) fn start_daemon(client: &Client) -> Result<Process> {
    match Manager::in_charge() {
        Some(manager) => manager.start(client),
        None => spawn::detached(client),
    }
}

pub(crate) fn runtime() -> Result<tokio::runtime::Runtime> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    Ok(runtime.map_err(|error| errors::internal(format!("cannot start: {error}")))?)
}
