//! The three service managers, behind one [`Manager`].
//!
//! A user has one service, for one home. The manager's own files say which, so a service that was
//! enabled or removed by hand counts too.

mod launchd;
mod logon;
mod systemd;
mod tools;

use std::path::Path;
use std::time::{Duration, Instant};

use entraclaw_client::Client;
use entraclaw_common::errors::{Error, misconfigured};
use entraclaw_common::files;
use entraclaw_common::wire::process::Process;

pub(crate) use self::tools::Definition;
use super::control::START_STOP_TIMEOUT;
use super::{control, spawn};
use crate::settings::environment;
use crate::terminal::failure::{Failure, Result};

/// The text of the files in `systemd/` and `launchd/`, which `service install` fills in.
///
/// The program embeds them, because a published crate can include no file from outside its folder.
pub struct Units {
    pub systemd_socket: &'static str,
    pub systemd_service: &'static str,
    pub launchd_agent: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Manager {
    Systemd,
    Launchd,
    Windows,
}

pub(crate) const NATIVE: Manager = if cfg!(windows) {
    Manager::Windows
} else if cfg!(target_os = "macos") {
    Manager::Launchd
} else {
    Manager::Systemd
};

impl Manager {
    /// The manager that starts this home's daemon, if one does. It runs no program to find out.
    pub(crate) fn in_charge() -> Option<Self> {
        (!environment::overrides_endpoint() && NATIVE.serves(&files::home().ok()?)?)
            .then_some(NATIVE)
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Systemd => "systemd",
            Self::Launchd => "launchd",
            Self::Windows => "Windows",
        }
    }

    /// Whether it watches over the daemon. Windows only runs `entraclawctl start` at logon.
    pub(crate) fn supervises(self) -> bool {
        self != Self::Windows
    }

    /// Starts the daemon, and returns once it answers.
    pub(crate) fn start(self, client: &Client) -> Result<Process> {
        let asked = match self {
            // Never one of our own instead: at the next login systemd would replace its socket, and
            // leave it holding the lock where no one could reach it.
            Self::Systemd => systemd::start().and_then(|()| match control::ping(client) {
                // The units were running already, on a socket whose file has been deleted.
                Err(error) if error.is_not_running() => {
                    systemd::stop().and_then(|()| systemd::start())
                }
                _ => Ok(()),
            }),
            Self::Launchd if launchd::probe().is_ok() => launchd::start(),
            // launchd owns no socket, so until the person is at the desktop ours does no harm.
            Self::Launchd | Self::Windows => return spawn::detached(client),
        };
        asked.map_err(|error| {
            spawn::startup_error()
                .unwrap_or_else(|| Failure::unreachable(error.message, error.hint))
        })?;
        wait_for_answer(client)
    }

    /// Stops the service, so that no request brings it back, and returns the daemon's pid if it ran.
    /// `client` is for the service's home, if that is ours.
    pub(crate) fn stop(self, client: Option<&Client>) -> Result<Option<u32>> {
        let managed = client.map(control::running).transpose()?.flatten();
        // Only systemd would bring back a daemon that was asked to stop.
        let refusal = (self == Self::Systemd).then(systemd::stop).and_then(Result::err);
        let failed = |error: &Error| {
            let message = format!("the service has not stopped: {}", error.message);
            misconfigured(message, "systemctl --user stop entraclaw.socket entraclaw.service")
        };
        if let Some(error) = refusal.as_ref().filter(|_| systemd::is_active()) {
            return Err(failed(error).into());
        }
        let Some(client) = client else { return Ok(None) };
        let stopped = control::stop_daemon(client)?;
        match refusal {
            // systemd is out of our reach, and holds the socket all the same.
            Some(error) if !control::ping(client).is_err_and(|why| why.is_not_running()) => {
                Err(failed(&error).into())
            }
            _ => Ok(stopped.or(managed)),
        }
    }

    /// Whether the service is for `home`. `None` if there is no service.
    pub(crate) fn serves(self, home: &Path) -> Option<bool> {
        let home = tools::text(home).ok()?;
        match self {
            Self::Systemd => systemd::serves(&home),
            Self::Launchd => launchd::serves(&home),
            Self::Windows => logon::serves(&home),
        }
    }

    pub(crate) fn probe(self) -> Result<(), Error> {
        match self {
            Self::Systemd => systemd::probe().map(drop),
            Self::Launchd => launchd::probe().map(drop),
            Self::Windows => Ok(()),
        }
    }

    pub(crate) fn definitions(self, units: &Units) -> Result<Vec<Definition>, Error> {
        let daemon = spawn::program();
        if !daemon.is_absolute() {
            let message = "entraclawd is neither beside entraclawctl nor on the PATH";
            return Err(misconfigured(message, "install entraclawd beside entraclawctl"));
        }
        let daemon = tools::text(&daemon)?;
        let home = tools::text(&files::home()?)?;
        match self {
            Self::Systemd => systemd::definitions(units, &daemon, &home),
            Self::Launchd => launchd::definitions(units, &daemon, &home),
            Self::Windows => logon::definitions(&home),
        }
    }

    pub(crate) fn write(self, definitions: &[Definition]) -> Result<(), Error> {
        match self {
            Self::Systemd => systemd::write(definitions),
            Self::Launchd => definitions.iter().try_for_each(Definition::write),
            Self::Windows => definitions.iter().try_for_each(|entry| logon::set(Some(&entry.text))),
        }
    }

    pub(crate) fn enable(self) -> Result<(), Error> {
        match self {
            Self::Systemd => systemd::enable(),
            Self::Launchd => launchd::enable(),
            Self::Windows => Ok(()),
        }
    }

    /// What is there to remove.
    pub(crate) fn installed(self) -> Result<Vec<String>, Error> {
        match self {
            Self::Systemd => tools::existing(systemd::files()),
            Self::Launchd => tools::existing([launchd::file()?]),
            Self::Windows => Ok(logon::installed()),
        }
    }

    pub(crate) fn remove(self, installed: &[String]) -> Result<(), Error> {
        match self {
            Self::Systemd => systemd::remove(installed),
            Self::Launchd => launchd::remove(installed),
            Self::Windows => logon::set(None),
        }
    }
}

fn wait_for_answer(client: &Client) -> Result<Process> {
    let began = Instant::now();
    let mut asked_why = false;
    loop {
        match control::ping(client) {
            Err(error) if error.is_not_running() && began.elapsed() < START_STOP_TIMEOUT => {}
            answer => return Ok(answer?),
        }
        // launchd reports success for a daemon that ends at once.
        if !asked_why && began.elapsed() > Duration::from_secs(2) {
            spawn::startup_error().map_or(Ok(()), Err)?;
            asked_why = true;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}
