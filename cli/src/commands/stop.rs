//! `stop`.

use entraclaw_client::Client;
use entraclaw_common::audit::{FLUSH_AUDIT, Unwritten};
use entraclaw_common::text::count;
use serde_json::json;

use crate::daemon::control::{ask, require_in_reach, require_saved, running, stop_daemon};
use crate::daemon::service::Manager;
use crate::daemon::stopped;
use crate::settings::environment;
use crate::terminal::failure::Result;
use crate::terminal::output::{self, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Stop although the store cannot be saved, and lose what is only in memory
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    let client = Client::new()?;
    let manager = Manager::in_charge();
    if manager.is_none() && environment::means_the_homes_daemon() {
        require_in_reach(&client)?;
    }
    if !args.force {
        require_saved(&client)?;
    }
    // Connecting to systemd's socket would start a daemon.
    let is_running = environment::overrides_endpoint() || running(&client)?.is_some();
    let unwritten = is_running.then(|| ask(&client, &FLUSH_AUDIT, &()).ok()).flatten();
    // First, or a gateway could start the next daemon as this one ends.
    if environment::means_the_homes_daemon()
        && let Err(error) = stopped::mark()
    {
        output::warn(&format!(
            "cannot note the stop in entraclaw's home ({error}), so a gateway may start the daemon again. End each `exec`, `serve` and `mcp` too"
        ));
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
    if let Some(Unwritten { lines: lines @ 1.., problem: Some(problem) }) = unwritten {
        output::warn(&format!("the audit trail has lost {}: {problem}", count(lines, "line")));
    }
    let again = if manager.is_some() { " It starts again when you next log in." } else { "" };
    out.done(
        &json!({ "pid": pid, "stopped": true }),
        &format!("entraclawd has stopped (pid {pid}).{again}"),
    )
}
