//! A type that keeps secrets out of logs, and the randomness that new ones are made from.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Deserializer, Serializer};
use zeroize::Zeroizing;

use super::text::hex;

/// A token, password or key, wiped on drop. It has no `Display` or `Serialize`, so it leaves
/// only by [`Secret::expose`] or by a field marked `serialize_with = "Secret::write"`.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(Zeroizing<String>);

impl Secret {
    /// 256 random bits, safe in a URL or a header.
    pub fn random() -> Self {
        URL_SAFE_NO_PAD.encode(Zeroizing::new(random_bytes::<32>())).into()
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    pub fn write<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.expose())
    }
}

impl From<String> for Secret {
    fn from(value: String) -> Self {
        Self(Zeroizing::new(value))
    }
}

impl From<&str> for Secret {
    fn from(value: &str) -> Self {
        value.to_owned().into()
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::from)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// # Panics
/// If the system has no random numbers to give, since nothing is safe to do without them.
pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system's random number generator works");
    bytes
}

/// A version 4 GUID.
pub fn random_guid() -> String {
    let mut bytes = random_bytes::<16>();
    bytes[6] = bytes[6] & 0x0f | 0x40;
    bytes[8] = bytes[8] & 0x3f | 0x80;
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&bytes[part])).join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn debug_hides_the_value() {
        assert_eq!(format!("{:?}", Secret::from("s3cret")), "Secret(..)");
    }

    #[test]
    fn guids_are_well_formed_and_differ() {
        assert!(crate::values::tenant::is_guid(&random_guid()));
        assert_ne!(random_guid(), random_guid());
    }
}
