//! The store's way to its [`Vault`], off the runtime's thread.

use std::path::Path;
use std::sync::{Arc, Mutex};

use entraclaw_common::errors::{Error, Result, internal};
use entraclaw_common::lock;

use super::contents::Contents;
use super::key_command;
use super::problem::{Problem, keyring_is_silent};
use super::vault::{Seal, Vault};
use crate::config::KeyStore;
use crate::runtime::workers::{BoxFuture, Queue, blocking, blocking_in_queue};
use crate::store::owner::Owner;
use crate::subprocess::Command;

/// Where the store lasts. The store makes one call at a time, apart from those about a key alone,
/// which may wait on a prompt.
pub(crate) trait Disk: Send + Sync {
    /// `None` if there is no store yet.
    fn load(&self) -> BoxFuture<'_, Result<Option<Contents>, Problem>>;
    /// Makes a key, unless the store exists with its own in the `wanted` place.
    fn new_key(&self, wanted: KeyStore) -> BoxFuture<'_, Result<Option<Arc<Seal>>>>;
    /// Makes the store, or writes it anew, under `key`. Returns the key that it had.
    fn reseal(
        &self,
        key: Arc<Seal>,
        contents: Contents,
    ) -> BoxFuture<'_, Result<Option<Arc<Seal>>>>;
    fn save(&self, contents: Contents) -> BoxFuture<'_, Result<()>>;
    /// Sets aside a store that does not open, and makes an empty one.
    fn start_anew(&self, wanted: KeyStore) -> BoxFuture<'_, Result<()>>;
    /// Whether the files are still those that were last read or written.
    fn is_intact(&self) -> BoxFuture<'_, bool>;
    /// Puts the key back into a keyring that has lost it.
    fn restore_to_keyring(&self) -> BoxFuture<'_, Result<()>>;
    /// What to say when the key is slow to come.
    fn silence(&self) -> Error {
        keyring_is_silent()
    }
}

pub(crate) struct HomeDisk {
    vault: Arc<Mutex<Vault>>,
    owner: Option<Arc<Owner>>,
    /// The vault's, apart from its lock, so that a keyring that hangs holds up no save.
    seal: Arc<Mutex<Option<Arc<Seal>>>>,
    keyring: Queue,
    command: Arc<Mutex<Option<Command>>>,
}

impl HomeDisk {
    /// With no `owner`, it can only be read.
    pub(crate) fn new(home: &Path, owner: Option<Arc<Owner>>, command: Option<Command>) -> Self {
        let (seal, keyring) = Default::default();
        let command = Arc::new(Mutex::new(command));
        let vault = Arc::new(Vault::new(home, command.clone()).into());
        Self { vault, owner, seal, keyring, command }
    }

    pub(crate) fn set_key_command(&self, command: Option<Command>) {
        *lock(&self.command) = command;
    }

    /// Whether the store is sealed by a `key_command` that is no longer the one in force.
    pub(crate) fn needs_former_command(&self) -> bool {
        let command = lock(&self.command).clone();
        lock(&self.seal).as_ref().is_some_and(|seal| seal.needs_other_than(command.as_ref()))
    }

    fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Vault) -> Result<T> + Send + 'static,
    ) -> BoxFuture<'_, Result<T>> {
        let owner = self.owner.clone();
        self.run(move |vault| {
            owner.ok_or_else(|| internal("only the daemon writes the store"))?.check()?;
            work(vault)
        })
    }

    fn run<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        work: impl FnOnce(&mut Vault) -> Result<T, E> + Send + 'static,
    ) -> BoxFuture<'_, Result<T, E>> {
        let vault = self.vault.clone();
        let seal = self.seal.clone();
        Box::pin(blocking(move || {
            let vault = &mut *lock(&vault);
            let result = work(vault);
            *lock(&seal) = vault.seal();
            result
        }))
    }
}

impl Disk for HomeDisk {
    fn load(&self) -> BoxFuture<'_, Result<Option<Contents>, Problem>> {
        self.run(Vault::load)
    }

    fn new_key(&self, wanted: KeyStore) -> BoxFuture<'_, Result<Option<Arc<Seal>>>> {
        Box::pin(async move {
            // On a copy, so that the vault is free for saves meanwhile.
            let look = move |vault: &mut Vault| Ok((vault.needs_key_in(wanted)?, vault.clone()));
            let (Some(place), copy) = self.write(look).await? else { return Ok(None) };
            blocking(move || copy.new_seal(place).map(Some)).await
        })
    }

    fn reseal(
        &self,
        key: Arc<Seal>,
        contents: Contents,
    ) -> BoxFuture<'_, Result<Option<Arc<Seal>>>> {
        self.write(move |vault| vault.reseal(key, &contents))
    }

    fn save(&self, contents: Contents) -> BoxFuture<'_, Result<()>> {
        self.write(move |vault| vault.save(&contents))
    }

    fn start_anew(&self, wanted: KeyStore) -> BoxFuture<'_, Result<()>> {
        self.write(move |vault| vault.start_anew(wanted))
    }

    fn is_intact(&self) -> BoxFuture<'_, bool> {
        Box::pin(async { self.run(|vault| Ok::<_, Error>(vault.is_intact())).await == Ok(true) })
    }

    fn restore_to_keyring(&self) -> BoxFuture<'_, Result<()>> {
        let seal = self.seal.clone();
        Box::pin(blocking_in_queue(self.keyring.clone(), move || {
            let seal = lock(&seal).clone();
            seal.map_or(Ok(()), |seal| seal.restore_to_keyring())
        }))
    }

    fn silence(&self) -> Error {
        if lock(&self.command).is_some() { key_command::is_silent() } else { keyring_is_silent() }
    }
}
