//! The daemon's life: take the lock, listen, serve, stop.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{Result, internal, misconfigured};
use entraclaw_common::serve::serve;
use entraclaw_common::text::printable;
use entraclaw_common::{VERSION, files};

use super::args::{self, Job};
use super::claim::{Claim, Unstarted};
use super::listener::DaemonListener;
use super::{launchd, standby};
use crate::runtime::workers::spawn;
use crate::state::Daemon;
use crate::{check, logging, platform, subprocess};

/// The exit status for a wrong command line.
const USAGE: u8 = 2;

pub fn main() -> ExitCode {
    match args::parse(std::env::args_os().skip(1)) {
        Ok(Job::Serve { detached }) => run_and_report(detached),
        Ok(Job::Check { draft, json }) => check::main(draft, json),
        Ok(Job::Print(text)) => {
            let _ = writeln!(io::stdout(), "{text}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            let next = "`entraclawd --help` lists its options; for commands, use `entraclawctl`";
            let _ =
                writeln!(io::stderr(), "error: {}\nnext: {next}", printable(&error.to_string()));
            USAGE.into()
        }
    }
}

fn run_and_report(detached: bool) -> ExitCode {
    let Err(why) = run(detached) else { return ExitCode::SUCCESS };
    if detached {
        eprintln!("{}", serde_json::json!(why.error));
    } else {
        eprintln!("error: {}\nnext: {}", why.error.message, why.error.hint);
    }
    match files::home() {
        Ok(home) if launchd::started_us() => launchd::give_up(&home, &why).into(),
        _ => why.status.into(),
    }
}

fn run(detached: bool) -> Result<(), Unstarted> {
    platform::prepare(detached)
        .map_err(|error| internal(format!("cannot protect the process: {error}")))?;
    let inherited = platform::inherited()
        .map_err(|error| misconfigured(error.to_string(), "check the socket unit"))?;
    let home = files::home()?;
    let claim = match Claim::take(&home) {
        claim if inherited.is_some() => claim,
        Err(why) if why.has_other_owner() && launchd::started_us() => {
            Ok(launchd::take_over(&home, &socket_path(&home), why)?)
        }
        claim => Ok(claim?),
    };
    // The lock is the last thing to go.
    let _owner = claim.as_ref().ok().map(|claim| claim.owner.clone());
    let _log = logging::start(detached.then_some(&home));

    // One thread: a hit takes microseconds, and a second would only add wake-ups and memory.
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().max_blocking_threads(8).build();
    let runtime = runtime.map_err(|error| internal(format!("cannot start: {error}")))?;
    let served = runtime.block_on(live(home, claim, inherited));
    // A keyring that never answers must not keep us from ending.
    runtime.shutdown_background();
    subprocess::end_all();
    served
}

fn socket_path(home: &Path) -> PathBuf {
    let chosen = std::env::var_os("ENTRACLAW_SOCKET").filter(|path| !path.is_empty());
    chosen.map_or_else(|| entraclaw_proto::socket_file(home), PathBuf::from)
}

async fn live(
    home: PathBuf,
    claim: Result<Claim, Unstarted>,
    inherited: Option<platform::Inherited>,
) -> Result<(), Unstarted> {
    let mut signals = platform::Signals::new()
        .map_err(|error| internal(format!("cannot catch signals: {error}")))?;
    let mut listener = DaemonListener::open(socket_path(&home), inherited)?;
    tracing::info!("entraclawd {VERSION} is listening on {}", listener.address);
    platform::notify(platform::State::Ready);
    let claim = match claim {
        Ok(claim) => Some(claim),
        Err(why) => standby::until_mended(&home, why, &mut listener, &mut signals).await?,
    };
    let Some(Claim { config, owner }) = claim else { return Ok(()) };
    listener.watch(owner.clone());
    let daemon = Daemon::new(home, owner.clone(), listener.address.clone(), config);
    spawn(obey(signals, daemon.clone()));
    let orphan = daemon.clone();
    spawn(async move {
        owner.lost().await;
        orphan.stop();
    });
    let opener = daemon.clone();
    spawn(async move {
        if let Err(error) = opener.open_store().await {
            tracing::warn!("{error}");
        }
    });

    serve(listener, daemon.clone(), daemon.stopped()).await;
    platform::notify(platform::State::Stopping);
    let _ = tokio::time::timeout(Duration::from_secs(4), daemon.finish()).await;
    tracing::info!("stopped");
    Ok(())
}

async fn obey(mut signals: platform::Signals, daemon: Arc<Daemon>) {
    while signals.wants_reload().await {
        let daemon = daemon.clone();
        // It logs its own failure, and must not hold up a signal to stop.
        spawn(async move { drop(daemon.reload(None, None).await) });
    }
    daemon.stop();
}
