//! The store's file and its key. Every call here blocks.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use aws_lc_rs::digest::{SHA256, digest};
use entraclaw_common::errors::{Result, internal, misconfigured};
use entraclaw_common::secret::Secret;
use entraclaw_common::{files, lock, text, time};

use super::contents::Contents;
use super::format::{Header, Key, KeyLocation};
use super::problem::{self, Problem, unwritable};
use super::{key_command, keyring};
use crate::config::KeyStore;
use crate::subprocess::Command;

pub(crate) const FILE: &str = "store.bin";
pub(crate) const KEY_FILE: &str = "store.key";
const SET_ASIDE: &str = "store.bin.damaged-";

#[derive(Clone)]
pub(crate) struct Vault {
    home: PathBuf,
    /// `key_command`, as the settings in force have it.
    command: Arc<Mutex<Option<Command>>>,
    /// Kept once read, so that a keyring that locks later cannot stop a save.
    seal: Option<Arc<Seal>>,
    /// The hash of the one file that we may replace: the one last read or written.
    ours: Option<Vec<u8>>,
}

/// A store's key, and where that belongs.
pub(crate) struct Seal {
    header: Header,
    key: Key,
    text: Secret,
    /// What printed it.
    command: Option<Command>,
}

impl Seal {
    fn new(header: Header, text: Option<Secret>) -> Option<Arc<Self>> {
        let text = text?;
        Some(Arc::new(Self { header, key: Key::parse(&text)?, text, command: None }))
    }

    fn of_command(header: Header, command: &Command, secret: &Secret) -> Result<Arc<Self>> {
        let text = key_command::derive(secret, &header)?;
        let key = Key::parse(&text).ok_or_else(|| internal("cannot derive a key"))?;
        Ok(Arc::new(Self { header, key, text, command: Some(command.clone()) }))
    }

    /// Whether it takes a `key_command` other than this one to open the store.
    pub(super) fn needs_other_than(&self, command: Option<&Command>) -> bool {
        self.command.is_some() && self.command.as_ref() != command
    }

    /// Puts the key back into a keyring that has lost it. It may wait on a prompt.
    pub(super) fn restore_to_keyring(&self) -> Result<()> {
        let name = self.header.entry();
        if self.header.location == KeyLocation::Keyring && keyring::lacks(&name) {
            keyring::Entry::connect(&name)?.write(&self.text)?;
            tracing::warn!("the store's key was gone from the keyring, and is written again");
        }
        Ok(())
    }

    /// Once no store needs the key. It may wait on a prompt.
    pub(super) fn remove_from_keyring(&self) -> Result<()> {
        match self.header.location {
            KeyLocation::Keyring => keyring::Entry::connect(&self.header.entry())?.delete(),
            _ => Ok(()),
        }
    }
}

impl Vault {
    pub(crate) fn new(home: &Path, command: Arc<Mutex<Option<Command>>>) -> Self {
        Self { home: home.into(), command, seal: None, ours: None }
    }

    fn command(&self) -> Option<Command> {
        lock(&self.command).clone()
    }

    /// `None` if there is no store yet.
    pub(crate) fn load(&mut self) -> Result<Option<Contents>, Problem> {
        let path = self.home.join(FILE);
        let Some(file) = files::read_trusted(&path)? else { return Ok(None) };
        let problem = |fault| Problem::of_file(&path, fault);
        let header = Header::read(&file).map_err(problem)?;
        let seal = match (header.location, &self.command()) {
            (KeyLocation::File, _) => Seal::new(header, self.read_key_file()?),
            (KeyLocation::Keyring, _) => {
                Seal::new(header, keyring::Entry::connect(&header.entry())?.read()?)
            }
            (KeyLocation::Command, Some(command)) => {
                Some(Seal::of_command(header, command, &key_command::secret(command)?)?)
            }
            (KeyLocation::Command, None) => None,
        };
        let seal = seal.ok_or_else(|| Problem::key_missing(header.location))?;
        let contents = seal.key.open(&file).map_err(|fault| match header.location {
            KeyLocation::Command => Problem::KeyMissing(key_command::does_not_open()),
            _ => problem(fault),
        })?;
        self.seal = Some(seal);
        self.ours = Some(hash(&file));
        Ok(Some(contents))
    }

    pub(super) fn seal(&self) -> Option<Arc<Seal>> {
        self.seal.clone()
    }

    /// Where the key is, if there is a store. Needs no key.
    pub(crate) fn key_store(home: &Path) -> Option<KeyStore> {
        Some(key_store(&Header::read(&fs::read(home.join(FILE)).ok()?).ok()?))
    }

    /// The stores that have been set aside, the oldest first.
    pub(crate) fn stores_set_aside(home: &Path) -> Vec<PathBuf> {
        let files = fs::read_dir(home).into_iter().flatten().flatten();
        let aside = files.filter(|file| file.file_name().to_string_lossy().starts_with(SET_ASIDE));
        let mut aside: Vec<_> = aside.map(|file| file.path()).collect();
        aside.sort();
        aside
    }

    /// Where a new key must be made, unless the store's is in the `wanted` place already.
    pub(super) fn needs_key_in(&self, wanted: KeyStore) -> Result<Option<KeyStore>> {
        let old = self.seal.as_ref();
        let held = old.map(|old| key_store(&old.header));
        let wanted = held.filter(|_| wanted == KeyStore::Auto).unwrap_or(wanted);
        let is_outdated = old.is_some_and(|old| old.needs_other_than(self.command().as_ref()));
        if held == Some(wanted) && !is_outdated {
            return Ok(None);
        }
        self.find_ours().map(|_| Some(wanted))
    }

    /// Writes `contents` under a `new` key, which is safe already. The old one goes last: from its
    /// file here, and from a keyring by way of what this returns.
    pub(super) fn reseal(
        &mut self,
        new: Arc<Seal>,
        contents: &Contents,
    ) -> Result<Option<Arc<Seal>>> {
        self.check_wanted(&new)?;
        self.find_ours()?;
        let old = self.seal();
        self.write(new, contents)?;
        if let Some(old) = &old
            && old.header.location == KeyLocation::File
            && self.has_key_file(old)?
            && Self::stores_set_aside(&self.home).is_empty()
        {
            let path = self.home.join(KEY_FILE);
            fs::remove_file(&path).map_err(|error| unwritable(&path, &error))?;
        }
        Ok(old)
    }

    /// The person may have tired of waiting for `key_command`, and taken it out of config.toml.
    fn check_wanted(&self, new: &Seal) -> Result<()> {
        match new.needs_other_than(self.command().as_ref()) {
            true => Err(misconfigured("`key_command` was changed while it ran", "ask again")),
            false => Ok(()),
        }
    }

    /// Renames a store that does not open, and makes an empty one. The old file moves only once the
    /// new key is safe, and its own key stays, in case it can be mended.
    pub(crate) fn start_anew(&mut self, wanted: KeyStore) -> Result<()> {
        let seal = self.new_seal(wanted)?;
        self.check_wanted(&seal)?;
        let aside = self.rename_unused(FILE, SET_ASIDE)?;
        tracing::warn!("the store that did not open is now {}", aside.display());
        self.write(seal, &Contents::default())
    }

    pub(crate) fn save(&mut self, contents: &Contents) -> Result<()> {
        let seal = self.seal().ok_or_else(|| internal("the store has no key"))?;
        let found = self.find_ours();
        // A backup that was put back needs our key too, unless it came with its own.
        if found.is_ok() || !self.home.join(KEY_FILE).exists() {
            self.restore_key_file(&seal)?;
        }
        found?;
        self.write(seal, contents)
    }

    /// Whether the files are as we left them.
    pub(crate) fn is_intact(&self) -> bool {
        let has_key = |seal: &Arc<Seal>| self.has_key_file(seal).unwrap_or_default();
        self.seal.as_ref().is_none_or(|seal| self.find_ours().unwrap_or_default() && has_key(seal))
    }

    /// Whether the file is there. It is an error if it is not the one that we know.
    fn find_ours(&self) -> Result<bool> {
        let path = self.home.join(FILE);
        match files::read_trusted(&path)? {
            Some(file) if self.ours != Some(hash(&file)) => Err(problem::replaced(&path)),
            found => Ok(found.is_some()),
        }
    }

    fn write(&mut self, seal: Arc<Seal>, contents: &Contents) -> Result<()> {
        let file = seal.key.seal(&seal.header, contents);
        let file = file.ok_or_else(|| internal("cannot encrypt the store"))?;
        if file.len() as u64 > files::MAX_FILE {
            return Err(problem::too_large());
        }
        let path = self.home.join(FILE);
        let written = files::replace_by_way_of(".new", &path, &file);
        // A write that failed may have got as far as the rename.
        if written.is_ok() || fs::read(&path).is_ok_and(|found| found == file) {
            self.seal = Some(seal);
            self.ours = Some(hash(&file));
        }
        written.map_err(|error| unwritable(&path, &error))
    }

    /// It may wait on a prompt.
    pub(super) fn new_seal(&self, wanted: KeyStore) -> Result<Arc<Seal>> {
        if wanted == KeyStore::Command {
            let command = &self.command().ok_or_else(key_command::is_unset)?;
            let secret = key_command::steady_secret(command)?;
            return Seal::of_command(Header::new(KeyLocation::Command), command, &secret);
        }
        let header = Header::new(KeyLocation::Keyring);
        let entry = match wanted {
            KeyStore::File => None,
            _ => keyring::Entry::for_new_key(&header.entry(), wanted == KeyStore::Auto)?,
        };
        let seal = match entry {
            Some(entry) => {
                entry.write(&Secret::random())?;
                // Read back, so that nothing is sealed with a key that the keyring did not keep.
                Seal::new(header, entry.read()?)
            }
            None => Seal::new(Header::new(KeyLocation::File), Some(self.key_in_file()?)),
        };
        seal.ok_or_else(|| {
            misconfigured("the keyring did not keep the store's key", "set key_store = \"file\"")
        })
    }

    /// A key that is there already is used again, since a store set aside may need it.
    fn key_in_file(&self) -> Result<Secret> {
        if let Some(key) = self.read_key_file()?.filter(|key| Key::parse(key).is_some()) {
            return Ok(key);
        }
        let key = Secret::random();
        self.write_key_file(&key).map(|()| key)
    }

    fn has_key_file(&self, seal: &Seal) -> Result<bool> {
        Ok(seal.header.location != KeyLocation::File
            || self.read_key_file()?.as_ref() == Some(&seal.text))
    }

    fn restore_key_file(&self, seal: &Seal) -> Result<()> {
        if !self.has_key_file(seal)? {
            self.write_key_file(&seal.text)?;
            tracing::warn!("{KEY_FILE} was deleted or replaced, and is written again");
        }
        Ok(())
    }

    fn read_key_file(&self) -> Result<Option<Secret>> {
        Ok(files::read_trusted(&self.home.join(KEY_FILE))?
            .and_then(|key| text::decode_secret(&key)))
    }

    /// What is there may be some other store's key, so it is kept under another name.
    fn write_key_file(&self, key: &Secret) -> Result<()> {
        let path = self.home.join(KEY_FILE);
        if path.exists() {
            self.rename_unused(KEY_FILE, "store.key.damaged-")?;
        }
        files::replace(&path, key.expose().as_bytes()).map_err(|error| unwritable(&path, &error))
    }

    fn rename_unused(&self, name: &str, prefix: &str) -> Result<PathBuf> {
        let mut stamp = time::now();
        while self.home.join(format!("{prefix}{stamp}")).exists() {
            stamp += 1;
        }
        let to = self.home.join(format!("{prefix}{stamp}"));
        fs::rename(self.home.join(name), &to).map_err(|error| unwritable(&to, &error))?;
        Ok(to)
    }
}

fn hash(file: &[u8]) -> Vec<u8> {
    digest(&SHA256, file).as_ref().into()
}

fn key_store(header: &Header) -> KeyStore {
    match header.location {
        KeyLocation::Keyring => KeyStore::Keyring,
        KeyLocation::File => KeyStore::File,
        KeyLocation::Command => KeyStore::Command,
    }
}
