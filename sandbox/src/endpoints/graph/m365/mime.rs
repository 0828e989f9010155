//! Reads and writes the headers of a MIME message.
//!
//! It uses no MIME library, so that it shares no mistake with the daemon's. Where mail servers
//! differ it takes the widest reading: every copy of a header counts, and `Resent-*` does too.

use serde_json::{Value, json};

use crate::tenant::items::{addresses, recipient};
use crate::wire::ids;
use crate::wire::jwt::Claims;

const LISTS: [(&str, &str); 4] = [
    ("To", "toRecipients"),
    ("Cc", "ccRecipients"),
    ("Bcc", "bccRecipients"),
    ("Reply-To", "replyTo"),
];

/// The message in Graph's JSON. All that follows its headers is taken for its text.
pub(super) fn parse(encoded: &[u8]) -> Option<Value> {
    let bytes = ids::decode_base64(encoded)?;
    let text = String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    let (head, body) = text.split_once("\n\n").unwrap_or((&text, ""));
    let head = head.replace("\n ", " ").replace("\n\t", " ");
    let values = |wanted: &str| -> Vec<&str> {
        let headers = head.lines().filter_map(|line| line.split_once(':'));
        let is_wanted = |name: &str| {
            let name = name.trim().to_ascii_lowercase();
            name.trim_start_matches("resent-").eq_ignore_ascii_case(wanted)
        };
        headers.filter(|(name, _)| is_wanted(name)).map(|(_, value)| value.trim()).collect()
    };
    let body = json!({"contentType": "text", "content": body});
    let mut message = json!({"subject": values("Subject").concat(), "body": body});
    for (header, list) in LISTS {
        let found = values(header).into_iter().flat_map(mailboxes);
        message[list] = found.map(|address| recipient(&address)).collect();
    }
    Some(message)
}

/// Each word with an `@` that is neither a comment nor a quoted display name.
fn mailboxes(header: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    let mut is_quoted = false;
    let mut comments = 0_usize;
    let mut characters = header.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => _ = characters.next(),
            '"' if comments == 0 => is_quoted = !is_quoted,
            '@' if is_quoted => {}
            '(' if !is_quoted => comments += 1,
            ')' if !is_quoted => comments = comments.saturating_sub(1),
            _ if comments > 0 => {}
            ' ' | '\t' | ',' | ';' | ':' | '<' | '>' if !is_quoted => words.push(String::new()),
            _ => words.last_mut().into_iter().for_each(|word| word.push(character)),
        }
    }
    words.retain(|word| word.contains('@'));
    words
}

pub(super) fn write(message: &Value) -> String {
    let mut text = String::new();
    for (header, list) in [("From", "from")].into_iter().chain(LISTS) {
        let found = addresses(&message[list]);
        if !found.is_empty() {
            text += &format!("{header}: {}\r\n", found.join(", "));
        }
    }
    let subject = message.text("subject");
    format!("{text}Subject: {subject}\r\n\r\n{}", message["body"].text("content"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_and_comments_are_not_addresses() {
        let header = r#""a@x, A" <b@x>, c@x (d@x), Team: e@x, "f g"@x;"#;
        assert_eq!(super::mailboxes(header), ["b@x", "c@x", "e@x", "f g@x"]);
    }
}
