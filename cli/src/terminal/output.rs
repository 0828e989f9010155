//! What the command prints: results on stdout, all else on stderr, colour only on a terminal.

use std::io;
use std::io::{IsTerminal, Write};

use anstyle::{AnsiColor, Style};
use entraclaw_common::errors;
use entraclaw_common::errors::{Error, internal};
use entraclaw_common::text::printable;
use entraclaw_common::wire::network::NetworkMode;
use entraclaw_proto::{Account, AccountState};
use serde::Serialize;

use super::failure::{Failure, Result};

pub(crate) const BOLD: Style = Style::new().bold();
pub(crate) const DIM: Style = Style::new().dimmed();
pub(crate) const GOOD: Style = AnsiColor::Green.on_default();
pub(crate) const WARN: Style = AnsiColor::Yellow.on_default();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();

#[derive(Clone, Copy)]
pub(crate) struct Output {
    pub(crate) json: bool,
}

impl Output {
    /// Prints `value` under `--json`, else `text`.
    pub(crate) fn show(self, value: &impl Serialize, text: impl FnOnce() -> String) -> Result {
        let text = match self.json {
            true => serde_json::to_string(value).map_err(|error| internal(error.to_string()))?,
            false => text(),
        };
        if text.is_empty() { Ok(()) } else { write((text + "\n").as_bytes()) }
    }

    /// For a command with no result: prints `value` under `--json`, else tells the person.
    pub(crate) fn done(self, value: &impl Serialize, message: &str) -> Result {
        self.show(value, || {
            note(message);
            String::new()
        })
    }

    pub(crate) fn end(self, result: Result) -> u8 {
        result.map_or_else(|failure| self.fail(&failure), |()| 0)
    }

    pub(crate) fn fail(self, failure: &Failure) -> u8 {
        if let Some(error) = &failure.error {
            let _ = self.show(&serde_json::json!({ "error": error }), || {
                explain(error);
                String::new()
            });
        }
        failure.code
    }
}

/// Tells the person what went wrong, and what to do.
pub(crate) fn explain(error: &Error) {
    let paint = Paint::stderr();
    let mut text = format!("{} {}\n", paint.with(BAD, "error:"), printable(&error.message));
    if let Some(id) = &error.correlation_id {
        text += &format!("{}\n", paint.with(DIM, &format!("correlation ID: {id}")));
    }
    let wait =
        error.retry_after.map(|seconds| format!(" (not before {seconds} s)")).unwrap_or_default();
    say(&format!("{text}{} {}{wait}\n", paint.with(BOLD, "next:"), printable(&error.hint)));
}

/// A reader who has gone, as `head` does, is no failure to report.
pub(crate) fn write(bytes: &[u8]) -> Result {
    let mut stdout = io::stdout().lock();
    stdout.write_all(bytes).and_then(|()| stdout.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::silent(141),
        _ => errors::misconfigured(
            format!("cannot write the result: {error}"),
            "check where stdout goes",
        )
        .into(),
    })
}

/// Writes to stderr as it is. Anyone else's text in it must have been made printable.
pub(crate) fn say(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

pub(crate) fn note(message: &str) {
    say(&format!("{}\n", printable(message)));
}

pub(crate) fn warn(message: &str) {
    say(&format!("{} {}\n", Paint::stderr().with(WARN, "warning:"), printable(message)));
}

/// Styles text for one stream, and makes it printable.
#[derive(Clone, Copy)]
pub(crate) struct Paint(bool);

impl Paint {
    pub(crate) fn stdout() -> Self {
        Self(is_screen(&io::stdout()) && !anstyle_query::no_color())
    }

    pub(crate) fn stderr() -> Self {
        Self(is_screen(&io::stderr()) && !anstyle_query::no_color())
    }

    pub(crate) fn with(self, style: Style, text: &str) -> String {
        let text = printable(text);
        if self.0 { format!("{style}{text}{style:#}") } else { text.into() }
    }
}

/// Whether the stream is a terminal that takes escape sequences.
pub(crate) fn is_screen(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && anstyle_query::windows::enable_ansi_colors()
            .unwrap_or_else(anstyle_query::term_supports_color)
}

/// What follows "the network is".
pub(crate) fn network(mode: NetworkMode) -> &'static str {
    match mode {
        NetworkMode::Open => "open: it can reach any host",
        NetworkMode::Proxied => "proxied: a program that ignores its proxy can reach any host",
        NetworkMode::Closed => "closed: under `exec` it reaches only its APIs and `allow_hosts`",
    }
}

pub(crate) fn account_state(account: &Account) -> String {
    let words =
        |state| if state == AccountState::SignedIn { "signed in" } else { "must sign in again" };
    let shared = (!account.is_for_agents_only()).then(|| words(account.state).to_owned());
    let own = account.sign_ins.iter().filter(|one| !one.agents.is_empty());
    let own = own.map(|one| format!("{} for {}", words(one.state), one.agents.join(" and ")));
    let default = account.default.then(|| "default".into());
    shared.into_iter().chain(own).chain(default).collect::<Vec<_>>().join(", ")
}

/// Rows of printable cells, lined up in columns.
pub(crate) fn columns<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> Vec<String> {
    let rows: Vec<_> =
        rows.into_iter().map(|row| row.map(|cell| printable(&cell).into_owned())).collect();
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or_default()
    };
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

/// Lines under labels, as `status` and `inspect` print them.
pub(crate) struct Sheet {
    pub(crate) paint: Paint,
    lines: Vec<String>,
}

impl Sheet {
    pub(crate) fn new() -> Self {
        Self { paint: Paint::stdout(), lines: Vec::new() }
    }

    /// `lines` are painted or printable already.
    pub(crate) fn add(&mut self, label: &str, lines: impl IntoIterator<Item = String>) {
        for (at, line) in lines.into_iter().enumerate() {
            let label = self.paint.with(BOLD, &format!("{:<10}", if at == 0 { label } else { "" }));
            self.lines.push(format!("{label} {line}"));
        }
    }

    pub(crate) fn text(&mut self, label: &str, text: &str) {
        self.add(label, [printable(text).into_owned()]);
    }

    pub(crate) fn finish(self) -> String {
        self.lines.join("\n")
    }
}
