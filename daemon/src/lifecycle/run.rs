//! The daemon's life: take the lock, listen, serve, stop.

use std::io;
use std::path::{self, Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use entraclaw_common::errors::{self, ErrorKind, Result, internal, misconfigured};
use entraclaw_common::serve::serve;
use entraclaw_common::text::printable;
use entraclaw_common::wire::gateway::STOPPED_FILE;
use entraclaw_common::wire::process::SOCKET_NOTE;
use entraclaw_common::{VERSION, files};

use super::claim::{Claim, Unstarted};
use super::listener::DaemonListener;
use super::{launchd, standby};
use crate::check::Draft;
use crate::state::Daemon;
use crate::{check, logging, platform, subprocess};

/// Holds your Microsoft Entra sign-ins, and serves access tokens to your local agents.
///
/// It runs in the foreground. `entraclawctl` starts it when it is needed, so you seldom have to.
#[derive(Parser)]
// The man page is made from the help, and takes 72 columns.
#[command(
    name = "entraclawd",
    version,
    term_width = 72,
    args_override_self = true,
    after_help = "\
Environment:
  ENTRACLAW_HOME    The folder that holds config.toml and the store
                    [default: ~/.entraclaw]
  ENTRACLAW_SOCKET  Where to listen [default: daemon.sock in that
                    folder]
  ENTRACLAW_LOG     error, warn, info, debug or trace [default: info]

SIGTERM and SIGINT stop it. SIGHUP reloads config.toml."
)]
struct Args {
    /// Check the config, files, keyring, network, clock and credentials, and exit
    #[arg(long)]
    check: bool,
    /// Leave the terminal, log to daemon.log, and report a failure to start as JSON
    #[arg(long, hide = true)]
    detached: bool,
    /// Print the checks as JSON
    #[arg(long, hide = true)]
    json: bool,
    /// Check a config on stdin, which is not saved yet
    #[arg(long, hide = true)]
    draft: Option<String>,
}

pub fn main() -> ExitCode {
    let mistake = match Args::try_parse() {
        Err(help) if !help.use_stderr() => help.exit(),
        Err(error) => error.to_string().lines().next().unwrap_or_default().replace("error: ", ""),
        Ok(args) => match (args.check, args.draft.as_deref()) {
            (true, None) => return check::main(None, args.json),
            (true, Some("offline")) => return check::main(Some(Draft::Offline), args.json),
            (true, Some("online")) => return check::main(Some(Draft::Online), args.json),
            (true, Some(_)) => "--draft takes `offline` or `online`".into(),
            (false, Some(_)) => "--draft needs --check".into(),
            (false, None) if args.json => "--json needs --check".into(),
            (false, None) => return run_and_report(args.detached),
        },
    };
    let next = "`entraclawd --help` lists its options; for commands, use `entraclawctl`";
    eprintln!("error: {}\nnext: {next}", printable(&mistake));
    errors::exit_code(ErrorKind::BadRequest).into()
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
    // `entraclawctl` lifts a stop by itself, since the daemon that it starts may be a gateway's.
    if !detached {
        let _ = std::fs::remove_file(home.join(STOPPED_FILE));
    }
    // The lock is the last thing to go.
    let _owner = claim.as_ref().ok().map(|claim| claim.owner.clone());
    let _log = logging::start(detached.then_some(&home));
    if cfg!(target_os = "linux") && claim.is_ok() {
        note_socket(&home).unwrap_or_else(|error| tracing::warn!("{SOCKET_NOTE}: {error}"));
    }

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

fn note_socket(home: &Path) -> io::Result<()> {
    let socket = socket_path(home);
    let note = home.join(SOCKET_NOTE);
    if socket != entraclaw_proto::socket_file(home) {
        files::replace(&note, path::absolute(socket)?.as_os_str().as_encoded_bytes())
    } else if note.exists() {
        std::fs::remove_file(note)
    } else {
        Ok(())
    }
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
    tokio::spawn(obey(signals, daemon.clone()));
    let orphan = daemon.clone();
    tokio::spawn(async move {
        owner.lost().await;
        orphan.stop();
    });
    let opener = daemon.clone();
    tokio::spawn(async move {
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
        tokio::spawn(async move { drop(daemon.reload(None, None).await) });
    }
    daemon.stop();
}
