//! The lines of a call that waits. Only our own labels begin a line, and the agent's text stands
//! behind a bar, so nothing in a call can pass for one of our lines.

use entraclaw_common::text::excerpt;
use entraclaw_common::time;
use entraclaw_common::wire::approvals::{Approval, Form};

use super::preview::Preview;
use super::{Call, recipients};
use crate::terminal::output::{BAD, BOLD, DIM, Paint};
use crate::terminal::reveal;

const LABEL_WIDTH: usize = 10;
const BAR: &str = "  | ";
/// The rows that the question and a warning may take, below the recipients.
const QUESTION_ROWS: usize = 13;

pub(crate) struct Layout {
    pub(crate) columns: usize,
    pub(crate) rows: usize,
    pub(crate) paint: Paint,
    pub(crate) now: u64,
}

pub(crate) fn summary(call: &Approval) -> String {
    let what = call.tool.clone().unwrap_or_else(|| format!("{} {}", call.method, call.path));
    let what = reveal::visible(&what);
    // A long ID comes before the action, which is what matters.
    let what = match what.rsplit_once('/').filter(|_| what.len() > 90) {
        Some((start, action)) => format!("{}/{}", excerpt(start, 50), excerpt(action, 40)),
        None => excerpt(&what, 90),
    };
    format!("{}'s call to {}: {what}", call.agent, call.api)
}

impl Layout {
    /// A mail as a mail, and likewise the other forms that we know. Any other call is shown raw.
    pub(crate) fn decoded(&self, call: &Call) -> String {
        let mut page = self.begin(&call.approval);
        page.recipients(call.approval.reading.iter().flat_map(recipients::all));
        let stored = call.stored_preview();
        let reaches_no_one =
            call.approval.reading.iter().all(|it| it.recipients.is_empty() && it.doubt.is_none());
        if stored.is_none() && is_mail_action(&call.approval, "forward") {
            page.alarm("Warning", "The message that it forwards could not be read from Graph.");
        }
        match call.preview() {
            // It has nothing of what its path would lead one to expect.
            Some(Ok(preview))
                if reaches_no_one
                    && preview.subject.is_none()
                    && preview.texts.is_empty()
                    && stored.is_none() =>
            {
                page.raw(call)
            }
            Some(Ok(preview)) => {
                if let Some(stored) = stored {
                    page.add("Stored", &[stored_title(&call.approval).into()]);
                    page.preview(&stored);
                    page.add(
                        "Request",
                        &Vec::from_iter(
                            (!preview.is_empty()).then(|| "what this call adds or changes:".into()),
                        ),
                    );
                }
                page.preview(&preview);
                // What caused the doubt may be in a part that the preview leaves out.
                if call.approval.reading.iter().any(|it| it.doubt.is_some())
                    && !call.body.is_empty()
                {
                    page.raw(call);
                }
            }
            Some(Err(why)) => {
                page.alarm(
                    "Warning",
                    &format!("This cannot be decoded, since {why}. It is shown raw."),
                );
                page.raw(call);
            }
            None => page.raw(call),
        }
        page.finish(&call.approval)
    }

    pub(crate) fn raw(&self, call: &Call) -> String {
        let mut page = self.begin(&call.approval);
        page.recipients(call.approval.reading.iter().flat_map(recipients::all));
        page.raw(call);
        page.finish(&call.approval)
    }

    fn begin(&self, call: &Approval) -> Page<'_> {
        let mut page = Page { layout: self, lines: Vec::new() };
        let left = time::span(call.expires_at.saturating_sub(self.now));
        page.add("ID", &[format!("{}, {left} left", call.id)]);
        page.add("Agent", &[format!("{}, by the rule \"{}\"", call.agent, call.rule)]);
        page.add(
            "Account",
            &[call
                .account
                .clone()
                .unwrap_or_else(|| "none: the API sees an app, or its own key".into())],
        );
        page.add("Call", &[format!("{} {}", call.method, call.url)]);
        page.add("Tool", call.tool.as_slice());
        page
    }
}

fn stored_title(call: &Approval) -> &'static str {
    match call.reading.as_ref().map(|reading| reading.form) {
        Some(Form::Sharing) => "what it shares:",
        Some(Form::Event) => "the event, as it is now:",
        _ if is_mail_action(call, "send") => "the draft that it sends:",
        _ => "the original message:",
    }
}

fn is_mail_action(call: &Approval, action: &str) -> bool {
    call.reading.as_ref().is_some_and(|reading| reading.form == Form::Mail)
        && call.path.to_ascii_lowercase().trim_end_matches(['/', '(', ')']).ends_with(action)
}

struct Page<'a> {
    layout: &'a Layout,
    lines: Vec<String>,
}

impl Page<'_> {
    fn width(&self) -> usize {
        self.layout.columns.clamp(40, 120) - LABEL_WIDTH - 1
    }

    fn add(&mut self, label: &str, texts: &[String]) {
        self.add_styled(label, texts, false);
    }

    fn alarm(&mut self, label: &str, text: &str) {
        self.add_styled(label, &[text.into()], true);
    }

    fn add_styled(&mut self, label: &str, texts: &[String], is_alarming: bool) {
        let paint = self.layout.paint;
        let width = self.width();
        let parts = texts.iter().flat_map(|text| reveal::wrap(&reveal::visible(text), width));
        for (at, part) in parts.enumerate() {
            let label = format!("{:LABEL_WIDTH$}", if at == 0 { label } else { "" });
            let part = if is_alarming { paint.with(BAD, &part) } else { part };
            self.lines.push(paint.with(BOLD, &label) + &part);
        }
    }

    fn recipients(&mut self, lines: impl IntoIterator<Item = recipients::Line>) {
        for line in lines {
            self.add_styled(&line.label, &[line.text], line.is_alarming);
        }
    }

    fn quote(&mut self, lines: impl IntoIterator<Item = String>) {
        let bar = self.layout.paint.with(DIM, BAR);
        self.lines.extend(lines.into_iter().map(|line| format!("{bar}{line}")));
    }

    fn quoted_width(&self) -> usize {
        self.width() + LABEL_WIDTH - BAR.len()
    }

    fn preview(&mut self, preview: &Preview) {
        self.add("Subject", preview.subject.as_slice());
        for (label, fact) in &preview.facts {
            self.add(label, std::slice::from_ref(fact));
        }
        let width = self.quoted_width();
        for text in preview.texts.iter().filter(|text| !text.trim().is_empty()) {
            self.add("Text", &[String::new()]);
            let mut lines: Vec<_> = text.trim().lines().map(str::trim_end).collect();
            lines.dedup_by(|line, before| line.is_empty() && before.is_empty());
            self.quote(
                lines.into_iter().flat_map(|line| reveal::wrap(&reveal::visible(line), width)),
            );
        }
    }

    fn raw(&mut self, call: &Call) {
        let headers = call.approval.headers.iter().map(|(name, value)| format!("{name}: {value}"));
        self.add("Headers", &headers.collect::<Vec<_>>());
        let length = call.body.len();
        let (body, about) = match str::from_utf8(&call.body) {
            Ok("") => return self.add("Body", &["none".into()]),
            Ok(text) => (text.into(), format!("{length} bytes")),
            Err(_) => {
                (call.body.escape_ascii().to_string(), format!("{length} bytes that are not text"))
            }
        };
        self.add("Body", &[about]);
        self.quote(reveal::body(&body, self.quoted_width()));
    }

    /// The recipients come again last, since a long text has scrolled the start away.
    fn finish(mut self, call: &Approval) -> String {
        let rows = self.layout.rows.saturating_sub(QUESTION_ROWS).max(3);
        let last =
            call.reading.iter().flat_map(|reading| recipients::last(reading, rows, self.width()));
        let last: Vec<_> = last.collect();
        if !last.is_empty() {
            self.lines.push(String::new());
            self.recipients(last);
        }
        self.lines.join("\n")
    }
}
