//! Text on its way to a terminal, a log, a shell or a web page.

use std::borrow::Cow;

/// `text` with nothing that could move a cursor, reorder a line or begin a new one.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe = |character: char| {
        character.is_control()
            || matches!(character, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if text.contains(is_unsafe) { text.replace(is_unsafe, " ").into() } else { text.into() }
}

/// Someone else's text, made fit to quote in a message: printable, and at most `limit` characters.
pub fn excerpt(text: &str, limit: usize) -> String {
    match text.char_indices().nth(limit) {
        Some((end, _)) => format!("{}…", printable(&text[..end])),
        None => printable(text).into_owned(),
    }
}

/// `word` as one argument for a POSIX shell.
pub fn shell_quote(word: &str) -> Cow<'_, str> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./:@=+".contains(&byte);
    if !word.is_empty() && word.bytes().all(is_plain) {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r"'\''")).into()
}

/// ` --flag value`, to add to a command in a hint.
pub fn shell_option(flag: &str, value: &str) -> String {
    let joint = if value.starts_with('-') { '=' } else { ' ' };
    format!(" --{flag}{joint}{}", shell_quote(value))
}

pub fn escape_markup(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(text.to_owned(), |text, (raw, entity)| text.replace(*raw, entity))
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// `1 token`, `2 tokens`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_line_breaks_are_not_printable() {
        assert_eq!(printable("a\x1b[2J\nb\u{202e}c\u{9b}"), "a [2J b c ");
    }

    #[test]
    fn an_excerpt_is_printable_and_cut_by_characters() {
        let excerpts = ["abc", "abcd", "ééé", "a\nb", "\x7f"].map(|text| excerpt(text, 3));
        assert_eq!(excerpts, ["abc", "abc…", "ééé", "a b", " "]);
    }

    #[test]
    fn a_quoted_word_cannot_end_its_quotes() {
        assert_eq!(shell_quote("a';$(b)"), r"'a'\'';$(b)'");
        assert_eq!(shell_quote("api://x/.default"), "api://x/.default");
    }
}
