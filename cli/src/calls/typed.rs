//! Encodes what a person means as text in a typed path or query, and a server would not. No I/O.

/// What is percent-encoded already stays as it is.
pub(super) fn encode(typed: &str) -> String {
    let text = encode_arguments(&encode_stray_percents(typed));
    match text.split_once('?') {
        Some((path, query)) => format!("{path}?{}", encode_query(query)),
        None => text,
    }
}

/// A `?` inside the quotes of `search(q='…')` does not begin the query.
fn encode_arguments(text: &str) -> String {
    let mut encoded = String::new();
    let mut rest = text;
    while let Some(at) = rest.find(['?', '\'']).filter(|at| rest[*at..].starts_with('\'')) {
        let (before, from) = rest.split_at(at);
        let is_argument = |quoted: &&str| {
            before.ends_with(['(', '=']) && from[quoted.len()..].starts_with([')', ','])
        };
        let piece = quoted(from).filter(is_argument).unwrap_or("'");
        encoded.extend([before, &piece.replace('?', "%3F")]);
        rest = &from[piece.len()..];
    }
    encoded + rest
}

pub(super) fn encode_stray_percents(text: &str) -> String {
    let mut encoded = String::new();
    for (at, letter) in text.char_indices() {
        encoded.push(letter);
        if letter == '%' && !begins_with(&text.as_bytes()[at..], "%xx") {
            encoded += "25";
        }
    }
    encoded
}

fn encode_query(query: &str) -> String {
    let mut encoded = String::new();
    let mut rest = query;
    while let Some(letter) = rest.chars().next() {
        let quoted = quoted(rest).filter(|_| !ends_in_word(&encoded));
        let piece = quoted.unwrap_or(&rest[..letter.len_utf8()]);
        encoded += &match quoted {
            // Whoever writes `eq+'a+b'` spells spaces that way.
            Some(_) if encoded.ends_with('+') => piece.replace('&', "%26"),
            Some(_) => piece.replace('&', "%26").replace('+', "%2B"),
            None if is_time_zone(&encoded, rest) => "%2B".into(),
            None => piece.into(),
        };
        rest = &rest[piece.len()..];
    }
    encoded
}

/// The string in quotes that `text` begins with. OData doubles a `'` in one, and KQL writes `\"`.
fn quoted(text: &str) -> Option<&str> {
    let bytes = text.as_bytes();
    let quote = *bytes.first().filter(|first| b"'\"".contains(first))?;
    let escaped = if quote == b'"' { b"\\\"" } else { b"''" };
    let mut at = 1;
    loop {
        if bytes[at..].starts_with(escaped) {
            at += 2;
        } else if *bytes.get(at)? == quote {
            let (quoted, after) = text.split_at(at + 1);
            return (!after.starts_with(char::is_alphanumeric)).then_some(quoted);
        } else {
            at += 1;
        }
    }
}

/// A quote there is an apostrophe, as in `O'Brien`.
fn ends_in_word(text: &str) -> bool {
    text.ends_with(char::is_alphanumeric) && !ends_with(text, "%xx")
}

/// Whether `rest` begins with the `+01:00` of `09:30:00+01:00`.
fn is_time_zone(before: &str, rest: &str) -> bool {
    let before = before.trim_end_matches(|letter: char| letter.is_ascii_digit() || letter == '.');
    begins_with(rest.as_bytes(), "+xx:xx") && ends_with(before, "xx:")
}

/// In a `shape`, `x` stands for a hexadecimal digit.
fn begins_with(bytes: &[u8], shape: &str) -> bool {
    let fits = |(byte, wanted): (&u8, u8)| match wanted {
        b'x' => byte.is_ascii_hexdigit(),
        _ => *byte == wanted,
    };
    bytes.len() >= shape.len() && bytes.iter().zip(shape.bytes()).all(fits)
}

fn ends_with(text: &str, shape: &str) -> bool {
    begins_with(&text.as_bytes()[text.len().saturating_sub(shape.len())..], shape)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_meant_as_text_stays_text() {
        for (typed, sent) in [
            ("?f=m eq 'kim+r&d@c'&$top=1", "?f=m eq 'kim%2Br%26d@c'&$top=1"),
            ("?f=in('o''b&é','')&g='+'", "?f=in('o''b%26é','')&g='%2B'"),
            ("?f=m%20eq%20'a+b'", "?f=m%20eq%20'a%2Bb'"),
            (r#"?s="kim's \"r&d\""&t=1"#, r#"?s="kim's \"r%26d\""&t=1"#),
            ("?t=2026-01-01T09:30:00.5+01:00", "?t=2026-01-01T09:30:00.5%2B01:00"),
            ("/search(q='it''s? r&d')?a='?'", "/search(q='it''s%3F r&d')?a='?'"),
            ("/50% off%20é%é%?a=5%&b=%2", "/50%25 off%20é%25é%25?a=5%25&b=%252"),
        ] {
            assert_eq!(encode(typed), sent);
            assert_eq!(encode(sent), sent);
        }
    }

    #[test]
    fn apostrophes_and_encoded_queries_are_left_alone() {
        for text in [
            "?a=O'Brien&b=D'Arcy",
            "?a='90s&b='x'",
            "?f=a+eq+'b+c'",
            "/a('b+c')?d=e+f",
            "?'",
            "/it's?a='b'",
            "/a('b?c=d",
        ] {
            assert_eq!(encode(text), text);
        }
    }
}
