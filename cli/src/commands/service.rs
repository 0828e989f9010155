//! `service install` and `service uninstall`.

use clap::Subcommand;
use entraclaw_client::Client;
use entraclaw_common::errors::{ErrorKind, bad_request, misconfigured};
use entraclaw_common::files;
use entraclaw_common::report::{STATUS, StoreReport};
use entraclaw_common::wire::process::Process;
use serde_json::json;

use crate::daemon::control::ask;
use crate::daemon::service::{Definition, Manager, NATIVE, Units};
use crate::daemon::{control, spawn};
use crate::settings::environment;
use crate::terminal::failure::Result;
use crate::terminal::output;
use crate::terminal::output::Output;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start the daemon now and at each login, with systemd, launchd or Windows
    #[command(after_help = "Examples:
  entraclawctl service install
  entraclawctl service install --print")]
    Install {
        /// Show what would be written, and change nothing
        #[arg(long)]
        print: bool,
    },
    /// Stop the daemon, and no longer start it at login. Sign-ins are kept
    #[command(after_help = "Examples:\n  entraclawctl service uninstall")]
    Uninstall {
        /// Show what would be removed, and change nothing
        #[arg(long)]
        print: bool,
    },
}

pub(crate) fn run(command: &Command, units: &Units, out: Output) -> Result {
    if let Some(name) =
        ["ENTRACLAW_URL", "ENTRACLAW_SOCKET"].iter().find(|name| environment::is_set(name))
    {
        let message = format!("{name} is set, and the service listens only in its own home");
        Err(bad_request(message, format!("unset {name}")))?;
    }
    match *command {
        Command::Install { print: true } => {
            let definitions = NATIVE.definitions(units)?;
            out.show(&json!({ "service": NATIVE.name(), "write": definitions }), || {
                definitions.iter().map(Definition::shown).collect::<Vec<_>>().join("\n\n")
            })
        }
        Command::Install { print: false } => install(NATIVE, units, out),
        Command::Uninstall { print } => uninstall(NATIVE, print, out),
    }
}

fn install(manager: Manager, units: &Units, out: Output) -> Result {
    environment::require_config()?;
    let name = manager.name();
    let definitions = manager.definitions(units)?;
    manager.probe().map_err(|error| {
        misconfigured(
            format!("nothing was installed, since {name} runs no services for you here ({})", error.message),
            "do without: entraclawctl starts the daemon whenever it needs it. For programs that use a client library, put `entraclawctl start` in your login script",
        )
    })?;
    if manager.serves(&files::home()?) == Some(false) {
        Err(bad_request(
            "the service is installed for another ENTRACLAW_HOME, and a user has only one",
            "entraclawctl service uninstall && entraclawctl service install",
        ))?;
    }
    spawn::startup_error().map_or(Ok(()), Err)?;
    let client = Client::new()?;
    control::require_saved(&client)?;

    // Written first, so that a failure here leaves the running daemon alone.
    manager.write(&definitions)?;
    manager.stop(Some(&client))?;
    manager.enable()?;
    let Process { pid } = manager.start(&client)?;

    warn_of_lost_variables(name);
    warn_of_closed_store(&client, name);
    let written: Vec<_> = definitions.iter().map(|definition| &definition.path).collect();
    written.iter().filter(|_| !out.json).for_each(|path| output::note(&format!("Wrote {path}")));
    out.done(
        &json!({ "service": name, "pid": pid, "written": written }),
        &format!("entraclawd is running (pid {pid}), and {name} starts it when you log in."),
    )
}

/// The service has the manager's session, whose keyring need not be this shell's.
fn warn_of_closed_store(client: &Client, manager: &str) {
    let Ok(report) = ask(client, &STATUS, &()) else { return };
    let StoreReport { problem: Some(problem), key_store, .. } = report.store else { return };
    let hint = match (problem.kind, key_store.as_str()) {
        (ErrorKind::StoreLocked, "keyring") => {
            "the sign-ins are kept. If this shell has a keyring of its own, run `entraclawctl service uninstall`, set key_store = \"file\", run `entraclawctl reload`, and install again. Else unlock the desktop's"
        }
        _ => &problem.hint,
    };
    output::warn(&format!("under {manager} the store does not open: {}; {hint}", problem.message));
}

/// They are not written into the service's files, which others may read: a proxy's has a password.
fn warn_of_lost_variables(manager: &str) {
    let is_set =
        |name: &str| environment::is_set(name) || environment::is_set(&name.to_lowercase());
    let has_proxy = is_set("HTTPS_PROXY") || is_set("ALL_PROXY");
    for (variable, key) in [
        ("HTTPS_PROXY", "proxy"),
        ("ALL_PROXY", "proxy"),
        ("NO_PROXY", "no_proxy"),
        ("SSL_CERT_FILE", "ca_file"),
        ("SSL_CERT_DIR", "ca_file"),
    ] {
        if is_set(variable) && (has_proxy || key != "no_proxy") {
            output::warn(&format!(
                "{manager} may not pass on {variable}: set `{key}` in config.toml"
            ));
        }
    }
}

fn uninstall(manager: Manager, print: bool, out: Output) -> Result {
    let name = manager.name();
    let installed = manager.installed()?;
    if installed.is_empty() {
        let key = if print { "remove" } else { "removed" };
        return out.done(&json!({ "service": name, key: [] }), "No service is installed for you.");
    }
    if print {
        return out.show(&json!({ "service": name, "remove": installed }), || installed.join("\n"));
    }
    let ours = Manager::in_charge().map(|_| Client::new()).transpose()?;
    ours.as_ref().map(control::require_saved).transpose()?;
    manager.stop(ours.as_ref())?;
    manager.remove(&installed)?;
    for path in installed.iter().filter(|_| !out.json) {
        output::note(&format!("Removed {path}"));
    }
    out.done(
        &json!({ "service": name, "removed": installed }),
        "Sign-ins are kept, and entraclawctl starts the daemon whenever it needs it.",
    )
}
