//! Has the daemon read config.toml again.

use entraclaw_common::wire::process::{RELOAD, Reloaded};

use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output;

/// Only the reload that brings a change into force can tell of it, so each passes its warnings on.
pub(crate) fn reload(session: &Session) -> Result<Reloaded> {
    let reloaded = session.ask(RELOAD, &())?;
    for warning in &reloaded.warnings {
        output::warn(&format!("{} (next: {})", warning.message, warning.hint));
    }
    Ok(reloaded)
}
