//! OData's second spellings: `x('id')` for `x/id`, and `delta()` for `delta`.

use crate::paths::Segment;

/// The name and the key of `name('key')`.
pub(crate) fn split(text: &str) -> Option<(&str, String)> {
    let (name, rest) = text.split_once('(')?;
    let key = unquoted(rest.strip_suffix(')')?).filter(|key| !key.is_empty())?;
    is_name(name).then_some((name, key))
}

/// The text of an OData string, in which a quote is written twice.
pub(super) fn unquoted(text: &str) -> Option<String> {
    let inner = text.strip_prefix('\'')?.strip_suffix('\'')?;
    (!inner.replace("''", "").contains('\'')).then(|| inner.replace("''", "'"))
}

/// A rule's may hold a star.
fn is_name(text: &str) -> bool {
    !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._*".contains(&byte))
}

/// `path` in the first spelling. A file's path, which stands between colons, is left as it is.
pub(crate) fn without_keys(path: &[Segment]) -> Vec<Segment> {
    let mut plain = Vec::new();
    let mut in_file_path = false;
    for segment in path {
        let Segment { text, is_ambiguous } = segment;
        let name = |name: &str| Segment { text: name.into(), is_ambiguous: false };
        if in_file_path {
            plain.push(segment.clone());
        } else if let Some((collection, key)) = split(text) {
            plain.extend([name(collection), Segment { text: key, is_ambiguous: *is_ambiguous }]);
        } else {
            let function = text.strip_suffix("()").filter(|function| is_name(function));
            plain.push(function.map_or_else(|| segment.clone(), name));
        }
        in_file_path ^= text.ends_with(':');
    }
    plain
}
