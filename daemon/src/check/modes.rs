//! Who else can read or write our files.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use entraclaw_common::check::Check;
use entraclaw_common::errors::misconfigured;
use entraclaw_common::files::check_trusted;
use entraclaw_common::text::shell_quote;

use crate::config::{Config, Credential};
use crate::store;

/// The bits of a mode that let other users read.
const READ: u32 = 0o044;

pub(super) fn check(home: &Path, config: Option<&Config>) -> Vec<Check> {
    if cfg!(windows) {
        return vec![Check::skipped("files", "access lists are not checked on Windows")];
    }
    if !home.exists() {
        return vec![Check::skipped("files", "there is no home yet")];
    }
    let plain = [home.into(), home.join("config.toml"), home.join(store::FILE)];
    let plain = plain.iter().filter_map(|path| fault(path, false));
    let faults: Vec<_> = plain.chain(of_secrets(home, config)).collect();
    match faults.is_empty() {
        true => vec![Check::ok("files", "no other user can change them or read a secret")],
        false => faults,
    }
}

/// The part of [`check`] that is about secrets.
pub(super) fn of_secrets(home: &Path, config: Option<&Config>) -> Vec<Check> {
    let apps = config.iter().flat_map(|config| config.apps.values());
    let mut secrets: BTreeSet<_> = apps.flat_map(|app| secret_files(&app.credential)).collect();
    secrets.insert(home.join(store::KEY_FILE));
    secrets.extend(config.iter().flat_map(|config| config.key_files()));
    secrets.iter().filter_map(|path| fault(path, true)).collect()
}

fn secret_files(credential: &Credential) -> Vec<PathBuf> {
    match credential {
        Credential::SecretFile(file) | Credential::AssertionFile(file) => vec![file.clone()],
        Credential::CertificateFile { file, key_file, password_file } => {
            [key_file.as_ref().unwrap_or(file)].into_iter().chain(password_file).cloned().collect()
        }
        Credential::Signer { password_file, .. } => password_file.iter().cloned().collect(),
        Credential::Saved | Credential::ManagedIdentity { .. } => Vec::new(),
    }
}

/// A missing file is another check's to report.
fn fault(path: &Path, secret: bool) -> Option<Check> {
    let metadata = fs::metadata(path).ok()?;
    if let Err(error) = check_trusted(path, &metadata) {
        return Some(Check::failed("files", error));
    }
    let shown = path.to_string_lossy();
    let message = format!("other users can read {shown} (mode {:o})", open_mode(&metadata, READ)?);
    let chmod = |mode| format!("chmod {mode} {}", shell_quote(&shown));
    match secret {
        true => Some(Check::failed("files", misconfigured(message, chmod(600)))),
        false => metadata.is_dir().then(|| Check::warning("files", message, chmod(700))),
    }
}

/// The mode, if it has any of `bits`. A file that a platform mounts for us is not ours to change.
#[cfg(unix)]
fn open_mode(metadata: &fs::Metadata, bits: u32) -> Option<u32> {
    use std::os::unix::fs::MetadataExt;

    let ours = metadata.uid() == rustix::process::geteuid().as_raw();
    Some(metadata.mode() & 0o777).filter(|mode| ours && mode & bits != 0)
}

#[cfg(windows)]
fn open_mode(_: &fs::Metadata, _: u32) -> Option<u32> {
    None
}
