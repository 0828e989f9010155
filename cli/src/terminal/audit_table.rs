//! The audit trail, as a table. No I/O.

use entraclaw_common::audit::{AuditEntry, AuditRecord, AuditedCall};
use entraclaw_common::tenant::is_guid;
use entraclaw_common::text::{excerpt, printable};
use entraclaw_common::time;
use entraclaw_proto::Account;

/// Where there is no terminal to say.
const WIDTH: usize = 100;
const MIN_WIDTH: usize = 80;
const GAP: usize = 2;
/// The columns before WHAT, which has the rest of the line. The times stand under their date.
const TITLES: [&str; 6] = ["YYYY-MM-DD", "EVENT", "OUTCOME", "PROGRAM", "AGENT", "ACCOUNT"];
const PROGRAM: usize = 3;
/// The columns that give way, down to `MIN_NAME`, until WHAT has room for `DELETE graph 204`.
const NAMES: [usize; 3] = [PROGRAM, 4, 5];
const MIN_NAME: usize = 7;
const MIN_WHAT: usize = 17;
/// Of a WHAT that needs lines of its own. It leaves the times to stand alone.
const INDENT: usize = 12;

/// The trail within `width` columns. It may be printed in parts, as `--follow` does.
pub(crate) struct Table {
    accounts: Vec<Account>,
    width: usize,
    widths: [usize; 6],
    /// That of the last row. Before the first, the heading is still to print.
    date: Option<String>,
}

struct Row {
    date: String,
    cells: [String; 6],
    what: String,
}

impl Table {
    pub(crate) fn new(accounts: Vec<Account>, follow: bool, columns: Option<usize>) -> Self {
        // Lines that are still to come get room for the usual words.
        let widths = if follow { [10, 5, 11, 19, 12, 7] } else { TITLES.map(str::len) };
        Self { accounts, width: columns.unwrap_or(WIDTH).max(MIN_WIDTH), widths, date: None }
    }

    pub(crate) fn lines(&mut self, records: &[AuditRecord]) -> Vec<String> {
        let rows: Vec<_> = records.iter().map(|record| self.row(record)).collect();
        self.fit(&rows);
        let mut lines = Vec::new();
        for Row { date, cells, what } in rows {
            match self.date.replace(date.clone()) {
                None => {
                    let mut titles = TITLES.map(String::from);
                    titles[0] = date;
                    lines.push(self.line_up(titles) + "WHAT");
                }
                Some(last) if last != date => lines.push(date),
                Some(_) => {}
            }
            let start = self.line_up(cells);
            let letters = Vec::from_iter(what.chars());
            if self.used() + letters.len() <= self.width {
                lines.push(start + &what);
                continue;
            }
            lines.push(start.trim_end().into());
            let indented = |part| " ".repeat(INDENT) + &String::from_iter(part);
            lines.extend(letters.chunks(self.width - INDENT).map(indented));
        }
        lines
    }

    fn row(&self, AuditRecord { time, entry, count, .. }: &AuditRecord) -> Row {
        let time = time::rfc3339(*time);
        let (date, time) = time.split_once('T').unwrap_or_default();
        let repeats = if *count == 1 { String::new() } else { format!(" ×{count}") };
        let program = entry.program.as_deref().and_then(|path| path.rsplit(['/', '\\']).next());
        let cells = [
            time.into(),
            // Ours are no longer than this, but the file is anyone's to edit.
            excerpt(&entry.event, 11),
            excerpt(&entry.outcome, 20) + &repeats,
            format!("{}[{}]", program.unwrap_or("?"), entry.pid.unwrap_or_default()),
            entry.agent.as_deref().or(entry.gateway.as_deref()).unwrap_or("-").into(),
            entry.account.as_deref().map_or("-".into(), |id| self.account(id)),
        ];
        let cells = cells.map(|cell| printable(&cell).into_owned());
        Row { date: date.into(), cells, what: printable(&what(entry)).into() }
    }

    /// A user name without its domain, unless that alone tells two accounts apart.
    fn account(&self, id: &str) -> String {
        let username = match self.accounts.iter().find(|one| one.id == id) {
            Some(account) => &account.username,
            None if id.split('.').all(is_guid) => return excerpt(id, 8),
            // An agent's own user is recorded by name.
            None => id,
        };
        let short = |username: &str| username.split('@').next().unwrap_or_default().to_owned();
        let is_namesake = |other: &Account| {
            other.username != username
                && short(&other.username).eq_ignore_ascii_case(&short(username))
        };
        if self.accounts.iter().any(is_namesake) { username.into() } else { short(username) }
    }

    fn fit(&mut self, rows: &[Row]) {
        for row in rows {
            for (width, cell) in self.widths.iter_mut().zip(&row.cells) {
                *width = cell.chars().count().max(*width);
            }
        }
        while self.used() + MIN_WHAT > self.width
            && let Some(widest) = NAMES.into_iter().max_by_key(|column| self.widths[*column])
            && self.widths[widest] > MIN_NAME
        {
            self.widths[widest] -= 1;
        }
    }

    /// Where WHAT begins.
    fn used(&self) -> usize {
        self.widths.iter().map(|width| width + GAP).sum()
    }

    fn line_up(&self, mut cells: [String; 6]) -> String {
        // Half of a process ID would read as another's.
        if cells[PROGRAM].chars().count() > self.widths[PROGRAM]
            && let Some(pid) = cells[PROGRAM].rfind('[')
        {
            cells[PROGRAM].truncate(pid);
        }
        let padded = |(cell, width): (String, usize)| {
            let cell = if cell.chars().count() > width { excerpt(&cell, width - 1) } else { cell };
            format!("{cell:0$}", width + GAP)
        };
        cells.into_iter().zip(self.widths).map(padded).collect()
    }
}

fn what(entry: &AuditEntry) -> String {
    let resource = entry.resource.as_deref().map(|uri| uri.strip_prefix("https://").unwrap_or(uri));
    let call = entry.call.as_deref().filter(|_| entry.event == "call");
    let what = match (entry.detail.as_deref(), resource) {
        (Some(detail), _) if let Some(call) = call => of_call(call, detail),
        // This detail names an agent, where the others say what was done.
        (Some(detail), Some(resource)) if detail.starts_with("as ") => {
            format!("{resource} {detail}")
        }
        (detail, resource) => detail.or(resource).unwrap_or("-").into(),
    };
    match (&entry.gateway, &entry.agent) {
        (Some(served), Some(agent)) if !served.split(',').any(|name| name == agent) => {
            format!("{what}, through the gateway of {served}")
        }
        _ => what,
    }
}

/// `DELETE graph 204 /v1.0/me/messages/7`, or the tool in place of the path.
fn of_call(call: &AuditedCall, detail: &str) -> String {
    let status = call.status.map(|status| format!(" {status}")).unwrap_or_default();
    let start = format!("{} {}{status}", call.method, call.api);
    let subject =
        call.tool.as_ref().or(call.path.as_ref()).map(|it| format!(" {it}")).unwrap_or_default();
    // The rest of the detail says what was denied, or whom the caller asked to be.
    let rest = detail.strip_prefix(&start).unwrap_or_default();
    let rule = call.rule.as_ref().map(|rule| format!(" ({rule})")).unwrap_or_default();
    let rest = rest.strip_prefix(&rule).unwrap_or(rest);
    let to = match &call.recipients[..] {
        [] => String::new(),
        all => format!(" to {}", all.join(", ")),
    };
    format!("{start}{subject}{}{to}", rest.strip_prefix(&subject).unwrap_or(rest))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const SIGNED_OUT: &str =
        "0a0a0a0a-1111-2222-3333-444444444444.0b0b0b0b-1111-2222-3333-444444444444";

    fn record(changes: Value) -> AuditRecord {
        let mut record = json!({
            "time": 3600, "count": 1, "event": "token", "outcome": "ok", "pid": 4321,
            "program": "/usr/bin/python3", "agent": "reviewer", "account": "ana@contoso.com's ID",
            "resource": "https://graph.microsoft.com",
        });
        record.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        serde_json::from_value(record).unwrap()
    }

    fn table(usernames: &[&str], follow: bool) -> Table {
        let account = |name| {
            let id = format!("{name}'s ID");
            let account = json!({ "id": id, "username": name, "tenant": "t", "state": "signed_in", "default": false });
            serde_json::from_value(account).unwrap()
        };
        Table::new(usernames.iter().map(account).collect(), follow, None)
    }

    #[test]
    fn each_entry_is_a_line_under_its_date() {
        let records = [
            record(json!({ "count": 12 })),
            record(
                json!({ "outcome": "denied", "agent": null, "gateway": "triage", "detail": "as other" }),
            ),
            record(json!({ "account": "bot@contoso.com", "resource": "api://tickets" })),
            record(
                json!({ "time": 90_000, "event": "call", "account": SIGNED_OUT, "detail": "GET graph 200" }),
            ),
        ];
        assert_eq!(
            table(&["ana@contoso.com"], false).lines(&records),
            [
                "1970-01-01  EVENT  OUTCOME  PROGRAM        AGENT     ACCOUNT    WHAT",
                "01:00:00Z   token  ok ×12   python3[4321]  reviewer  ana        graph.microsoft.com",
                "01:00:00Z   token  denied   python3[4321]  triage    ana        graph.microsoft.com as other",
                "01:00:00Z   token  ok       python3[4321]  reviewer  bot        api://tickets",
                "1970-01-02",
                "01:00:00Z   call   ok       python3[4321]  reviewer  0a0a0a0a…  GET graph 200",
            ]
        );
    }

    #[test]
    fn the_longest_entry_fits_and_loses_none_of_what_was_done() {
        let long = "é".repeat(300);
        let longest = record(json!({
            "count": u64::MAX, "pid": u32::MAX, "event": long, "outcome": long, "program": long,
            "agent": long, "account": long, "detail": "#".repeat(200),
        }));
        for follow in [false, true] {
            let mut table = table(&[], follow);
            let parts = [record(json!({})), longest.clone()].map(|part| table.lines(&[part]));
            let text = parts.concat().join("\n");
            assert!(text.lines().all(|line| line.chars().count() <= WIDTH), "{text}");
            assert_eq!((text.matches('#').count(), text.matches("WHAT").count()), (200, 1));
        }
    }

    #[test]
    fn a_terminal_is_filled_and_not_overrun() {
        let call = [record(json!({ "event": "call", "detail": "#".repeat(75) }))];
        for (columns, rows) in [(80, 4), (140, 2)] {
            let lines = Table::new(Vec::new(), false, Some(columns)).lines(&call);
            assert!(lines.iter().all(|line| line.chars().count() <= columns), "{lines:#?}");
            assert_eq!(lines.len(), rows, "{lines:#?}");
        }
    }

    #[test]
    fn nothing_is_shortened_into_someone_else() {
        let entry = json!({ "outcome": "interaction_required", "program": "a-long-name", "pid": 1234567, "gateway": "triage", "agent": "bot" });
        let mut table = table(&["ana@contoso.com", "Ana@fabrikam.com"], false);
        let text = table.lines(&[record(entry)]).join("\n");
        for part in ["a-long-name  ", "ana@contoso.com", "through the gateway of triage"] {
            assert!(text.contains(part), "{text}");
        }
    }
}
