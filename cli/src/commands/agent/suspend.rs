//! `agent suspend` and `agent resume`.

use std::path::Path;

use entraclaw_client::{Client, Error as ClientError};
use entraclaw_common::errors::{self, ErrorKind, bad_request};
use entraclaw_common::report::STATUS;
use entraclaw_common::suspended::{FILE, Suspended};
use entraclaw_common::text::{self, count, excerpt};
use entraclaw_common::wire::agents::{SUSPEND, Suspension, Suspensions};
use entraclaw_common::{files, time};
use serde_json::json;

use crate::daemon::control::{ask, require_in_reach};
use crate::settings::{config_file, environment};
use crate::terminal::failure::{Failure, Result};
use crate::terminal::output::{self, Output};

/// The longest that Entra lets a token live by default, and with continuous access evaluation.
const USUAL_LIFETIME: u64 = 90 * 60;
const LONGEST_LIFETIME: u64 = 28 * 3600;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An entry of [agents]
    #[arg(required_unless_present = "all")]
    name: Option<String>,
    /// Every agent, those that are added later included
    #[arg(long, conflicts_with = "name")]
    all: bool,
}

pub(super) fn run(args: &Args, suspended: bool, out: Output) -> Result {
    environment::refuse_gateway("an agent cannot be suspended or resumed through a gateway")?;
    let client = Client::new()?;
    if let Some(name) = &args.name {
        check_name(&client, name)?;
    }
    let request = Suspension { agent: args.name.clone(), suspended };
    let done = match ask(&client, &SUSPEND, &request) {
        Ok(done) => done,
        Err(error) if matches!(error.kind(), Some(ErrorKind::Denied | ErrorKind::Unavailable)) => {
            Err(error)?
        }
        Err(_) => without_daemon(&client, &request)?,
    };
    let who = args.name.as_ref().map_or("Every agent".into(), |name| format!("Agent `{name}`"));
    let mut value =
        json!({ "agent": args.name, "suspended": suspended, "saved": done.unsaved.is_none() });
    if suspended {
        value["calls_ended"] = done.calls_ended.into();
        value["tokens_until"] = done.tokens_until.into();
        let ended = (done.calls_ended > 0)
            .then(|| format!(", and {} ended", count(done.calls_ended, "open call")));
        out.done(&value, &format!("{who} is suspended{}.", ended.unwrap_or_default()))?;
        about_tokens(&done, time::now()).iter().for_each(|line| output::note(line));
        output::note(&format!(
            "To undo this: entraclawctl agent resume {}",
            args.name.as_deref().unwrap_or("--all")
        ));
    } else {
        out.done(&value, &format!("{who} may go on."))?;
    }
    if let Some(error) = done.unsaved {
        output::warn(&format!("this will not outlast a restart of the daemon: {error}"));
    }
    Ok(())
}

/// A misspelt name must not look like an agent that was stopped. If config.toml cannot be read, any
/// name will do.
fn check_name(client: &Client, name: &str) -> Result {
    if !text::is_name(name) {
        Err(bad_request("that is not the name of an agent", "`entraclawctl agents` lists them"))?;
    }
    let in_file = config_file::agent_names();
    let saved = files::home().and_then(|home| Suspended::load(&home));
    let is_listed = matches!(saved, Ok(Suspended::Agents(names)) if names.contains(name));
    if is_listed || in_file.iter().flatten().any(|known| known == name) {
        return Ok(());
    }
    let in_force = ask(client, &STATUS, &()).map(|report| report.agents).unwrap_or_default();
    if in_force.iter().any(|agent| agent.name == name) {
        return Ok(());
    }
    let Some(names) = in_file else {
        output::warn("config.toml cannot be read, so check that the name is spelled right.");
        return Ok(());
    };
    let hint = format!("use --all, or one of: {}", excerpt(&names.join(", "), 300));
    Err(bad_request(format!("config.toml has no [agents.{name}], so nothing was done"), hint))?
}

/// Writes the file that a daemon reads as it starts.
fn without_daemon(client: &Client, request: &Suspension) -> Result<Suspensions> {
    let home = files::home()?;
    if !home.is_dir() {
        environment::require_config()?;
    }
    save(&home, request)?;
    require_in_reach(client)
        .inspect_err(|_| output::note("This is saved, but does not hold yet."))?;
    // One may have started meanwhile, and read the file too soon.
    let failure = match ask(client, &SUSPEND, request) {
        Ok(done) => return Ok(done),
        // One that waits for its config.toml to be mended has yet to read the file.
        Err(error) if error.is_not_running() || error.kind() == Some(ErrorKind::Misconfigured) => {
            return Ok(Suspensions { unknown_before: Some(time::now()), ..Suspensions::default() });
        }
        Err(ClientError::Daemon(_)) => "is older than this command",
        Err(_) => "does not answer",
    };
    Err(Failure::unreachable(
        format!("this is saved, but does not hold yet: the daemon that is running {failure}"),
        "entraclawctl stop",
    ))
}

fn save(home: &Path, request: &Suspension) -> errors::Result<()> {
    // Two of these commands at once must not lose either's agent.
    let lock = files::private().open(files::with_suffix(&home.join(FILE), ".lock"));
    let _locked = lock.and_then(|lock| lock.lock().map(|()| lock));
    let mut suspended = Suspended::load(home).unwrap_or_else(|_| Suspended::all());
    suspended.set(request.agent.as_deref(), request.suspended);
    suspended.save(home).map_err(|mut error| {
        error.message =
            format!("the daemon is not running, and would start as it was: {}", error.message);
        error
    })
}

/// Entra has no way to take an access token back.
fn about_tokens(done: &Suspensions, now: u64) -> Vec<String> {
    let known = done.tokens_until.map(|until| {
        format!(
            "Tokens already handed out stay good until {} ({} from now).",
            time::rfc3339(until),
            time::span(until.saturating_sub(now))
        )
    });
    let unknown = done.unknown_before.filter(|then| then + LONGEST_LIFETIME > now).map(|then| {
        format!(
            "Any token that an earlier daemon handed out ends by {} as a rule, or by {} if it is for continuous access evaluation.",
            time::rfc3339(then + USUAL_LIFETIME),
            time::rfc3339(then + LONGEST_LIFETIME)
        )
    });
    let lines: Vec<_> = known.into_iter().chain(unknown).collect();
    if lines.is_empty() {
        vec!["The suspension leaves no working token behind.".into()]
    } else {
        lines
    }
}
