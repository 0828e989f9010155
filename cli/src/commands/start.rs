//! `start`.

use std::path::{Path, PathBuf};

use entraclaw_client::Client;
use entraclaw_common::errors;
use entraclaw_common::errors::bad_request;
use entraclaw_common::wire::process::Process;
use serde_json::json;

use crate::daemon::control;
use crate::daemon::service::Manager;
use crate::daemon::session::start_daemon;
use crate::daemon::stopped;
use crate::settings::environment;
use crate::terminal::failure::{Failure, Result};
use crate::terminal::output;
use crate::terminal::output::Output;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// In place of ENTRACLAW_HOME. A Windows logon entry that has not been installed anew passes it
    #[arg(long, hide = true)]
    home: Option<PathBuf>,
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    args.home.as_deref().map_or_else(|| start(out), start_in)
}

fn start_in(home: &Path) -> Result {
    let status = std::env::current_exe().and_then(|ours| {
        std::process::Command::new(ours).arg("start").env("ENTRACLAW_HOME", home).status()
    });
    match status.map_err(|error| errors::internal(format!("cannot start: {error}")))?.code() {
        Some(0) => Ok(()),
        code => Err(Failure::silent(code.unwrap_or(1) as u8)),
    }
}

fn start(out: Output) -> Result {
    if environment::is_set("ENTRACLAW_URL") {
        Err(bad_request(
            "ENTRACLAW_URL names a gateway, which cannot be started from here",
            "unset it",
        ))?;
    }
    let client = Client::new()?;
    stopped::lift();
    let (Process { pid }, started) = match control::ping(&client) {
        Err(error) if error.is_not_running() => {
            environment::require_config()?;
            (start_daemon(&client)?, true)
        }
        running => (running?, false),
    };
    if started && environment::is_set("ENTRACLAW_SOCKET") {
        output::warn(
            "the whole daemon now listens at ENTRACLAW_SOCKET. If a gateway belongs there, stop it",
        );
    }
    let state = if started { "has started" } else { "is running already" };
    let manager = Manager::in_charge().filter(|manager| manager.supervises());
    let under = manager.map(|manager| format!(", under {}", manager.name())).unwrap_or_default();
    out.done(
        &json!({ "pid": pid, "started": started }),
        &format!("entraclawd {state} (pid {pid}){under}."),
    )
}
