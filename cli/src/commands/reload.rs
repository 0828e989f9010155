//! `reload`.

use entraclaw_common::wire::process::RELOAD;

use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;

pub(crate) fn run(out: Output) -> Result {
    let reply = Session::new()?.ask(RELOAD, &())?;
    out.done(&reply, "Reloaded config.toml.")
}
