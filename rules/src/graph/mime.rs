//! The recipients of a mail in MIME. Exchange's parser is not ours, so only a head that every parser
//! reads alike is believed.

use std::collections::HashSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mail_parser::parsers::MessageStream;

use super::reach::{Field, Reach};
use crate::recipients::is_plain_address;

/// Exchange takes no longer one.
const MAX_HEAD: usize = 256 << 10;

/// Graph takes MIME as base64, which may be broken into lines.
pub(super) fn decode(body: &[u8]) -> Option<Vec<u8>> {
    let lines = body.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii);
    STANDARD.decode(lines.collect::<Vec<_>>().concat()).ok()
}

pub(super) fn add_recipients(mail: &[u8], reach: &mut Reach) {
    let Some(headers) = headers(mail) else {
        return reach.doubt("parsers could differ on the head of its MIME");
    };
    for (name, value) in &headers {
        if let Some(field) = field_of(name) {
            add_addresses(field, value, reach);
        }
    }
    if has_addressed_part(mail) {
        reach.doubt("its MIME has an invitation or winmail.dat, which has recipients of its own");
    }
}

/// Exchange unpacks these into the message. The search goes by lines, so no boundary can hide one.
fn has_addressed_part(mail: &[u8]) -> bool {
    let text = String::from_utf8_lossy(mail)
        .to_ascii_lowercase()
        .replace('\r', "\n")
        .replace("\n\n", "\n");
    let unfolded = text.replace("\n ", "").replace("\n\t", "");
    let is_uuencoded = |line: &str| line.starts_with("begin ") && line.contains("winmail");
    let mut headers =
        unfolded.lines().filter_map(|line| line.trim_start().strip_prefix("content-"));
    text.lines().any(is_uuencoded)
        || headers.any(|header| {
            let kind = header.strip_prefix("type").and_then(|value| value.split(';').next());
            header.contains("winmail")
                || kind.is_some_and(|kind| {
                    ["calendar", "tnef", "(", "\\"].iter().any(|it| kind.contains(it))
                })
        })
}

/// Each header's name in lower case, and its unfolded value.
fn headers(mail: &[u8]) -> Option<Vec<(String, String)>> {
    let mut lines = mail.split_inclusive(|byte| *byte == b'\n').peekable();
    let line_end: &[u8] = if lines.peek()?.ends_with(b"\r\n") { b"\r\n" } else { b"\n" };
    // To a parser that knows only CRLF, such a head would run on to the first of those.
    if line_end == b"\n" && mail.contains(&b'\r') {
        return None;
    }
    let mut headers: Vec<(String, String)> = Vec::new();
    let mut length = 0;
    for line in lines.take_while(|line| *line != line_end) {
        length += line.len();
        let line = String::from_utf8_lossy(line.strip_suffix(line_end).unwrap_or(line));
        let could_break =
            |it: char| it.is_control() && it != '\t' || matches!(it, '\u{2028}' | '\u{2029}');
        if length > MAX_HEAD || line.trim().is_empty() || line.contains(could_break) {
            return None;
        }
        if line.starts_with([' ', '\t']) {
            headers.last_mut()?.1 += &line;
        } else {
            let (name, value) = line.split_once(':').filter(|(name, _)| is_header_name(name))?;
            headers.push((name.to_ascii_lowercase(), value.into()));
        }
    }
    Some(headers)
}

fn is_header_name(name: &str) -> bool {
    !name.is_empty()
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

/// `name` is in lower case.
fn field_of(name: &str) -> Option<Field> {
    let last = name.rsplit(['-', '_']).next().unwrap_or_default();
    match name {
        "to" => Some(Field::To),
        "cc" => Some(Field::Cc),
        "bcc" => Some(Field::Bcc),
        "reply-to" => Some(Field::ReplyTo),
        "in-reply-to" => None,
        // Such as Resent-To, or Disposition-Notification-To, which asks for a receipt.
        _ if ["to", "cc", "bcc", "receiver"].contains(&last) || name.contains("recipient") => {
            Some(Field::Header)
        }
        _ => None,
    }
}

/// Whether a message in JSON may set this header, and reach no one by it.
pub(super) fn is_custom_header(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.starts_with("x-") && is_header_name(&name) && field_of(&name).is_none()
}

fn add_addresses(field: Field, value: &str, reach: &mut Reach) {
    if !is_plain_list(value) {
        reach.doubt("parsers could differ on a list of addresses in its MIME");
    }
    let line = format!("{value}\n");
    let parsed = MessageStream::new(line.as_bytes()).parse_address();
    let mut texts = vec![value];
    let groups = parsed.as_address().and_then(|list| list.as_group()).unwrap_or_default();
    texts.extend(groups.iter().filter_map(|group| group.name.as_deref()));
    let mut found = HashSet::new();
    for one in parsed.as_address().into_iter().flat_map(|list| list.iter()) {
        // The server would look a bare name up in the directory and the contacts.
        let address = one.address().or(one.name()).unwrap_or_default();
        reach.add(field, address);
        found.insert(address.to_ascii_lowercase());
        texts.extend(one.name());
    }
    let decoded = MessageStream::new(line.as_bytes()).parse_unstructured();
    texts.extend(decoded.as_text().filter(|_| value.contains("=?")));
    // Another parser could take for an address what ours takes for a name or a comment.
    let words = texts
        .iter()
        .flat_map(|text| text.split([' ', '\t', '<', '>', '"', '(', ')', ',', ';', ':']));
    for word in
        words.map(|word| word.trim_matches('\'')).filter(|word| word.contains('@') && *word != "@")
    {
        if found.insert(word.to_ascii_lowercase()) {
            reach.add(field, word);
        }
    }
}

/// Whether each entry is `address` or `name <address>`, with at most a comment after it. The standard
/// also lets a comment stand inside an address, where it hides the rest from some parsers.
fn is_plain_list(value: &str) -> bool {
    let is_plain = |entry: &str| {
        let (group, mailbox) = entry.split_once(':').unwrap_or(("", entry));
        let mailbox = mailbox.trim_end_matches([' ', '\t', COMMENT]).trim_start();
        let (name, address) =
            mailbox.strip_suffix('>').and_then(|it| it.split_once('<')).unwrap_or(("", mailbox));
        let is_name = |name: &str| !name.contains(['<', '>', '@', ':', '[', '\\', ')']);
        is_name(group) && is_name(name) && (mailbox.is_empty() || is_plain_address(address))
    };
    outline(value).is_some_and(|outline| outline.split([',', ';']).all(is_plain))
}

/// No header that is read this far holds either.
const QUOTED: char = '\u{1}';
const COMMENT: char = '\u{2}';

/// `value` with one mark for each quoted string and each comment. `None` if one never ends.
fn outline(value: &str) -> Option<String> {
    let mut outline = String::new();
    let mut rest = value.chars();
    while let Some(character) = rest.next() {
        let (end, mark) = match character {
            '"' => ('"', QUOTED),
            '(' => (')', COMMENT),
            _ => {
                outline.push(character);
                continue;
            }
        };
        loop {
            match rest.next()? {
                '\\' => _ = rest.next()?,
                // Parsers differ on these inside a comment.
                '(' | '"' if mark == COMMENT => return None,
                other if other == end => break,
                _ => {}
            }
        }
        outline.push(mark);
    }
    Some(outline)
}
