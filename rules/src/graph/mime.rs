//! The recipients of a mail in MIME. Exchange's parser is not ours, so only a head that every parser
//! reads alike is believed.

use std::collections::HashSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mail_parser::parsers::MessageStream;

use super::reach::{Field, Reach};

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

/// Exchange unpacks these into the message. The search goes by text, so no boundary can hide one.
fn has_addressed_part(mail: &[u8]) -> bool {
    let letters = mail.iter().filter(|byte| byte.is_ascii_alphanumeric());
    let letters = String::from_iter(letters.map(|byte| char::from(byte.to_ascii_lowercase())));
    let kinds = ["textcalendar", "applicationmstnef", "applicationvndmstnef"];
    letters.split("contenttype").skip(1).any(|rest| kinds.iter().any(|kind| rest.starts_with(kind)))
        || letters.contains("winmaildat")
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
    for word in words.filter(|word| word.contains('@')) {
        if found.insert(word.to_ascii_lowercase()) {
            reach.add(field, word);
        }
    }
}
