//! `audit`: reads and follows the trail.

use std::fs::File;
use std::io;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;
use std::time::Duration;

use entraclaw_client::Client;
use entraclaw_common::audit::{AuditRecord, FILES, FLUSH_AUDIT};
use entraclaw_common::errors::denied;
use entraclaw_common::{files, time};

use crate::daemon::control::ask;
use crate::settings::environment;
use crate::terminal::audit_table::Table;
use crate::terminal::failure::Result;
use crate::terminal::output::Output;
use crate::terminal::{input, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only this agent's entries, and all that came through its gateway
    #[arg(long)]
    agent: Option<String>,
    /// Only entries since then: 90s, 15m, 2h, 7d, a date, or an RFC 3339 time
    #[arg(long, value_name = "WHEN", value_parser = since)]
    since: Option<u64>,
    /// Go on showing entries as they are written
    #[arg(short, long)]
    follow: bool,
}

fn since(text: &str) -> Result<u64, &'static str> {
    let units = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)];
    let ago = units.iter().find_map(|(unit, seconds)| {
        text.strip_suffix(*unit)?.parse::<u64>().ok()?.checked_mul(*seconds)
    });
    let then = ago.map(|ago| time::now().saturating_sub(ago)).or_else(|| time::parse_rfc3339(text));
    then.ok_or("give 90s, 15m, 2h, 7d, 2026-12-21 or 2026-12-21T09:00:00Z")
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    if environment::is_set("ENTRACLAW_URL") {
        Err(denied(
            "a gateway does not show the audit trail",
            "run this outside `entraclawctl exec`",
        ))?;
    }
    environment::require_config()?;
    // A daemon that is running has counts still to write, and knows the accounts' names.
    let client = Client::new()?;
    let _ = ask(&client, &FLUSH_AUDIT, &());
    let accounts = client.accounts().unwrap_or_default();
    let home = files::home()?;
    let [kept, older, path] = FILES.map(|name| home.join(name));
    let mut offset = 0;
    let mut records = read(&kept, &mut 0)?;
    records.extend(read(&older, &mut 0)?);
    records.extend(read(&path, &mut offset)?);
    let mut table = Table::new(accounts, args.follow);
    let any = show(records, args, &mut table, out)?;
    if !args.follow {
        if !any && !out.json {
            output::note("The audit trail has no such entries.");
        }
        return Ok(());
    }
    loop {
        std::thread::sleep(Duration::from_millis(200));
        let mut records = Vec::new();
        if path.metadata().map_or(0, |file| file.len()) < offset {
            records = read(&older, &mut std::mem::take(&mut offset))?;
        }
        records.extend(read(&path, &mut offset)?);
        show(records, args, &mut table, out)?;
    }
}

/// The whole lines from `offset` on. One that a crash cut short is passed over.
fn read(path: &Path, offset: &mut u64) -> Result<Vec<AuditRecord>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|mut file| {
        file.seek(SeekFrom::Start(*offset)).and_then(|_| file.read_to_end(&mut bytes))
    });
    if let Some(error) = read.err().filter(|error| error.kind() != io::ErrorKind::NotFound) {
        Err(input::unreadable(path, &error))?;
    }
    bytes.truncate(bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1));
    *offset += bytes.len() as u64;
    Ok(bytes
        .split(|byte| *byte == b'\n')
        .filter_map(|line| serde_json::from_slice(line).ok())
        .collect())
}

/// Prints the records that were asked for, and returns whether there were any.
fn show(
    mut records: Vec<AuditRecord>,
    args: &Args,
    table: &mut Table,
    out: Output,
) -> Result<bool> {
    records.retain(|record| {
        Some(record.time) >= args.since
            && args.agent.as_ref().is_none_or(|agent| record.entry.concerns(agent))
    });
    records.sort_by_key(|record| record.time);
    if out.json {
        records.iter().try_for_each(|record| out.show(record, String::new))?;
    } else if !records.is_empty() {
        output::write((table.lines(&records).join("\n") + "\n").as_bytes())?;
    }
    Ok(!records.is_empty())
}
