//! Reads an app's credential. Files are read anew for each request, since they get replaced.

use std::path::Path;

use entraclaw_common::errors::{Error, Result, misconfigured};
use entraclaw_common::secret::Secret;
use entraclaw_common::{files, text};
use url::Url;
use zeroize::Zeroizing;

use super::certificate::Certificate;
use crate::config::{App, Credential};
use crate::store::Material;

pub(crate) enum Loaded {
    Secret(Secret),
    Certificate(Certificate),
    Assertion(Secret),
    Managed { client_id: String, endpoint: Option<Url> },
}

/// Blocks.
pub(crate) fn load(app: &App, saved: Option<&Material>) -> Result<Loaded> {
    let loaded = match (&app.credential, saved) {
        (Credential::SecretFile(path), _) => read_word(path).map(Loaded::Secret),
        (Credential::AssertionFile(path), _) => read_word(path).map(Loaded::Assertion),
        (Credential::CertificateFile { file, key_file, password_file }, _) => {
            read_certificate(file, password_file.as_deref(), |bytes, password| {
                let key = key_file.as_deref().map(read).transpose()?.unwrap_or_default();
                Certificate::parse(bytes, &key, password)
            })
        }
        (Credential::Signer { file, password_file, command }, _) => {
            read_certificate(file, password_file.as_deref(), |bytes, password| {
                Certificate::with_signer(bytes, password, command)
            })
        }
        (Credential::ManagedIdentity { client_id, endpoint }, _) => {
            Ok(Loaded::Managed { client_id: client_id.clone(), endpoint: endpoint.clone() })
        }
        (Credential::Saved, Some(Material::Secret { .. })) if app.send_certificate_chain => {
            Err(misconfigured(
                "it has `send_certificate_chain`, and its saved credential is a secret",
                "save a certificate for it, or remove that line from config.toml",
            ))
        }
        (Credential::Saved, Some(Material::Secret { secret })) => {
            Ok(Loaded::Secret(secret.clone()))
        }
        (Credential::Saved, Some(Material::Certificate { certificate, chain, key })) => {
            Certificate::from_saved(certificate, chain, key).map(Loaded::Certificate)
        }
        (Credential::Saved, None) => Err(misconfigured(
            "it has no credential",
            format!("entraclawctl credential set {}", app.name),
        )),
    };
    loaded.map_err(|error| within(&format!("app `{}`", app.name), error))
}

pub(super) fn within(context: &str, mut error: Error) -> Error {
    error.message = format!("{context}: {}", error.message);
    error
}

fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    files::read_trusted(path)?.ok_or_else(|| {
        let hint = "create the file, or correct its path in config.toml; a relative path starts at the home";
        misconfigured(format!("{} does not exist", path.display()), hint)
    })
}

/// A secret or a token: one line of text.
pub(crate) fn read_word(path: &Path) -> Result<Secret> {
    let is_word = |text: &str| !text.is_empty() && !text.contains(char::is_control);
    text::decode_secret(&read(path)?).filter(|word| is_word(word.expose())).ok_or_else(|| {
        let message = format!("{} is empty, or is not one line of text", path.display());
        misconfigured(message, "put the value in it, and nothing else")
    })
}

fn read_certificate(
    file: &Path,
    password_file: Option<&Path>,
    parse: impl FnOnce(&[u8], &Secret) -> Result<Certificate>,
) -> Result<Loaded> {
    let password = text::decode_password(&password_file.map(read).transpose()?.unwrap_or_default());
    let password = password
        .ok_or_else(|| misconfigured("its `password_file` is not text", "save it as UTF-8"))?;
    let certificate = parse(&read(file)?, &password);
    certificate.map(Loaded::Certificate).map_err(|error| within(&file.display().to_string(), error))
}
