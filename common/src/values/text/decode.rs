//! Text as people save it: in any encoding, with any line ends.

use zeroize::Zeroizing;

use crate::values::secret::Secret;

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
}
