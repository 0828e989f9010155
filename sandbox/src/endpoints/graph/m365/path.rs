//! Reduces the many spellings of a path to one list of segments.

use crate::tenant::directory::same;

const NAMESPACE: &str = "microsoft.graph.";
/// Types that a path may cast to. Any other qualified name is an operation's.
const CASTS: &[&str] =
    &["message", "eventMessage", "event", "fileAttachment", "itemAttachment", "driveItem", "user"];

/// Decoded segments, in which `x('id')` is `x`, `id` and `f(a='b')` is `f`, `b`. A file's path
/// is one segment that starts with a colon.
pub(super) fn segments(path: &str) -> Vec<String> {
    let decode = |raw| percent_encoding::percent_decode_str(raw).decode_utf8_lossy().into_owned();
    let parts: Vec<_> = path.split('/').filter(|part| !part.is_empty()).map(decode).collect();
    let mut segments = Vec::new();
    for (index, part) in parts.iter().enumerate() {
        let is_in_drive = segments.iter().any(|s: &String| same(s, "drive") || same(s, "drives"));
        let is_call = part.split(':').next().is_some_and(|start| start.contains('='));
        if is_in_drive && part.contains(':') && !is_call {
            let rest = parts[index..].join("/");
            let mut pieces = rest.splitn(3, ':');
            push(&mut segments, pieces.next().unwrap_or_default());
            segments.push(format!(":{}", pieces.next().unwrap_or_default()));
            let after = pieces.next().unwrap_or_default().split('/');
            after.for_each(|part| push(&mut segments, part));
            break;
        }
        push(&mut segments, part);
    }
    segments
}

fn push(segments: &mut Vec<String>, part: &str) {
    let call = part.strip_suffix(')').and_then(|part| part.split_once('('));
    let (name, arguments) = call.unwrap_or((part, ""));
    match name.split_at_checked(NAMESPACE.len()).filter(|(start, _)| same(start, NAMESPACE)) {
        Some((_, name)) if CASTS.iter().any(|cast| same(cast, name)) => {}
        Some((_, name)) => segments.push(name.into()),
        None if name.is_empty() => {}
        None => segments.push(name.into()),
    }
    let quoted = arguments.split_once('\'').and_then(|(_, rest)| rest.strip_suffix('\''));
    segments.extend(quoted.map(|text| text.replace("''", "'")));
}

#[cfg(test)]
mod tests {
    #[test]
    fn spellings_become_segments() {
        for (path, expected) in [
            ("/me/mailfolders('inbox')/messages/delta()", "me|mailfolders|inbox|messages|delta"),
            ("users(%27a@b%27)/microsoft.graph.sendMail", "users|a@b|sendMail"),
            ("me/messages/1/microsoft.graph.eventMessage/send", "me|messages|1|send"),
            ("me/drive/root:/a/invite", "me|drive|root|:/a/invite"),
            ("drives/d/items/root%3A%2Fa%20b%3A/content", "drives|d|items|root|:/a b|content"),
            ("me/drive/root/search(q='it''s: 1')", "me|drive|root|search|it's: 1"),
            ("chats/19:a@thread.v2/messages", "chats|19:a@thread.v2|messages"),
        ] {
            assert_eq!(super::segments(path).join("|"), expected);
        }
    }
}
