use std::fmt;

use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

/// Scopes as a caller spells them. Made from a list, or from one string that is split at spaces.
///
/// ```
/// use entraclaw_proto::Scopes;
///
/// assert_eq!(Scopes::from("User.Read Mail.Read"), Scopes::from(["User.Read", "Mail.Read"]));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Scopes(Vec<String>);

impl Scopes {
    /// The scopes, in the order given.
    pub fn as_slice(&self) -> &[String] {
        &self.0
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn add(&mut self, text: &str) {
        self.0.extend(text.split_ascii_whitespace().map(str::to_owned));
    }
}

impl<S: AsRef<str>> FromIterator<S> for Scopes {
    fn from_iter<I: IntoIterator<Item = S>>(items: I) -> Self {
        let mut scopes = Self::default();
        items.into_iter().for_each(|item| scopes.add(item.as_ref()));
        scopes
    }
}

impl From<&str> for Scopes {
    fn from(scopes: &str) -> Self {
        Self::from([scopes])
    }
}

impl From<String> for Scopes {
    fn from(scopes: String) -> Self {
        Self::from([scopes])
    }
}

impl<S: AsRef<str>, const N: usize> From<[S; N]> for Scopes {
    fn from(scopes: [S; N]) -> Self {
        scopes.into_iter().collect()
    }
}

impl<S: AsRef<str>> From<&[S]> for Scopes {
    fn from(scopes: &[S]) -> Self {
        scopes.iter().collect()
    }
}

impl<S: AsRef<str>> From<Vec<S>> for Scopes {
    fn from(scopes: Vec<S>) -> Self {
        scopes.into_iter().collect()
    }
}

impl<'de> Deserialize<'de> for Scopes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ListOrString)
    }
}

struct ListOrString;

impl<'de> Visitor<'de> for ListOrString {
    type Value = Scopes;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("scopes as a list or a string")
    }

    fn visit_str<E>(self, text: &str) -> Result<Scopes, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Scopes, A::Error> {
        let mut scopes = Scopes::default();
        while let Some(item) = items.next_element::<String>()? {
            // Most items are one scope, which need not be copied.
            match item.is_empty() || item.bytes().any(|byte| byte.is_ascii_whitespace()) {
                true => scopes.add(&item),
                false => scopes.0.push(item),
            }
        }
        Ok(scopes)
    }
}
