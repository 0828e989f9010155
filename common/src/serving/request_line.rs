//! Escapes what people type into a query, and hyper would refuse with a bare 400: Graph's own docs
//! write `$search="word"`, and curl sends that as it is. No I/O.
//!
//! It must know where each request begins, so it counts off bodies. hyper parses what comes out, so a
//! mistake here cannot make a call differ from what was judged.

const ESCAPED: &[u8] = b"\"<>`";
/// Enough for the headers that frame a body.
const MAX_HEADER: usize = 64;

/// Follows the bytes of one connection.
#[derive(Default)]
pub struct RequestLines {
    part: Part,
    /// The start of the line being read, in lower case.
    line: Vec<u8>,
    /// What is left of the request's body.
    body: u64,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Part {
    #[default]
    RequestLine,
    Headers,
    Body,
    /// After a body of unknown length, all passes as it is.
    Lost,
}

impl RequestLines {
    /// Takes the connection's next `bytes`. Returns what stands for them, if that is anything else.
    pub fn escape(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        let mut escaped = Vec::new();
        let mut copied = 0;
        let mut at = 0;
        while at < bytes.len() {
            let in_request_line = self.part == Part::RequestLine;
            let end = at + self.take(&bytes[at..]);
            for place in (at..end).take_while(|_| in_request_line) {
                if ESCAPED.contains(&bytes[place]) {
                    escaped.extend(&bytes[copied..place]);
                    escaped.extend(percent_encoding::percent_encode_byte(bytes[place]).bytes());
                    copied = place + 1;
                }
            }
            at = end;
        }
        (copied > 0).then(|| [&escaped, &bytes[copied..]].concat())
    }

    /// Follows the start of `bytes` to the end of a line or a body. Returns how many that took.
    fn take(&mut self, bytes: &[u8]) -> usize {
        match self.part {
            Part::Lost => bytes.len(),
            Part::Body => {
                let length = bytes.len().min(self.body.try_into().unwrap_or(usize::MAX));
                self.body -= length as u64;
                self.part = if self.body == 0 { Part::RequestLine } else { Part::Body };
                length
            }
            Part::RequestLine | Part::Headers => {
                let end = memchr::memchr(b'\n', bytes);
                let line = &bytes[..end.unwrap_or(bytes.len())];
                let room = MAX_HEADER - self.line.len();
                self.line.extend(line.iter().take(room).map(u8::to_ascii_lowercase));
                if end.is_some() {
                    self.part = self.after_line();
                    self.line.clear();
                }
                line.len() + usize::from(end.is_some())
            }
        }
    }

    fn after_line(&mut self) -> Part {
        let is_blank = matches!(self.line[..], [] | [b'\r']);
        match self.part {
            Part::RequestLine if is_blank => Part::RequestLine,
            Part::RequestLine => Part::Headers,
            _ if is_blank => Part::Body,
            _ if self.line.starts_with(b"transfer-encoding:") => Part::Lost,
            _ if let Some(value) = self.line.strip_prefix(b"content-length:") => {
                let is_whole = self.line.len() < MAX_HEADER;
                let length = str::from_utf8(value).ok().and_then(|it| it.trim().parse().ok());
                let Some(length) = length.filter(|_| is_whole) else { return Part::Lost };
                self.body = length;
                Part::Headers
            }
            _ => Part::Headers,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_request_lines_change_however_the_bytes_are_cut() {
        let requests = |query: &str| {
            format!(
                "GET /?{query} HTTP/1.1\r\nIf-Match: \"1\"\r\n\r\n\r\n\
                 PUT /?{query} HTTP/1.1\nCONTENT-length:  9 \n\n\r\n\r\nGET \"\
                 POST /?{query} HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n5\r\n\n\n\"\"\n\r\n"
            )
        };
        let sent = requests("a=\"<b>\"");
        for size in 1..sent.len() {
            let mut lines = RequestLines::default();
            let pieces = sent.as_bytes().chunks(size);
            let passed = pieces.flat_map(|piece| lines.escape(piece).unwrap_or(piece.into()));
            let passed = String::from_utf8(passed.collect()).unwrap();
            assert_eq!(passed, requests("a=%22%3Cb%3E%22"), "{size}");
        }
    }
}
