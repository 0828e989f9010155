//! `start`, `stop` and `reload`.

mod spawn;

use std::fs::File;
use std::time::{Duration, Instant};

use clap::Subcommand;
use entraclaw_client::Client;
use entraclaw_common::errors::{self, bad_request};
use entraclaw_common::internal::LOCK_FILE;
use serde_json::{Value, json};

use crate::Result;
use crate::output::{Failure, Output};
use crate::session::{self, Process, Session};

/// How long the daemon may take to start or to stop.
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start the daemon. Other commands do so when they need it
    #[command(
        after_help = "Examples:\n  entraclawctl start\n  ENTRACLAW_LOG=debug entraclawctl start"
    )]
    Start,
    /// Stop the daemon. Sign-ins are kept
    #[command(after_help = "Examples:\n  entraclawctl stop && entraclawctl start")]
    Stop,
    /// Read config.toml again. If it is wrong, the old settings stay
    #[command(after_help = "Examples:\n  entraclawctl reload")]
    Reload,
}

pub(crate) fn run(command: Command, out: Output) -> Result {
    match command {
        Command::Start => start(out),
        Command::Stop => stop(out),
        Command::Reload => out.done(
            &Session::new()?.request::<Value>("POST", "/internal/reload")?,
            "Reloaded config.toml.",
        ),
    }
}

/// Starts the home's daemon, and returns once it answers.
pub(crate) fn start_daemon(client: &Client) -> Result<Process> {
    spawn::detached(client)
}

fn start(out: Output) -> Result {
    if session::is_set("ENTRACLAW_URL") {
        Err(bad_request(
            "ENTRACLAW_URL names a gateway, which cannot be started from here",
            "unset it",
        ))?;
    }
    let client = Client::new()?;
    let (Process { pid }, started) = match session::ping(&client) {
        Err(error) if error.is_not_running() => {
            session::require_config()?;
            (start_daemon(&client)?, true)
        }
        running => (running?, false),
    };
    let state = if started { "has started" } else { "is running already" };
    out.done(
        &json!({ "pid": pid, "started": started }),
        &format!("entraclawd {state} (pid {pid})."),
    )
}

fn stop(out: Output) -> Result {
    let client = Client::new()?;
    let Process { pid } = match client.request("POST", "/internal/stop", None::<&()>) {
        Err(error) if error.is_not_running() => {
            if !session::is_directed() {
                session::require_config()?;
            }
            return out.done(&json!({ "stopped": false }), "entraclawd is not running.");
        }
        stopping => stopping?,
    };
    let lock = errors::home()?.join(LOCK_FILE);
    // The lock is the last thing that a daemon lets go of. Another may have taken it since.
    let began = Instant::now();
    while File::open(&lock).is_ok_and(|lock| lock.try_lock_shared().is_err())
        && !session::ping(&client).is_ok_and(|running| running.pid != pid)
    {
        if began.elapsed() > PATIENCE {
            return Err(Failure::unreachable(
                "entraclawd has not stopped",
                format!("end process {pid}"),
            ));
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    out.done(
        &json!({ "pid": pid, "stopped": true }),
        &format!("entraclawd has stopped (pid {pid})."),
    )
}
