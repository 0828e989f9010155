//! What a daemon needs before it may serve a home: its settings, and its lock.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use entraclaw_common::errors::{self, Error, Result, misconfigured};
use entraclaw_common::files;
use entraclaw_common::wire::process::ALREADY_RUNNING;

use crate::config::{self, Config};
use crate::store::owner::Owner;

pub(super) struct Claim {
    pub(super) config: Config,
    pub(super) owner: Arc<Owner>,
}

/// Why the daemon does not serve, and the status to exit with.
#[derive(Clone, PartialEq)]
pub(super) struct Unstarted {
    pub(super) error: Box<Error>,
    pub(super) status: u8,
}

impl Claim {
    /// Blocks. The settings come first, so that `entraclawctl` can have them checked while it holds
    /// the lock.
    pub(super) fn take(home: &Path) -> Result<Self, Unstarted> {
        check_home(home)?;
        let config = config::load(home)?;
        let owner = Owner::take(home)?.ok_or_else(|| {
            let message = format!("another entraclawd is running in {}", home.display());
            let error = misconfigured(message, "use that one, or end it with `entraclawctl stop`");
            Unstarted { error: error.into(), status: ALREADY_RUNNING }
        })?;
        Ok(Self { config, owner: owner.into() })
    }
}

pub(super) fn check_home(home: &Path) -> Result<()> {
    let folder = fs::metadata(home).map_err(|_| errors::no_config(&home.join("config.toml")))?;
    files::check_trusted(home, &folder)
}

impl Unstarted {
    pub(super) fn has_other_owner(&self) -> bool {
        self.status == ALREADY_RUNNING
    }
}

impl From<Error> for Unstarted {
    fn from(error: Error) -> Self {
        Self { status: errors::exit_code(error.kind), error: error.into() }
    }
}
