//! Whether some bytes are text, and what that text is. No I/O.

use super::text;

/// The types that are not worth fetching. Graph names a type by the file's extension, and calls
/// many text files `application/octet-stream`, so for all others the bytes decide.
pub(super) fn is_never_text(media_type: &str) -> bool {
    let starts =
        ["image/", "audio/", "application/pdf", "application/zip", "application/vnd.openxml"];
    starts.iter().any(|start| media_type.starts_with(start)) && !media_type.ends_with("+xml")
}

/// Reads UTF-8, or UTF-16 with its mark, as Windows writes it. `bytes` may end within a character.
pub(super) fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = rest.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let decoded = match bytes {
        [b'%', b'P', b'D', b'F', b'-', ..] => return None,
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into(),
    };
    // Text in an older encoding has a few characters that cannot be read, and other data has many.
    let is_odd = |one: &char| {
        *one == char::REPLACEMENT_CHARACTER || one.is_control() && !one.is_whitespace()
    };
    let is_text =
        !decoded.contains('\0') && decoded.chars().filter(is_odd).count() * 8 <= bytes.len();
    is_text.then(|| text::plain(&decoded))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_told_from_other_data_by_its_bytes() {
        for (bytes, text) in [
            (&b"\xef\xbb\xbfa,b\r\n"[..], Some("a,b\n")),
            (b"\xff\xfeh\0\xe9\0", Some("hé")),
            (b"A caf\xe9 in Paris", Some("A caf\u{fffd} in Paris")),
            (b"", Some("")),
            (b"%PDF-1.7 and plain words", None),
            (b"PK\x03\x04\0\0 and plain words, and more of them, and more", None),
            (b"\x89\xf3\x81\xfe\x90", None),
        ] {
            assert_eq!(decode(bytes).as_deref(), text);
        }
    }
}
