//! The names of apps, agents and APIs.

/// Whether `name` may name an app, agent or API. Such names go into paths and headers unescaped.
pub fn is_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    name.len() <= 64
        && name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(is_plain)
}

pub const NAME_HINT: &str =
    "use up to 64 letters, digits, `-`, `_` and `.`, and begin with a letter or digit";
