//! The certificates and keys in a file, in the forms that people have them.

use aws_lc_rs::signature::RsaKeyPair;
use entraclaw_common::errors::{Error, Result, misconfigured};
use entraclaw_common::{jwt, text};
use p12_keystore::{KeyStore, KeyStoreEntry, Pkcs12ImportPolicy};
use pkcs8::{EncryptedPrivateKeyInfoRef, PrivateKeyInfoRef};
use x509_parser::parse_x509_certificate;
use zeroize::Zeroizing;

const PASSWORD_HINT: &str =
    "give its password in `password_file`, or to `credential set --password-stdin`";

pub(super) type Der = Zeroizing<Vec<u8>>;

#[derive(Default)]
pub(super) struct Bundle {
    pub(super) certificates: Vec<Vec<u8>>,
    /// PKCS#1.
    pub(super) keys: Vec<Der>,
}

impl Bundle {
    /// Reads PEM, DER or PFX. An empty file adds nothing.
    pub(super) fn read(files: &[&[u8]], password: &str) -> Result<Self> {
        let mut bundle = Self::default();
        for bytes in files.iter().filter(|bytes| !bytes.is_empty()) {
            bundle.add_file(bytes, password)?;
        }
        Ok(bundle)
    }

    fn add_file(&mut self, bytes: &[u8], password: &str) -> Result<()> {
        match text::decode(bytes) {
            Ok(text) if text.contains("-----BEGIN") => self.add_pem(&text, password),
            // Key Vault hands out a PFX as base64.
            Ok(text) => {
                let der =
                    jwt::from_base64(&Zeroizing::new(text.split_whitespace().collect::<String>()));
                self.add_der(der.map(Der::new).as_deref().map_or(bytes, Vec::as_slice), password)
            }
            Err(_) => self.add_der(bytes, password),
        }
    }

    fn add_pem(&mut self, text: &str, password: &str) -> Result<()> {
        for block in pem::parse_many(text).map_err(|_| unreadable())? {
            let tag = block.tag().to_owned();
            let old_cipher = block.headers().get("DEK-Info").is_some();
            let der = Der::new(block.into_contents());
            match tag.as_str() {
                _ if old_cipher => return Err(old_format()),
                "CERTIFICATE" => self.certificates.push(der.to_vec()),
                "ENCRYPTED PRIVATE KEY" => self.add_encrypted_key(&der, password)?,
                tag if tag.ends_with("PRIVATE KEY") => self.add_key(&der),
                _ => {}
            }
        }
        Ok(())
    }

    fn add_der(&mut self, der: &[u8], password: &str) -> Result<()> {
        use p12_keystore::error::Error::{MacError, Pkcs5Error, UnpadError};
        if parse_x509_certificate(der).is_ok() {
            self.certificates.push(der.to_vec());
            return Ok(());
        }
        if PrivateKeyInfoRef::try_from(der).is_ok() || RsaKeyPair::from_der(der).is_ok() {
            self.add_key(der);
            return Ok(());
        }
        if EncryptedPrivateKeyInfoRef::try_from(der).is_ok() {
            return self.add_encrypted_key(der, password);
        }
        let store = match KeyStore::from_pkcs12(der, password, Pkcs12ImportPolicy::Raw) {
            Ok(store) => store,
            Err(MacError(_) | Pkcs5Error(_) | UnpadError) => return Err(wrong_password()),
            Err(_) => return Err(unreadable()),
        };
        for (_, entry) in store.entries() {
            match entry {
                KeyStoreEntry::PrivateKeyChain(chain) => {
                    self.add_key(chain.key().as_der());
                    self.certificates.extend(chain.certs().iter().map(|one| one.as_der().to_vec()));
                }
                KeyStoreEntry::Certificate(one) => self.certificates.push(one.as_der().to_vec()),
                KeyStoreEntry::Secret(_) => {}
            }
        }
        Ok(())
    }

    fn add_encrypted_key(&mut self, der: &[u8], password: &str) -> Result<()> {
        // The schemes before PBES2 either do not parse, or would pass for a wrong password.
        let key = EncryptedPrivateKeyInfoRef::try_from(der).ok();
        let key = key.filter(|key| key.encryption_algorithm.pbes2().is_some());
        let clear = key.ok_or_else(old_format)?.decrypt(password).map_err(|_| wrong_password())?;
        self.add_key(clear.as_bytes());
        Ok(())
    }

    /// Takes PKCS#1, or PKCS#8, which wraps it.
    fn add_key(&mut self, der: &[u8]) {
        let inner = PrivateKeyInfoRef::try_from(der).map(|key| key.private_key.as_bytes());
        self.keys.push(inner.unwrap_or(der).to_vec().into());
    }
}

fn unreadable() -> Error {
    misconfigured(
        "it is not a certificate or key that we can read",
        "use PEM, or PFX as `openssl pkcs12 -export` writes it",
    )
}

fn old_format() -> Error {
    misconfigured(
        "the key is encrypted in an old format, or is damaged",
        "convert it with `openssl pkcs8 -topk8 -v2 aes256 -in <old> -out <new>`",
    )
}

fn wrong_password() -> Error {
    misconfigured("the password is missing or wrong", PASSWORD_HINT)
}
