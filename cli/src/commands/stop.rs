//! `stop`.

use entraclaw_client::Client;
use serde_json::json;

use crate::daemon::control::{require_saved, stop_daemon};
use crate::daemon::service::Manager;
use crate::settings::environment;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Stop although the store cannot be saved, and lose what is only in memory
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    let client = Client::new()?;
    let manager = Manager::in_charge();
    if !args.force {
        require_saved(&client)?;
    }
    let stopped = match manager {
        Some(manager) => manager.stop(Some(&client))?,
        None => stop_daemon(&client)?,
    };
    let Some(pid) = stopped else {
        if !environment::overrides_endpoint() {
            environment::require_config()?;
        }
        return out.done(&json!({ "stopped": false }), "entraclawd is not running.");
    };
    let again = if manager.is_some() { " It starts again when you next log in." } else { "" };
    out.done(
        &json!({ "pid": pid, "stopped": true }),
        &format!("entraclawd has stopped (pid {pid}).{again}"),
    )
}
