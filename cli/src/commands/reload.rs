//! `reload`.

use super::shared::reload::reload;
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;

pub(crate) fn run(out: Output) -> Result {
    let reply = reload(&Session::new()?)?;
    out.done(&reply, "Reloaded config.toml.")
}
