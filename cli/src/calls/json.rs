//! JSON's structure, a byte at a time. No I/O.
//!
//! A parser would hold each string whole and respell it. This holds nothing, so that a value of any
//! size passes as the server wrote it.

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Token {
    Open,
    Close,
    Comma,
    Colon,
    Space,
    /// A byte of a string, its quotes included, or of a number or word.
    Text,
}

#[derive(Default)]
pub(super) struct Scanner {
    /// The brackets that are open after the last byte.
    pub(super) depth: usize,
    in_string: bool,
    escaped: bool,
}

impl Scanner {
    pub(super) fn step(&mut self, byte: u8) -> Token {
        if self.in_string {
            self.in_string = self.escaped || byte != b'"';
            self.escaped = !self.escaped && byte == b'\\';
            return Token::Text;
        }
        match byte {
            b'{' | b'[' => {
                self.depth += 1;
                Token::Open
            }
            b'}' | b']' => {
                self.depth = self.depth.saturating_sub(1);
                Token::Close
            }
            b',' => Token::Comma,
            b':' => Token::Colon,
            b' ' | b'\t' | b'\r' | b'\n' => Token::Space,
            _ => {
                self.in_string = byte == b'"';
                Token::Text
            }
        }
    }
}

/// Indents objects and arrays. Whatever is outside them stays as it is, since it may not be JSON.
#[derive(Default)]
pub(super) struct Layout {
    scanner: Scanner,
    just_opened: bool,
}

impl Layout {
    /// Or a run of `[` would print the square of its length.
    const MAX_INDENT: usize = 40;

    pub(super) fn feed(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        let new_line = |out: &mut Vec<u8>, depth: usize| {
            out.push(b'\n');
            out.resize(out.len() + 2 * depth.min(Self::MAX_INDENT), b' ');
        };
        for &byte in bytes {
            let depth = self.scanner.depth;
            let token = self.scanner.step(byte);
            if depth > 0 && token == Token::Space {
                continue;
            }
            match (token, self.just_opened) {
                (Token::Close, false) if depth > 0 => new_line(out, depth - 1),
                (Token::Close, _) | (_, false) => {}
                (_, true) => new_line(out, depth),
            }
            out.push(byte);
            match token {
                Token::Comma if depth > 0 => new_line(out, depth),
                Token::Colon if depth > 0 => out.push(b' '),
                _ => {}
            }
            self.just_opened = token == Token::Open;
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn laid_out(text: &str, piece: usize) -> String {
        let mut layout = Layout::default();
        let mut out = Vec::new();
        text.as_bytes().chunks(piece).for_each(|bytes| layout.feed(bytes, &mut out));
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn the_layout_is_the_usual_one_however_the_text_is_split() {
        let value: Value = json!({ "a\\": [1, {}, [], [[null]]], "b": { "c": "\"{é, :\\" } });
        for piece in 1..9 {
            assert_eq!(laid_out(&value.to_string(), piece), format!("{value:#}"));
            assert_eq!(laid_out(&format!("{value:#}"), piece), format!("{value:#}"));
        }
    }

    #[test]
    fn numbers_and_plain_text_keep_their_spelling() {
        assert_eq!(laid_out("[1.10e400]", 1), "[\n  1.10e400\n]");
        assert_eq!(laid_out("error: no, not now", 1), "error: no, not now");
    }
}
