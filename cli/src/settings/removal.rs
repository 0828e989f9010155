//! Cuts an entry out of a file's text, so that no other line moves. No I/O.

use std::ops::Range;

use toml_edit::{Document, Item};

/// `text` without the lines of `[section.name]`. `None` if its section is inline, and so shares them.
pub(super) fn without(text: &str, section: &str, name: &str) -> Option<String> {
    let document = Document::parse(text).ok()?;
    let mut spans = Vec::new();
    add_spans(document.get(section)?.as_table()?.get(name)?, &mut spans);
    spans.sort_by_key(|span| span.start);
    let mut rest = String::new();
    let mut at = 0;
    for span in spans {
        let start = text[..span.start].rfind('\n').map_or(0, |before| before + 1);
        let kept = text.get(at..start).unwrap_or_default();
        // The blank lines above it go too.
        let last_line = kept.trim_end().len();
        rest += if last_line == 0 { "" } else { &kept[..end_of_line(kept, last_line)] };
        at = at.max(end_of_line(text, span.end));
    }
    Some(rest + &text[at..])
}

fn end_of_line(text: &str, from: usize) -> usize {
    text[from..].find('\n').map_or(text.len(), |length| from + length + 1)
}

/// A table with a header runs from there to its last value, with the comments between them.
fn add_spans(item: &Item, spans: &mut Vec<Range<usize>>) {
    let Some(table) = item.as_table() else { return spans.extend(item.span()) };
    if let Some(header) = table.span().filter(|_| !table.is_implicit() && !table.is_dotted()) {
        let ends = table.get_values().into_iter().filter_map(|(_, value)| Some(value.span()?.end));
        spans.push(header.start..ends.max().unwrap_or(header.end));
    }
    table.iter().for_each(|(_, inner)| add_spans(inner, spans));
}
