//! What the environment says about which daemon is meant, and whether its home is set up.

use entraclaw_common::errors::Result;
use entraclaw_common::{errors, files};

pub(crate) fn is_set(variable: &str) -> bool {
    std::env::var_os(variable).is_some_and(|value| !value.is_empty())
}

/// Whether the environment points at something other than the home's own daemon.
pub(crate) fn overrides_endpoint() -> bool {
    is_set("ENTRACLAW_URL") || is_set("ENTRACLAW_SOCKET")
}

/// Also if a variable names its usual socket.
pub(crate) fn means_the_homes_daemon() -> bool {
    let usual = files::home().ok().map(|home| entraclaw_proto::socket_file(&home));
    let named = std::env::var_os("ENTRACLAW_SOCKET").map(std::path::PathBuf::from);
    !overrides_endpoint() || !is_set("ENTRACLAW_URL") && named == usual
}

pub(crate) fn require_config() -> Result<()> {
    let config = files::home()?.join("config.toml");
    if config.try_exists().unwrap_or(true) { Ok(()) } else { Err(errors::no_config(&config)) }
}

/// For a command that reads or writes the home itself, where the daemon cannot refuse it.
pub(crate) fn refuse_gateway(message: &str) -> Result<()> {
    match is_set("ENTRACLAW_URL") {
        true => Err(errors::denied(message, "run this outside `entraclawctl exec`")),
        false => Ok(()),
    }
}
