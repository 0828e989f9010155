//! `approve` on a terminal: waits for calls, and asks about each.

use std::sync::mpsc::RecvTimeoutError;
use std::thread;
use std::time::Duration;

use entraclaw_common::errors;
use entraclaw_common::wire::approvals::{Approval, Decision};

use super::{always, lasting, layout, queue, seconds};
use crate::approval::{Call, summary};
use crate::daemon::session::Session;
use crate::terminal::failure::Result;
use crate::terminal::input;
use crate::terminal::output::{self, BOLD, DIM, Paint};

const POLL: Duration = Duration::from_millis(250);
const USUAL_TIME: &str = "10m";

#[derive(Debug, PartialEq)]
enum Choice {
    Refuse,
    Once,
    For(u64),
    Always,
    ShowRaw,
}

enum Unanswered {
    TooLate,
    EndOfInput,
}

pub(super) fn watch(session: &Session) -> Result {
    queue::ids(session)?;
    output::note("Waiting for calls that need your approval. Ctrl-C ends this.");
    let mut was_unanswered = false;
    loop {
        let oldest =
            queue::ids(session)?.first().map(|id| queue::fetch(session, id)).transpose()?;
        let Some(call) = oldest.flatten() else {
            thread::sleep(POLL);
            continue;
        };
        let id = &call.approval.id;
        // An agent can swap its call while the person reads, so a `y` may be meant for the last one.
        let code = was_unanswered.then(|| id.get(..4).unwrap_or(id));
        let answer = ask(session, &call, code)?;
        was_unanswered = answer.is_err();
        let said = match answer {
            Ok(decision) => queue::unless_gone(queue::decide(session, id, &decision))?.map(|_| {
                match decision.approve {
                    true => format!("Approved{}.", lasting(&call.approval, decision.seconds)),
                    false => "Refused.".into(),
                }
            }),
            Err(Unanswered::TooLate) => None,
            Err(Unanswered::EndOfInput) => return Ok(()),
        };
        output::note(said.as_deref().unwrap_or("That call no longer waits."));
    }
}

fn ask(session: &Session, call: &Call, code: Option<&str>) -> Result<Result<Decision, Unanswered>> {
    let approval = &call.approval;
    let paint = Paint::stderr();
    output::say(&format!("\n\x07{}\n", layout(paint).decoded(call)));
    loop {
        let line = match answer(session, approval, &question(approval, code, paint))? {
            Ok(line) => line,
            Err(why) => return Ok(Err(why)),
        };
        let decided = |approve, seconds| Ok(Ok(Decision { approve, seconds }));
        match choice(&line, code) {
            Ok(Choice::Refuse) => return decided(false, None),
            Ok(Choice::Once) => return decided(true, None),
            Ok(Choice::For(seconds)) => return decided(true, Some(seconds)),
            Ok(Choice::ShowRaw) => output::say(&format!("\n{}\n", layout(paint).raw(call))),
            Ok(Choice::Always) => match write_rule(session, approval) {
                Ok(true) => return decided(true, None),
                Ok(false) => {}
                Err(failure) => failure.error.iter().for_each(|error| output::explain(error)),
            },
            Err(error) => output::explain(&error),
        }
    }
}

/// Returns whether it was written.
fn write_rule(session: &Session, call: &Approval) -> Result<bool> {
    let rule = always::show(call)?;
    let is_agreed = answer(session, call, "Write that, and approve this call? [y/N] ")?
        .is_ok_and(|line| is_yes(&line));
    if is_agreed {
        always::write(session, call, rule)?;
    }
    Ok(is_agreed)
}

fn question(call: &Approval, code: Option<&str>, paint: Paint) -> String {
    let start = code.map(|code| format!("{code} ")).unwrap_or_default();
    let others =
        format!("Or: {start}f (for {USUAL_TIME}), {start}f 2h, {start}a (always), r (show it raw)");
    let how = code
        .map_or("[y/N]".into(), |code| format!("This is a new call: type {code} to approve it."));
    format!("\nApprove {}?\n{}\n{how} ", paint.with(BOLD, &summary(call)), paint.with(DIM, &others))
}

/// What is typed after `question`, in lower case.
fn answer(
    session: &Session,
    call: &Approval,
    question: &str,
) -> Result<Result<String, Unanswered>> {
    input::discard_typed();
    output::say(question);
    let unanswered = loop {
        let typed = input::typed().recv_timeout(POLL);
        match typed {
            Ok(line) => return Ok(Ok(line.trim().to_lowercase())),
            Err(RecvTimeoutError::Disconnected) => break Unanswered::EndOfInput,
            Err(_) if !queue::ids(session)?.contains(&call.id) => break Unanswered::TooLate,
            Err(_) => {}
        }
    };
    output::say("\n");
    Ok(Err(unanswered))
}

fn is_yes(line: &str) -> bool {
    ["y", "yes"].contains(&line)
}

/// With a `code`, nothing approves unless it begins with that.
fn choice(line: &str, code: Option<&str>) -> errors::Result<Choice> {
    let words: Vec<_> = line.split_whitespace().collect();
    let words = match (&words[..], code) {
        (["r" | "raw"], _) => return Ok(Choice::ShowRaw),
        ([first], Some(code)) if *first == code => return Ok(Choice::Once),
        ([first, rest @ ..], Some(code)) if *first == code => rest,
        (_, Some(_)) => return Ok(Choice::Refuse),
        (words, None) => words,
    };
    Ok(match words {
        [word] if is_yes(word) => Choice::Once,
        ["f" | "for"] => Choice::For(seconds(USUAL_TIME)?),
        ["f" | "for", time] => Choice::For(seconds(time)?),
        ["a" | "always"] => Choice::Always,
        _ => Choice::Refuse,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn with_a_code_no_answer_meant_for_the_last_call_approves() {
        for line in ["y", "f", "f 1h", "a", "", "3f", "3fa0 no"] {
            assert_eq!(choice(line, Some("3fa0")).unwrap(), Choice::Refuse, "{line}");
        }
        let chosen =
            ["3fa0", "3fa0 f 2h", "3fa0 a", "r"].map(|line| choice(line, Some("3fa0")).unwrap());
        assert_eq!(chosen, [Choice::Once, Choice::For(7200), Choice::Always, Choice::ShowRaw]);
        assert!(choice("f 9h", None).is_err());
    }
}
