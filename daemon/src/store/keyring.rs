//! The system's keyring. Every call here blocks, and may wait on a prompt.

use std::collections::HashMap;

#[cfg(target_os = "macos")]
use apple_native_keyring_store::keychain::Store;
use entraclaw_common::errors::Error;
use entraclaw_common::secret::Secret;
use keyring_core::api::CredentialStoreApi;
#[cfg(all(unix, not(target_os = "macos")))]
use secret_service::{EncryptionType, blocking::SecretService};
#[cfg(windows)]
use windows_native_keyring_store::Store;
#[cfg(all(unix, not(target_os = "macos")))]
use zbus_secret_service_keyring_store::Store;

use super::keyring_trouble::{NATIVE, Trouble};

const SERVICE: &str = "entraclaw";

/// The keyring's entry for one store's key.
pub(crate) struct Entry(keyring_core::Entry);

impl Entry {
    /// Fails where there is no keyring. It connects anew each time, so one that comes up after the
    /// daemon is found.
    pub(crate) fn connect(name: &str) -> Result<Self, Error> {
        // A key that roamed with a Windows profile would leave this machine.
        let local = cfg!(windows).then(|| HashMap::from([("persistence", "Local")]));
        let entry = Store::new().and_then(|store| store.build(SERVICE, name, local.as_ref()));
        entry.map(Self).map_err(|error| Trouble::OutOfReach.explain(NATIVE, &error.to_string()))
    }

    /// The entry for a new key. `None` if the keyring is `optional`, and there is none to be had.
    pub(crate) fn for_new_key(name: &str, optional: bool) -> Result<Option<Self>, Error> {
        let (trouble, error) = match Self::connect(name) {
            Ok(entry) => match entry.lacks_collection() {
                Some(why) => (Trouble::NoCollection, Trouble::NoCollection.explain(NATIVE, &why)),
                None => return Ok(Some(entry)),
            },
            Err(error) => (Trouble::OutOfReach, error),
        };
        let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
        let has_display = is_set("DISPLAY") || is_set("WAYLAND_DISPLAY");
        if optional && trouble.means_no_keyring(NATIVE, has_display) {
            Ok(None)
        } else {
            Err(error)
        }
    }

    /// A search of the Secret Service succeeds although it has no collection.
    #[cfg(all(unix, not(target_os = "macos")))]
    fn lacks_collection(&self) -> Option<String> {
        let service = SecretService::connect(EncryptionType::Plain).ok()?;
        matches!(service.get_default_collection(), Err(secret_service::Error::NoResult))
            .then(|| "it has no default collection".into())
    }

    #[cfg(any(windows, target_os = "macos"))]
    fn lacks_collection(&self) -> Option<String> {
        let error = self.0.get_password().err()?;
        (trouble(&error) == Trouble::NoCollection).then(|| error.to_string())
    }

    pub(crate) fn read(&self) -> Result<Option<Secret>, Error> {
        match self.0.get_password() {
            Ok(key) => Ok(Some(key.into())),
            Err(keyring_core::Error::NoEntry) => Ok(None),
            Err(error) => Err(explain(&error)),
        }
    }

    pub(crate) fn write(&self, key: &Secret) -> Result<(), Error> {
        self.0.set_password(key.expose()).map_err(|error| explain(&error))
    }

    pub(crate) fn delete(&self) -> Result<(), Error> {
        match self.0.delete_credential() {
            Ok(()) | Err(keyring_core::Error::NoEntry) => Ok(()),
            Err(error) => Err(explain(&error)),
        }
    }
}

/// Whether the keyring answers, and has no entry of this name.
#[cfg(all(unix, not(target_os = "macos")))]
pub(super) fn lacks(name: &str) -> bool {
    let search = || {
        let service = SecretService::connect(EncryptionType::Plain)?;
        // A provider that cannot search while it is locked would prompt, or find nothing.
        let locked = service.get_default_collection().and_then(|default| default.is_locked());
        if locked.unwrap_or_default() {
            return Ok(false);
        }
        let found = service.search_items([("service", SERVICE), ("username", name)].into())?;
        Ok::<_, secret_service::Error>(found.locked.is_empty() && found.unlocked.is_empty())
    };
    search().unwrap_or_default()
}

#[cfg(any(windows, target_os = "macos"))]
pub(super) fn lacks(name: &str) -> bool {
    Entry::connect(name).and_then(|entry| entry.read()).is_ok_and(|key| key.is_none())
}

fn trouble(error: &keyring_core::Error) -> Trouble {
    Trouble::of(NATIVE, &format!("{error} {error:?}"))
}

fn explain(error: &keyring_core::Error) -> Error {
    trouble(error).explain(NATIVE, &error.to_string())
}
