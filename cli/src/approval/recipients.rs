//! Whom a call reaches, as lines under our own labels.

use entraclaw_common::text::count;
use entraclaw_common::wire::approvals::{Reached, Reading};

use crate::terminal::reveal;

pub(super) struct Line {
    pub(super) label: String,
    pub(super) text: String,
    /// Whether it is what the person must not miss.
    pub(super) is_alarming: bool,
}

/// The marks come first, so that no address can push them away or pass for one.
fn line(one: &Reached) -> Line {
    let is_bcc = one.field == "Bcc";
    let marks = [(one.is_outsider, "OUTSIDER "), (is_bcc, "HIDDEN ")];
    let marks: String = marks.into_iter().filter(|(is, _)| *is).map(|(_, mark)| mark).collect();
    // A letter of another script could pass for one of a colleague's address.
    let spelled = |it: char| {
        if it.is_ascii_graphic() { it.to_string() } else { it.escape_unicode().to_string() }
    };
    let address: String = one.address.chars().map(spelled).collect();
    Line {
        label: one.field.clone(),
        text: marks + &address,
        is_alarming: one.is_outsider || is_bcc,
    }
}

fn doubt(reading: &Reading) -> Option<Line> {
    let text = format!("It may reach OTHERS: {}", reading.doubt.as_ref()?);
    Some(Line { label: "Warning".into(), text, is_alarming: true })
}

pub(super) fn all(reading: &Reading) -> Vec<Line> {
    let mut recipients: Vec<_> = reading.recipients.iter().collect();
    recipients
        .sort_by_key(|one| ["To", "Cc", "Bcc"].iter().position(|it| *it == one.field).unwrap_or(3));
    recipients.into_iter().map(line).chain(doubt(reading)).collect()
}

/// For the foot of the screen: at most `rows` recipients, each cut to `width`. Those who matter most
/// come last, and are the last to be left out.
pub(super) fn last(reading: &Reading, rows: usize, width: usize) -> Vec<Line> {
    let mut recipients: Vec<_> = reading.recipients.iter().collect();
    recipients.sort_by_key(|one| (one.is_outsider, one.field == "Bcc", one.field != "To"));
    let (left_out, shown) = recipients.split_at(recipients.len().saturating_sub(rows));
    let outsiders = left_out.iter().filter(|one| one.is_outsider).count() as u64;
    let rest = (!left_out.is_empty()).then(|| Line {
        label: "Others".into(),
        text: format!(
            "{} more, listed above, with {}",
            left_out.len(),
            count(outsiders, "outsider")
        ),
        is_alarming: outsiders > 0,
    });
    let cut = |mut line: Line| {
        // The end of an address says where it goes.
        if let Some(over @ 1..) = line.text.len().checked_sub(width) {
            let start = width / 3;
            line.text.replace_range(start..start + over + 3, "...");
        }
        line
    };
    // It may quote the agent, and stands in full above.
    let doubt =
        doubt(reading).map(|line| match reveal::wrap(&reveal::visible(&line.text), width).len() {
            ..=2 => line,
            _ => Line { text: "It may reach OTHERS: see the warning above".into(), ..line },
        });
    rest.into_iter().chain(shown.iter().map(|one| cut(line(one)))).chain(doubt).collect()
}
