//! Text on its way in from files, and on its way out to terminals, logs and shells.

use std::borrow::Cow;

use zeroize::Zeroizing;

pub use super::hex::hex;
use super::secret::Secret;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and ends its lines with `\n`.
/// The error is the number of the first line that is neither.
pub fn decode(bytes: &[u8]) -> Result<Zeroizing<String>, usize> {
    let text = Zeroizing::new(match bytes {
        // Without a mark, UTF-16 shows in the zero half of its first character.
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => match str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(error) => return Err(line_at(bytes, error.valid_up_to())),
        },
    });
    // A file that has been through a conversion to CRLF twice has CR CR LF.
    let text = Zeroizing::new(text.trim_start_matches('\u{feff}').replace("\r\r\n", "\n"));
    let text = Zeroizing::new(text.replace("\r\n", "\n"));
    Ok(Zeroizing::new(text.replace('\r', "\n")))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    let mut text = String::with_capacity(bytes.len());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| line_at(text.as_bytes(), text.len()))?);
    }
    if rest.is_empty() { Ok(text) } else { Err(line_at(text.as_bytes(), text.len())) }
}

/// The line, counted from 1, that holds byte `offset`.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    text.iter().take(offset).filter(|byte| **byte == b'\n').count() + 1
}

/// A secret or token as it was saved, without the space around it.
pub fn decode_secret(bytes: &[u8]) -> Option<Secret> {
    Some(decode(bytes).ok()?.trim().into())
}

/// A password as it was saved. Its spaces may count, so only line ends are dropped.
pub fn decode_password(bytes: &[u8]) -> Option<Secret> {
    Some(decode(bytes).ok()?.trim_matches('\n').into())
}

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

/// Whether `name` may name an app, agent or API. Such names go into paths and headers unescaped.
pub fn is_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    name.len() <= 64
        && name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(is_plain)
}

pub const NAME_HINT: &str =
    "use up to 64 letters, digits, `-`, `_` and `.`, and begin with a letter or digit";

/// `1 token`, `2 tokens`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_from_any_editor_read_alike() {
        let wide = |text: &str, unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(unit).collect()
        };
        for bytes in [
            "\u{feff}a = é\r\n".into(),
            "a = é\r".into(),
            "a = é\r\r\n".into(),
            wide("\u{feff}a = é\r\n", u16::to_le_bytes),
            wide("\u{feff}a = é\n", u16::to_be_bytes),
            wide("a = é\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&bytes).unwrap().as_str(), "a = é\n", "{bytes:?}");
        }
        assert_eq!(decode(b"a\n# caf\xe9\n"), Err(2));
    }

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
