//! `audit`: shows and follows the trail.

use std::time::{Duration, Instant};

use entraclaw_client::Client;
use entraclaw_common::audit::{AuditRecord, FLUSH_AUDIT, Unwritten};
use entraclaw_common::errors::bad_request;
use entraclaw_common::text::{count, excerpt};
use entraclaw_common::{files, time, trail};

use crate::daemon::control::ask;
use crate::settings::{config_file, environment};
use crate::terminal::audit_table::Table;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;
use crate::terminal::{input, output};
use crate::trail::{Follower, Query, search};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only this agent's entries, and all that came through its gateway
    #[arg(long)]
    agent: Option<String>,
    /// Only entries since then: 90s, 15m, 2h, 7d, a date, or an RFC 3339 time
    #[arg(long, value_name = "WHEN", value_parser = since)]
    since: Option<u64>,
    /// Only entries until then, in the same forms. A date counts to its end, in UTC
    #[arg(long, value_name = "WHEN", value_parser = until, conflicts_with = "follow")]
    until: Option<u64>,
    /// Only calls that change something, or were meant to
    #[arg(long)]
    changes: bool,
    /// Go on showing entries as they are written
    #[arg(short, long)]
    follow: bool,
}

fn since(text: &str) -> Result<u64, &'static str> {
    let ago = time::parse_span(text).map(|ago| time::now().saturating_sub(ago));
    ago.or_else(|| time::parse_rfc3339(text))
        .ok_or("give 90s, 15m, 2h, 7d, 2026-12-21 or 2026-12-21T09:00:00Z")
}

fn until(text: &str) -> Result<u64, &'static str> {
    time::parse_rfc3339(&format!("{text}T23:59:59Z")).map_or_else(|| since(text), Ok)
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    environment::refuse_gateway("a gateway does not show the audit trail")?;
    environment::require_config()?;
    let times = args.since.unwrap_or(0)..=args.until.unwrap_or(u64::MAX);
    if times.is_empty() {
        Err(bad_request(
            "--until is before --since",
            "swap them: `--since 2h --until 1h` is an hour",
        ))?;
    }
    let query = Query { agent: args.agent.clone(), times, changes: args.changes };
    // A daemon that is running has counts still to write, and knows the accounts' names.
    let client = Client::new()?;
    let unwritten = ask(&client, &FLUSH_AUDIT, &()).unwrap_or_default();
    let accounts = if out.json { Vec::new() } else { client.accounts().unwrap_or_default() };
    let home = files::home()?;
    let mut found = search(&home, &query)?;
    let columns =
        terminal_size::terminal_size_of(std::io::stdout()).map(|(width, _)| width.0.into());
    let mut table = Table::new(accounts, args.follow, columns);
    found.records().try_for_each(|records| show(&records, &mut table, out))?;

    let is_unknown =
        |agent: &&String| config_file::agent_names().is_some_and(|all| !all.contains(agent));
    match args.agent.as_ref().filter(|_| found.is_empty()).filter(is_unknown) {
        Some(agent) => output::warn(&format!(
            "config.toml has no agent `{}`, and no such entry names one. `entraclawctl agents` lists them.",
            excerpt(agent, 64)
        )),
        None if found.is_empty() && !args.follow && !out.json => {
            output::note("The audit trail has no such entries.")
        }
        None => {}
    }
    if found.damaged > 0 {
        output::warn(&format!(
            "skipped {} that cannot be read.",
            count(found.damaged, "cut or damaged line")
        ));
    }
    if let Unwritten { lines, problem: Some(problem) } = unwritten {
        output::warn(&format!(
            "the trail is missing {}, and agents' changes are refused: {problem}",
            count(lines, "line")
        ));
    }
    for (lines, _) in trail::lost(&home).unwrap_or_default() {
        output::warn(&format!(
            "the trail is missing {}, which the daemon could not write before it stopped.",
            count(lines, "line")
        ));
    }

    if args.follow {
        let path = home.join(trail::CURRENT);
        let mut follower = Follower::new(path.clone(), found.current.take());
        loop {
            std::thread::sleep(Duration::from_millis(200));
            let records = follower.next(&query, Instant::now());
            show(&records.map_err(|error| input::unreadable(&path, &error))?, &mut table, out)?;
        }
    }
    Ok(())
}

fn show(records: &[AuditRecord], table: &mut Table, out: Output) -> Result {
    let lines = match out.json {
        true => records.iter().filter_map(|record| serde_json::to_string(record).ok()).collect(),
        false => table.lines(records),
    };
    output::write(lines.into_iter().map(|line| line + "\n").collect::<String>().as_bytes())
}
