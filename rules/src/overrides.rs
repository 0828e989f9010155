//! Finds `_method` in a body, in each form that web frameworks read it from. They act on it in place
//! of the method that was judged.
//!
//! It reads a piece at a time in constant memory, so that a long body can still be streamed.

use http::HeaderMap;
use http::header::CONTENT_TYPE;
use percent_encoding::percent_decode;

use crate::verdict::{Denial, deny};

/// By their letters, the parameters that some servers take for the method.
const NAMES: [&str; 4] = ["httpmethod", "xhttpmethod", "xhttpmethodoverride", "xmethodoverride"];
/// No name that we look for is longer, with every character escaped.
const MAX_NAME: usize = 200;

pub(crate) fn letters(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_lowercase()
}

/// PHP reads a dot or a space in a name as `_`, and ends a name at a NUL.
pub(crate) fn sets_method(name: &str) -> bool {
    let name = name.split('\0').next().unwrap_or_default();
    let letters = letters(name);
    letters == "method" && !name.eq_ignore_ascii_case("method") || NAMES.contains(&&*letters)
}

pub(crate) fn denial() -> Denial {
    deny(
        "a parameter such as `_method` could change this call's method",
        "leave it out, and send the method itself",
    )
}

/// Reads a body in every way that its `Content-Type` invites.
#[derive(Debug, Default)]
pub struct BodyScan {
    form: Option<Form>,
    json: Option<Json>,
    multipart: Option<Multipart>,
}

impl BodyScan {
    /// `None` if no framework would look for parameters in such a body.
    pub fn new(method: &str, headers: &HeaderMap) -> Option<Self> {
        let types = headers
            .get_all(CONTENT_TYPE)
            .iter()
            .map(|value| String::from_utf8_lossy(value.as_bytes()));
        Self::for_type(method, &types.collect::<Vec<_>>().join(","))
    }

    pub(crate) fn for_type(method: &str, content_type: &str) -> Option<Self> {
        let declared = content_type.to_ascii_lowercase();
        let is_untyped =
            method == "POST" && !declared.trim_start().starts_with(char::is_alphanumeric);
        let is_multipart = declared.contains("multipart/");
        // Rack reads a multipart body that names no boundary as a form.
        let is_form = declared.contains("x-www-form-urlencoded")
            || is_multipart && !declared.contains("boundary");
        let scan = Self {
            form: (is_untyped || is_form).then(Form::default),
            json: (is_untyped || declared.contains("json")).then(Json::default),
            multipart: is_multipart.then(Multipart::default),
        };
        (scan.form.is_some() || scan.json.is_some() || scan.multipart.is_some()).then_some(scan)
    }

    /// Fails at the piece that would complete such a name. That piece must not be sent.
    pub fn feed(&mut self, piece: &[u8]) -> Result<(), Denial> {
        // Without its zeroes, UTF-16 and UTF-32 read as ASCII.
        let bytes = || piece.iter().copied().filter(|byte| *byte != 0);
        let found = self.form.as_mut().is_some_and(|form| bytes().any(|byte| form.push(byte)))
            || self.json.as_mut().is_some_and(|json| bytes().any(|byte| json.push(byte)))
            || self.multipart.as_mut().is_some_and(|parts| bytes().any(|byte| parts.push(byte)));
        if found { Err(denial()) } else { Ok(()) }
    }
}

#[derive(Debug, Default)]
struct Form {
    name: Vec<u8>,
    in_value: bool,
}

impl Form {
    fn push(&mut self, byte: u8) -> bool {
        match byte {
            b'&' | b';' => *self = Self::default(),
            _ if self.in_value => {}
            // Express and Rack read `[a]` as `a`.
            b'[' | b']' if self.name.trim_ascii().is_empty() => {}
            b'=' | b'[' => {
                self.in_value = true;
                return sets_method(&percent_decode(&self.name).decode_utf8_lossy());
            }
            // Any number of these may lead a name, and one counts as much as many.
            b' ' | b'+' if self.name == b" " => {}
            b' ' | b'+' => self.name.push(b' '),
            _ if self.name.len() < MAX_NAME => self.name.push(byte),
            _ => self.in_value = true,
        }
        false
    }
}

/// Looks at the keys of the outermost object.
#[derive(Debug, Default)]
struct Json {
    depth: u64,
    in_string: bool,
    is_escaped: bool,
    /// The last string, with its quotes.
    string: Vec<u8>,
}

impl Json {
    fn push(&mut self, byte: u8) -> bool {
        if self.in_string {
            self.in_string = self.is_escaped || byte != b'"';
            self.is_escaped = !self.is_escaped && byte == b'\\';
            self.string.extend(Some(byte).filter(|_| self.string.len() < MAX_NAME));
            return false;
        }
        match byte {
            b'"' => {
                self.in_string = true;
                self.string.clear();
                self.string.push(byte);
            }
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            // `httpMethod` is an ordinary field in JSON, which no framework acts on.
            b':' if self.depth == 1 => {
                let key = serde_json::from_slice::<String>(&self.string);
                return key.is_ok_and(|key| sets_method(&key) && letters(&key) != "httpmethod");
            }
            _ => {}
        }
        false
    }
}

/// Looks at each header that can name a part, wherever it stands, since parsers differ on boundaries.
/// They also differ on where a header ends, so this reads on to the next blank line.
#[derive(Debug, Default)]
struct Multipart {
    /// The last bytes, in lower case and without white space.
    recent: Vec<u8>,
    in_head: bool,
    at_line_start: bool,
    /// The start of a part's name, while that is being read.
    name: Option<Vec<u8>>,
}

impl Multipart {
    fn push(&mut self, byte: u8) -> bool {
        let is_blank_line = byte == b'\n' && self.at_line_start;
        self.at_line_start = byte == b'\n' || self.at_line_start && byte == b'\r';
        let is_id = byte == b':' && self.recent.ends_with(b"content-id");
        let key = (byte == b'=' && self.in_head).then(|| NameKey::ending(&self.recent)).flatten();
        self.in_head = !is_blank_line
            && (self.in_head
                || is_id
                || byte == b':' && self.recent.ends_with(b"content-disposition"));
        if !byte.is_ascii_whitespace() {
            if self.recent.len() == MAX_NAME {
                self.recent.drain(..MAX_NAME / 2);
            }
            self.recent.push(byte.to_ascii_lowercase());
        }

        if is_id || key.is_some() || byte == b';' || is_blank_line {
            let ended = std::mem::replace(&mut self.name, (is_id || key.is_some()).then(Vec::new));
            return key == Some(NameKey::InPieces) || ended.is_some_and(|name| names_method(&name));
        }
        let takes = |name: &&mut Vec<u8>| {
            name.len() < MAX_NAME
                && !(name.is_empty() && (byte.is_ascii_whitespace() || b"\"[]".contains(&byte)))
        };
        self.name.as_mut().filter(takes).into_iter().for_each(|name| name.push(byte));
        false
    }
}

#[derive(PartialEq)]
enum NameKey {
    Whole,
    /// `name*0`, which no browser sends, and which could spell anything.
    InPieces,
}

impl NameKey {
    /// Of the parameter whose key `text` ends with.
    fn ending(text: &[u8]) -> Option<Self> {
        let suffix = text.iter().rev().take_while(|byte| b"*0123456789".contains(byte)).count();
        let (key, suffix) = text.split_at(text.len() - suffix);
        let kind = if suffix.iter().any(u8::is_ascii_digit) { Self::InPieces } else { Self::Whole };
        (key.ends_with(b"name") && !key.ends_with(b"filename")).then_some(kind)
    }
}

/// Whether any parser would take a parameter's `value`, which may run on into other text, for such a name.
fn names_method(value: &[u8]) -> bool {
    let value = percent_decode(value).decode_utf8_lossy().replace('\\', "");
    let is_token = |character: char| character.is_ascii_alphanumeric() || "_.-".contains(character);
    let is_lead = |character: char| character.is_whitespace() || "[]".contains(character);
    let unfolded = value.replace(['\r', '\n'], "");
    // A charset and a language may come first, each ended by an apostrophe.
    let mut starts = [&value, &unfolded].into_iter().flat_map(|value| value.splitn(4, '\''));
    starts.any(|start| {
        start.trim_start_matches(is_lead).split(|it| !is_token(it)).next().is_some_and(sets_method)
    })
}
