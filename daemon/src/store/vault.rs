//! The store's file and its key. Every call here blocks.

use std::fs;
use std::path::{Path, PathBuf};

use entraclaw_common::errors::{Error, LOGIN, Result, internal, login_required, misconfigured};
use entraclaw_common::secret::Secret;
use entraclaw_common::{files, text, time};

use super::format::{Fault, Header, Key, Place, VERSION};
use super::{Contents, Problem, keyring};
use crate::config::KeyStore;

pub(crate) const FILE: &str = "store.bin";
pub(crate) const KEY_FILE: &str = "store.key";
const SET_ASIDE: &str = "store.bin.damaged-";

pub(crate) struct Vault {
    home: PathBuf,
    /// Kept once read, so that a keyring that locks later cannot stop a save.
    seal: Option<(Header, Key)>,
}

impl Vault {
    pub(crate) fn new(home: &Path) -> Self {
        Self { home: home.into(), seal: None }
    }

    /// `None` if there is no store yet.
    pub(crate) fn load(&mut self) -> Result<Option<Contents>, Problem> {
        let path = self.home.join(FILE);
        let Some(file) = files::read_trusted(&path)? else { return Ok(None) };
        let problem = |fault| problem(&path, fault);
        let header = Header::read(&file).map_err(problem)?;
        let (key, lost) = match header.place {
            Place::File => (self.read_key_file()?, "its key, store.key, is missing or damaged"),
            Place::Keyring => {
                (keyring::Entry::connect(&header.entry())?.read()?, "its key is not in the keyring")
            }
        };
        let key = key.as_ref().and_then(Key::parse).ok_or_else(|| problem(Fault::Damaged(lost)))?;
        let contents = key.open(&file).map_err(problem)?;
        self.seal = Some((header, key));
        Ok(Some(contents))
    }

    /// Where the key is, if there is a store. Needs no key.
    pub(crate) fn key_store(home: &Path) -> Option<KeyStore> {
        Some(key_store(&Header::read(&fs::read(home.join(FILE)).ok()?).ok()?))
    }

    /// Writes `contents` under a key in the `wanted` place, unless the key is there already.
    /// The new key is safe before the store needs it, and the old one goes last.
    pub(crate) fn settle(&mut self, wanted: KeyStore, contents: &Contents) -> Result<()> {
        let old = self.seal.as_ref().map(|(header, _)| *header);
        if old.is_some_and(|old| [KeyStore::Auto, key_store(&old)].contains(&wanted)) {
            return Ok(());
        }
        let seal = self.new_key(wanted)?;
        self.write(&seal, contents)?;
        self.seal = Some(seal);
        match old {
            Some(old) if old.place == Place::Keyring => {
                keyring::Entry::connect(&old.entry())?.delete()
            }
            Some(_) if !self.has_store_set_aside() => {
                let path = self.home.join(KEY_FILE);
                fs::remove_file(&path).map_err(|error| unwritable(&path, &error))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn save(&self, contents: &Contents) -> Result<()> {
        self.write(self.seal.as_ref().ok_or_else(|| internal("the store has no key"))?, contents)
    }

    /// Renames a damaged store. Its key stays where it is, in case the file can be mended.
    pub(crate) fn set_aside(&self) -> Result<()> {
        let aside = self.rename_unused(FILE, SET_ASIDE)?;
        tracing::warn!("the damaged store is now {}", aside.display());
        Ok(())
    }

    fn new_key(&self, wanted: KeyStore) -> Result<(Header, Key)> {
        let header = Header::new(Place::Keyring);
        let entry = match wanted {
            KeyStore::File => None,
            KeyStore::Keyring => Some(keyring::Entry::connect(&header.entry())?),
            // Only a missing keyring means a file. A locked one is an error, not a silent downgrade.
            KeyStore::Auto => keyring::Entry::connect(&header.entry()).ok(),
        };
        let (header, key) = match entry {
            Some(entry) => {
                entry.write(&Secret::random())?;
                // Read back, so that nothing is sealed with a key that the keyring did not keep.
                (header, entry.read()?)
            }
            None => (Header::new(Place::File), Some(self.key_in_file()?)),
        };
        let key = key.as_ref().and_then(Key::parse).ok_or_else(|| {
            misconfigured("the keyring did not keep the store's key", "set key_store = \"file\"")
        })?;
        Ok((header, key))
    }

    /// A key that is there already is used again, since a store set aside may need it.
    fn key_in_file(&self) -> Result<Secret> {
        let path = self.home.join(KEY_FILE);
        match self.read_key_file()? {
            Some(key) if Key::parse(&key).is_some() => return Ok(key),
            _ if path.exists() => drop(self.rename_unused(KEY_FILE, "store.key.damaged-")?),
            _ => {}
        }
        let key = Secret::random();
        files::replace(&path, key.expose().as_bytes())
            .map_err(|error| unwritable(&path, &error))?;
        Ok(key)
    }

    fn read_key_file(&self) -> Result<Option<Secret>> {
        Ok(files::read_trusted(&self.home.join(KEY_FILE))?
            .and_then(|key| text::decode_secret(&key)))
    }

    fn write(&self, (header, key): &(Header, Key), contents: &Contents) -> Result<()> {
        let file =
            key.seal(header, contents).ok_or_else(|| internal("cannot encrypt the store"))?;
        let path = self.home.join(FILE);
        files::replace_by_way_of(".new", &path, &file).map_err(|error| unwritable(&path, &error))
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

    fn has_store_set_aside(&self) -> bool {
        let mut files = fs::read_dir(&self.home).into_iter().flatten().flatten();
        files.any(|file| file.file_name().to_string_lossy().starts_with(SET_ASIDE))
    }
}

fn key_store(header: &Header) -> KeyStore {
    match header.place {
        Place::Keyring => KeyStore::Keyring,
        Place::File => KeyStore::File,
    }
}

fn problem(path: &Path, fault: Fault) -> Problem {
    let path = path.display();
    match fault {
        Fault::Newer(version) => Problem::Closed(misconfigured(
            format!(
                "{path} has format version {version}, and this entraclaw reads up to {VERSION}"
            ),
            "upgrade entraclaw; the store is untouched",
        )),
        Fault::Damaged(why) => Problem::Damaged(login_required(
            format!("{path} is damaged: {why}. Signing in sets it aside under another name"),
            LOGIN,
        )),
    }
}

fn unwritable(path: &Path, error: &std::io::Error) -> Error {
    let message = format!("cannot write {}: {error}", path.display());
    misconfigured(message, "free some disk space, or make the folder writable")
}
