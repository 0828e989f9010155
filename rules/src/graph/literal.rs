//! Names that other servers read in several ways, and Graph in one: a guest's, and a file's.

use super::keys;
use crate::paths::{self, Segment};

/// Marks each such segment of `path` as not ambiguous.
pub(crate) fn settle(path: &mut [Segment]) {
    let mut previous = String::new();
    let mut in_drive = false;
    let mut in_file_path = false;
    for segment in path {
        let text = &segment.text;
        let user = match keys::split(text) {
            Some(("users", key)) => Some(key),
            _ => (previous == "users").then(|| text.clone()),
        };
        let name = text.strip_suffix(':').unwrap_or(text);
        let is_file = in_file_path && segment.is_name() && !name.contains(':');
        if is_file || user.is_some_and(|user| is_guest(&user)) {
            segment.is_ambiguous = false;
        }
        if in_drive && text.ends_with(':') {
            let is_item = text == "root:" || ["items", "special"].contains(&&*previous);
            in_file_path = !in_file_path && is_item;
        }
        in_drive |= text == "drive" || text == "drives" || text.starts_with("drives(");
        previous.clone_from(text);
    }
}

/// As in `kim_partner.example#ext#@contoso.com`.
fn is_guest(name: &str) -> bool {
    let is_plain = |part: &str| {
        let is_usual = |byte: u8| byte.is_ascii_alphanumeric() || b"._-+'!^~".contains(&byte);
        !part.is_empty() && !part.ends_with('.') && part.bytes().all(is_usual)
    };
    name.split_once("#ext#@").is_some_and(|(own, domain)| is_plain(own) && is_plain(domain))
}

/// Whether `path`, which has been settled, still has a bare `;` or a lookalike. Behind one, an action
/// such as `sendMail` could pass unknown to the presets that hold it back.
pub(crate) fn could_hide_action(raw: &str, path: &[Segment]) -> bool {
    let has_lookalike = |raw: &str| {
        paths::decode_fully(raw)
            .is_none_or(|it| paths::has_lookalike(&String::from_utf8_lossy(&it)))
    };
    let mut segments = raw.split('/').filter(|raw| !raw.is_empty()).zip(path);
    segments.any(|(raw, segment)| segment.is_ambiguous && (raw.contains(';') || has_lookalike(raw)))
}
