//! The store's way to its [`Vault`], off the runtime's thread.

use std::path::Path;
use std::sync::{Arc, Mutex};

use entraclaw_common::errors::{Error, Result, internal};
use entraclaw_common::lock;

use super::vault::Vault;
use super::{Contents, Problem};
use crate::config::KeyStore;
use crate::owner::Owner;
use crate::{BoxFuture, blocking};

/// Where the store lasts. The store makes one call at a time.
pub(crate) trait Disk: Send + Sync {
    /// `None` if there is no store yet.
    fn load(&self) -> BoxFuture<'_, Result<Option<Contents>, Problem>>;
    /// Makes the store, or moves its key, unless it exists with its key in the `wanted` place.
    fn settle(&self, wanted: KeyStore, contents: Contents) -> BoxFuture<'_, Result<()>>;
    fn save(&self, contents: Contents) -> BoxFuture<'_, Result<()>>;
    fn set_aside(&self) -> BoxFuture<'_, Result<()>>;
}

pub(crate) struct HomeDisk {
    vault: Arc<Mutex<Vault>>,
    owner: Option<Arc<Owner>>,
}

impl HomeDisk {
    /// With no `owner`, it can only be read.
    pub(crate) fn new(home: &Path, owner: Option<Arc<Owner>>) -> Self {
        Self { vault: Arc::new(Vault::new(home).into()), owner }
    }

    fn write(
        &self,
        work: impl FnOnce(&mut Vault) -> Result<()> + Send + 'static,
    ) -> BoxFuture<'_, Result<()>> {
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
        Box::pin(blocking(move || work(&mut lock(&vault))))
    }
}

impl Disk for HomeDisk {
    fn load(&self) -> BoxFuture<'_, Result<Option<Contents>, Problem>> {
        self.run(Vault::load)
    }

    fn settle(&self, wanted: KeyStore, contents: Contents) -> BoxFuture<'_, Result<()>> {
        self.write(move |vault| vault.settle(wanted, &contents))
    }

    fn save(&self, contents: Contents) -> BoxFuture<'_, Result<()>> {
        self.write(move |vault| vault.save(&contents))
    }

    fn set_aside(&self) -> BoxFuture<'_, Result<()>> {
        self.write(|vault| vault.set_aside())
    }
}
