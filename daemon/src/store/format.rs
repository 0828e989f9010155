//! The bytes of `store.bin`, as docs/store.md sets them out.

use std::io;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use entraclaw_common::secret::{Secret, random_bytes};
use entraclaw_common::{jwt, text};
use zeroize::Zeroizing;

use super::contents::Contents;

const MAGIC: &[u8; 9] = b"entraclaw";
const HEADER_LEN: usize = MAGIC.len() + 2 + 1 + 16;

/// Where a store's key is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyLocation {
    Keyring = 1,
    File = 2,
    Command = 3,
}

impl KeyLocation {
    /// The oldest that has it. A reader of version 1 takes a place that it does not know for damage.
    fn version(self) -> u16 {
        if self == Self::Command { 2 } else { 1 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub location: KeyLocation,
    pub(super) id: [u8; 16],
}

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    Newer(u16),
    Damaged(&'static str),
}

impl Header {
    pub(crate) fn new(location: KeyLocation) -> Self {
        Self { location, id: random_bytes() }
    }

    /// The name of the key's entry in the keyring.
    pub(crate) fn entry(&self) -> String {
        text::hex(&self.id)
    }

    pub fn read(file: &[u8]) -> Result<Self, Fault> {
        let cut_short = Fault::Damaged("it is cut short");
        let rest =
            file.strip_prefix(MAGIC).ok_or(Fault::Damaged("it does not begin as a store does"))?;
        // The version comes first, because a newer one may lay out the rest in any way.
        let Some((version, rest)) = rest.split_first_chunk() else { return Err(cut_short) };
        let location = match (u16::from_be_bytes(*version), rest.first()) {
            (1, Some(1)) => KeyLocation::Keyring,
            (1, Some(2)) => KeyLocation::File,
            (2, Some(3)) => KeyLocation::Command,
            (version @ 2.., _) => return Err(Fault::Newer(version)),
            _ => return Err(Fault::Damaged("its header is not valid")),
        };
        Ok(Self { location, id: *rest[1..].first_chunk().ok_or(cut_short)? })
    }

    fn bytes(&self) -> Vec<u8> {
        [MAGIC, &self.location.version().to_be_bytes()[..], &[self.location as u8], &self.id]
            .concat()
    }
}

/// The length of the file that would hold `contents`.
pub fn sealed_len(contents: &Contents) -> u64 {
    struct Counter(usize);
    impl io::Write for Counter {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0 += bytes.len();
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let mut length = Counter(HEADER_LEN + NONCE_LEN + AES_256_GCM.tag_len());
    serde_json::to_writer(&mut length, contents).map_or(u64::MAX, |()| length.0 as u64)
}

pub struct Key(LessSafeKey);

impl Key {
    /// Reads a key as [`Secret::random`] writes one: 32 bytes in base64.
    pub fn parse(text: &Secret) -> Option<Self> {
        let bytes = Zeroizing::new(jwt::from_base64(text.expose())?);
        UnboundKey::new(&AES_256_GCM, &bytes).ok().map(LessSafeKey::new).map(Self)
    }

    pub fn seal(&self, header: &Header, contents: &Contents) -> Option<Vec<u8>> {
        // Sized up front, so that growing leaves no clear copy behind.
        let mut body = Zeroizing::new(Vec::with_capacity(sealed_len(contents).try_into().ok()?));
        serde_json::to_writer(&mut *body, contents).ok()?;
        // Random nonces are safe for 2^32 writes under one key.
        let header = header.bytes();
        let nonce = random_bytes::<NONCE_LEN>();
        let unique = Nonce::assume_unique_for_key(nonce);
        self.0.seal_in_place_append_tag(unique, Aad::from(&header), &mut *body).ok()?;
        Some([&header[..], &nonce, &body].concat())
    }

    pub fn open(&self, file: &[u8]) -> Result<Contents, Fault> {
        let open = || {
            let (header, rest) = file.split_at_checked(HEADER_LEN)?;
            let (nonce, sealed) = rest.split_first_chunk()?;
            let mut body = Zeroizing::new(sealed.to_vec());
            let nonce = Nonce::assume_unique_for_key(*nonce);
            serde_json::from_slice(self.0.open_in_place(nonce, Aad::from(header), &mut body).ok()?)
                .ok()
        };
        open().ok_or(Fault::Damaged("it is cut short or altered, or was sealed with another key"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::store::{Material, SavedCredential};

    fn sealed(secret: &str) -> (Key, Contents, Vec<u8>) {
        let material = Material::Secret { secret: secret.into() };
        let saved = SavedCredential { app: "web".into(), client_id: "id".into(), material };
        let contents = Contents { credentials: vec![saved], ..Contents::default() };
        let key = Key::parse(&Secret::random()).unwrap();
        let file = key.seal(&Header::new(KeyLocation::File), &contents).unwrap();
        (key, contents, file)
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn what_is_sealed_opens_whole_and_only_with_its_key(secret: String) {
            let (key, contents, file) = sealed(&secret);
            prop_assert_eq!(Header::read(&file).unwrap().location, KeyLocation::File);
            prop_assert_eq!(sealed_len(&contents), file.len() as u64);
            prop_assert_eq!(key.open(&file).unwrap(), contents);
            prop_assert!(sealed("").0.open(&file).is_err());
        }

        #[test]
        fn no_changed_or_missing_byte_goes_unnoticed(at: prop::sample::Index, flip in 1u8..) {
            let (key, _, mut file) = sealed("secret");
            let read = |file: &[u8]| Header::read(file).and_then(|_| key.open(file));
            let at = at.index(file.len());
            prop_assert!(matches!(read(&file[..at]), Err(Fault::Damaged(_))));
            file[at] ^= flip;
            prop_assert!(read(&file).is_err());
        }
    }
}
