//! Why the store does not open or cannot be saved, in words.

use std::io;
use std::path::Path;

use entraclaw_common::errors::{
    Error, ErrorKind, Hint, LOGIN, Remedy, login_required, misconfigured,
};
use entraclaw_common::files::MAX_FILE;

use super::format::{Fault, KeyLocation};
use super::key_command;

/// Why the store does not open.
#[derive(Clone, Debug)]
pub(crate) enum Problem {
    /// Its key does not open it, so a new one may take its place.
    Damaged(Error),
    /// Its key was not found, and may yet be. Only the person can give it up.
    KeyMissing(Error),
    /// It may be whole, so it must be left alone.
    Closed(Error),
}

impl Problem {
    pub(super) fn of_file(path: &Path, fault: Fault) -> Self {
        let path = path.display();
        match fault {
            Fault::Newer(version) => Self::Closed(misconfigured(
                format!("{path} has format version {version}, as a newer entraclaw writes it"),
                "upgrade entraclaw; the store is untouched",
            )),
            Fault::Damaged(why) => Self::Damaged(login_required(
                format!("{path} is damaged: {why}. Signing in sets it aside under another name"),
                LOGIN,
            )),
        }
    }

    /// A keyring also has "no such entry" when its prompt is cancelled, or when another provider
    /// has taken its place on the bus.
    pub(super) fn key_missing(place: KeyLocation) -> Self {
        let (message, remedy) = match place {
            KeyLocation::Keyring => (
                "the store's key is not in the keyring",
                "start and unlock the keyring that holds it",
            ),
            KeyLocation::File => {
                ("the store's key, store.key, is missing or holds no key", "put that file back")
            }
            KeyLocation::Command => return Self::KeyMissing(key_command::is_unset()),
        };
        let hint = format!(
            "{remedy}, and ask again; if the key is gone for good, run `entraclawctl logout --all`"
        );
        Self::KeyMissing(Error::new(ErrorKind::StoreLocked, message, hint))
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::Closed(error)
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        let (Problem::Damaged(error) | Problem::KeyMissing(error) | Problem::Closed(error)) =
            problem;
        error
    }
}

pub(crate) fn keyring_is_silent() -> Error {
    let hint = "answer its prompt if one is on the screen, then ask again";
    Error::new(ErrorKind::StoreLocked, "the keyring has not answered", hint)
}

pub(super) fn replaced(path: &Path) -> Error {
    misconfigured(
        format!(
            "{} was replaced while the daemon ran, so it is left alone and nothing is saved",
            path.display()
        ),
        Hint(
            "to use that file, run `entraclawctl stop --force`; to keep what the daemon holds, move the file away",
            Some(Remedy::ForceStop),
        ),
    )
}

pub(super) fn too_large() -> Error {
    misconfigured(
        format!("the store would grow past its limit of {} MiB", MAX_FILE >> 20),
        "sign out the accounts, or remove the credentials, that are no longer used",
    )
}

pub(super) fn unwritable(path: &Path, error: &io::Error) -> Error {
    let message = format!("cannot write {}: {error}", path.display());
    misconfigured(message, "free some disk space, or make the folder writable")
}
