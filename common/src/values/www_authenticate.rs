//! The `WWW-Authenticate` header, as Microsoft's services write it.

use http_auth::ChallengeParser;

/// Each challenge's scheme and parameters.
pub fn parse(header: &str) -> Vec<(String, Vec<(String, String)>)> {
    let header = to_grammar(header);
    let challenges = ChallengeParser::new(&header).flatten().map(|challenge| {
        let parameters = challenge.params.iter();
        let parameters = parameters.map(|(name, value)| (name.to_string(), value.to_unescaped()));
        (challenge.scheme.into(), parameters.collect())
    });
    challenges.collect()
}

/// The parameter of this name in the first challenge that has it, and is of `scheme` if one is given.
pub fn parameter(header: &str, scheme: Option<&str>, name: &str) -> Option<String> {
    let fits = |found: &str| scheme.is_none_or(|scheme| scheme.eq_ignore_ascii_case(found));
    let challenges = parse(header).into_iter().filter(|(found, _)| fits(found));
    let mut parameters = challenges.flat_map(|(_, parameters)| parameters);
    Some(parameters.find(|(found, _)| found.eq_ignore_ascii_case(name))?.1)
}

/// Those services leave URLs and base64 unquoted, and commas out. The grammar allows neither, nor
/// anything but ASCII.
fn to_grammar(header: &str) -> String {
    let mut text = String::new();
    let mut rest = header.chars().map(|it| if it.is_ascii_graphic() { it } else { ' ' }).peekable();
    while let Some(character) = rest.next() {
        text.push(character);
        if character != '=' {
            continue;
        }
        while rest.next_if_eq(&' ').is_some() {}
        let ends = if rest.next_if_eq(&'"').is_some() { "\"" } else { ", " };
        text.push('"');
        while let Some(next) = rest.next().filter(|next| !ends.contains(*next)) {
            text.push(next);
            text.extend(rest.next_if(|_| next == '\\'));
        }
        text.push_str("\",");
    }
    text
}
