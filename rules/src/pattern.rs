//! What every kind of rule can do, and text with stars in it.

use wildmatch::WildMatchPattern;

pub trait Rule: Sized {
    /// The error says what is wrong with `text`.
    fn parse(text: &str) -> Result<Self, &'static str>;
    /// As config.toml has it.
    fn text(&self) -> &str;
    /// Whether it matches all that `other` does.
    fn covers(&self, other: &Self) -> bool;
    /// Whether anything matches both.
    fn overlaps(&self, other: &Self) -> bool;
}

/// Text in which `*` stands for any text.
#[derive(Clone, Debug, PartialEq)]
pub struct Glob {
    text: String,
    /// No name holds a NUL, so nothing stands for a single character.
    pattern: WildMatchPattern<'*', '\0'>,
}

impl Glob {
    pub(crate) fn new(text: &str) -> Self {
        Self { text: text.into(), pattern: WildMatchPattern::new(text) }
    }

    pub fn matches(&self, text: &str) -> bool {
        self.pattern.matches(text)
    }

    /// What comes before its first star and after its last.
    fn ends(&self) -> Option<(&str, &str)> {
        Some((self.text.split_once('*')?.0, self.text.rsplit_once('*')?.1))
    }
}

impl Rule for Glob {
    fn parse(text: &str) -> Result<Self, &'static str> {
        match is_plain_name(text) {
            true => Ok(Self::new(text)),
            false => Err("is empty, or holds a space or a character beyond ASCII"),
        }
    }

    fn text(&self) -> &str {
        &self.text
    }

    /// A star of `other`'s, read as a character, is one that only a star of ours can match.
    fn covers(&self, other: &Self) -> bool {
        self.matches(&other.text)
    }

    fn overlaps(&self, other: &Self) -> bool {
        match self.ends().zip(other.ends()) {
            Some(((a, y), (b, z))) => {
                (a.starts_with(b) || b.starts_with(a)) && (y.ends_with(z) || z.ends_with(y))
            }
            None => self.covers(other) || other.covers(self),
        }
    }
}

/// Whether the name of a tool or method is one that no server would trim or fold into another.
pub(crate) fn is_plain_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic())
}
