//! `approve`: shows the calls that wait for the person, and takes their word.

use std::io::{self, IsTerminal};
use std::sync::mpsc::RecvTimeoutError;
use std::thread;
use std::time::Duration;

use entraclaw_common::errors::{ErrorKind, bad_request};
use entraclaw_common::text::{excerpt, is_name};
use entraclaw_common::wire::approvals::{
    Approval, DECIDE_APPROVAL, Decision, LIST_APPROVALS, SHOW_APPROVAL,
};
use entraclaw_common::{jwt, time};
use serde_json::json;

use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::output::{self, BOLD, DIM, Output, Paint};
use crate::terminal::{input, reveal};

const POLL: Duration = Duration::from_millis(250);
const LABEL_WIDTH: usize = 9;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The call to approve. Without it, wait for calls and ask about each
    id: Option<String>,
    /// Refuse the call instead
    #[arg(long, requires = "id")]
    deny: bool,
    /// Show the calls that wait now
    #[arg(long, conflicts_with = "id")]
    list: bool,
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    let session = Session::new()?;
    match &args.id {
        Some(id) => {
            let call = decide(&session, id, !args.deny)?;
            let verb = if args.deny { "Refused" } else { "Approved" };
            out.done(
                &json!({ "id": id, "approved": !args.deny }),
                &format!("{verb} {}.", summary(&call)),
            )
        }
        None if args.list => list(&session, out),
        None if io::stdin().is_terminal() && io::stderr().is_terminal() && !out.json => {
            watch(&session)
        }
        None => Err(bad_request(
            "`approve` asks only on a terminal",
            "run `entraclawctl approve --list`, then `entraclawctl approve <ID>`",
        ))?,
    }
}

fn ids(session: &Session) -> Result<Vec<String>> {
    session.ask(LIST_APPROVALS, &())
}

/// `None` if the call has stopped waiting since it was listed.
fn unless_gone(call: Result<Approval>) -> Result<Option<Approval>> {
    match call {
        Err(failure)
            if failure.error.as_ref().is_some_and(|error| error.kind == ErrorKind::BadRequest) =>
        {
            Ok(None)
        }
        call => call.map(Some),
    }
}

fn fetch(session: &Session, id: &str) -> Result<Option<Approval>> {
    unless_gone(session.ask(SHOW_APPROVAL.of(id), &()))
}

fn decide(session: &Session, id: &str, approve: bool) -> Result<Approval> {
    if !is_name(id) {
        Err(bad_request("that is not the ID of a call", "entraclawctl approve --list"))?;
    }
    session.ask(DECIDE_APPROVAL.of(id), &Decision { approve })
}

fn list(session: &Session, out: Output) -> Result {
    let calls = ids(session)?.into_iter().filter_map(|id| fetch(session, &id).transpose());
    let calls: Vec<Approval> = calls.collect::<Result<_>>()?;
    if calls.is_empty() {
        return out.done(&json!({ "approvals": [] }), "No call waits for approval.");
    }
    out.show(&json!({ "approvals": calls }), || {
        calls.iter().map(|call| render(call, Paint::stdout())).collect::<Vec<_>>().join("\n\n")
    })
}

fn watch(session: &Session) -> Result {
    ids(session)?;
    output::note("Waiting for calls that need your approval. Ctrl-C ends this.");
    let mut was_unanswered = false;
    loop {
        let oldest = ids(session)?.first().map(|id| fetch(session, id)).transpose()?.flatten();
        let Some(call) = oldest else {
            thread::sleep(POLL);
            continue;
        };
        output::say(&format!("\n\x07{}\n", render(&call, Paint::stderr())));
        input::discard_typed();
        // An agent can swap its call while the person reads, so a `y` may be meant for the last one.
        let code = was_unanswered.then(|| call.id.get(..4).unwrap_or(&call.id));
        let how = code.map_or("[y/N]".into(), |code| {
            format!("This is a new call: type {code} to approve it.")
        });
        // Said again, since a long body has scrolled the start away.
        output::say(&format!("\nApprove {}? {how} ", Paint::stderr().with(BOLD, &summary(&call))));
        let answer = answer(session, &call.id, code)?;
        was_unanswered = matches!(answer, Answer::TooLate);
        let decided = match answer {
            Answer::Given(approve) => {
                unless_gone(decide(session, &call.id, approve))?.map(|_| approve)
            }
            Answer::TooLate => None,
            Answer::EndOfInput => return Ok(()),
        };
        output::note(match decided {
            Some(true) => "Approved.",
            Some(false) => "Refused.",
            None => "That call no longer waits.",
        });
    }
}

enum Answer {
    Given(bool),
    TooLate,
    EndOfInput,
}

/// With a `code`, nothing else approves.
fn answer(session: &Session, id: &str, code: Option<&str>) -> Result<Answer> {
    let unanswered = loop {
        let typed = input::typed().recv_timeout(POLL);
        match typed {
            Ok(line) => {
                let line = line.trim().to_lowercase();
                let approves = code.map_or(["y", "yes"].contains(&&*line), |code| line == code);
                return Ok(Answer::Given(approves));
            }
            Err(RecvTimeoutError::Disconnected) => break Answer::EndOfInput,
            Err(_) if !ids(session)?.iter().any(|waiting| waiting == id) => break Answer::TooLate,
            Err(_) => {}
        }
    };
    output::say("\n");
    Ok(unanswered)
}

fn summary(call: &Approval) -> String {
    let what = call.tool.clone().unwrap_or_else(|| format!("{} {}", call.method, call.path));
    format!("{}'s call to {}: {}", call.agent, call.api, excerpt(&reveal::visible(&what), 120))
}

/// Only our own labels begin a line, so nothing in a call can pass for one.
fn render(call: &Approval, paint: Paint) -> String {
    let columns = terminal_size::terminal_size().map_or(100, |(width, _)| usize::from(width.0));
    let width = columns.clamp(40, 120) - LABEL_WIDTH - 1;
    let mut lines = Vec::new();
    let mut add = |label: &str, texts: Vec<String>| {
        let parts = texts.iter().flat_map(|text| reveal::wrap(&reveal::visible(text), width));
        for (at, part) in parts.enumerate() {
            let label = format!("{:LABEL_WIDTH$}", if at == 0 { label } else { "" });
            lines.push(format!("{}{part}", paint.with(BOLD, &label)));
        }
    };
    let left = time::span(call.expires_at.saturating_sub(time::now()));
    add("ID", vec![format!("{}, {left} left", call.id)]);
    add("Agent", vec![format!("{}, by the rule \"{}\"", call.agent, call.rule)]);
    add("Account", vec![call.account.clone().unwrap_or_else(|| "none: it acts as itself".into())]);
    add("Call", vec![format!("{} {}", call.method, call.url)]);
    add("Tool", call.tool.iter().cloned().collect());
    add("Headers", call.headers.iter().map(|(name, value)| format!("{name}: {value}")).collect());
    let bytes = call.body_base64.as_deref().and_then(jwt::from_base64);
    let (body, about) = match (&call.body, bytes) {
        (_, Some(bytes)) => {
            (bytes.escape_ascii().to_string(), format!("{} bytes that are not text", bytes.len()))
        }
        (Some(text), _) if !text.is_empty() => (text.clone(), format!("{} bytes", text.len())),
        _ => (String::new(), "none".into()),
    };
    add("Body", vec![about]);
    if !body.is_empty() {
        let gutter = paint.with(DIM, "  | ");
        lines.extend(
            reveal::body(&body, width + LABEL_WIDTH - 4)
                .iter()
                .map(|line| format!("{gutter}{line}")),
        );
    }
    lines.join("\n")
}
