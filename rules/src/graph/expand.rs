//! Which links a query's `$expand` follows.

use crate::target::{expands, parameters};

/// The names of those links, in lower case. `None` if it could follow more than they say.
pub(super) fn links(query: &str) -> Option<Vec<String>> {
    let mut links = Vec::new();
    for pair in query.split('&') {
        let pair = parameters(pair.as_bytes()).ok()?;
        let is_text = ["search=", "filter="]
            .iter()
            .any(|name| pair.trim_start_matches('$').starts_with(name));
        if !expands(&pair) || is_text && !pair.contains(['&', ';']) {
            continue;
        }
        let list = pair.trim_start_matches('$').strip_prefix("expand=")?;
        if expands(list) || list.replace(' ', "").contains("levels=") {
            return None;
        }
        links.extend(without_options(list)?.split(',').map(|link| link.trim().to_owned()));
    }
    Some(links)
}

/// `a,b` for `a($select=x,y),b`.
fn without_options(list: &str) -> Option<String> {
    let mut names = String::new();
    let mut depth = 0usize;
    let mut in_string = false;
    for character in list.chars() {
        match character {
            '\'' if depth > 0 => in_string = !in_string,
            // Servers differ on whether a string hides a bracket.
            '(' | ')' if in_string => return None,
            '(' => depth += 1,
            ')' => depth = depth.checked_sub(1)?,
            _ if depth == 0 => names.push(character),
            _ => {}
        }
    }
    (depth == 0 && !in_string).then_some(names)
}
