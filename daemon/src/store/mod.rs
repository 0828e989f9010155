//! Sign-ins and saved credentials: read from memory, and written through to disk.

mod contents;
mod disk;
mod format;
pub(crate) mod keyring;
mod vault;

use std::sync::{Arc, Mutex};
use std::time::Duration;

pub(crate) use contents::{Contents, Material, SavedCredential, SignIn, Stage};
pub(crate) use disk::{Disk, HomeDisk};
use entraclaw_common::errors::{Error, ErrorKind, Result, internal, misconfigured};
use entraclaw_common::lock;
use tokio::time::{sleep, timeout};
pub(crate) use vault::{FILE, KEY_FILE, Vault};

use crate::config::KeyStore;

/// How long a caller waits for the keyring. The call itself goes on, so a late answer counts.
pub(crate) const KEYRING_PATIENCE: Duration = Duration::from_secs(4);
/// How long a token is held back for a slow disk.
const DISK_PATIENCE: Duration = Duration::from_secs(3);

/// Why the store does not open.
#[derive(Clone, Debug)]
pub(crate) enum Problem {
    /// Its contents are lost, so a new one may take its place.
    Damaged(Error),
    /// It may be whole, so it must be left alone.
    Closed(Error),
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::Closed(error)
    }
}

impl From<Problem> for Error {
    fn from((Problem::Damaged(error) | Problem::Closed(error)): Problem) -> Self {
        error
    }
}

pub(crate) struct Store {
    disk: Arc<dyn Disk>,
    /// Held across every call to the disk. Reading never takes it.
    turn: Arc<tokio::sync::Mutex<()>>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Empty until `open`.
    contents: Contents,
    open: bool,
    problem: Option<Problem>,
    loads: u64,
    /// Counts of changes: made in memory, and safe on disk.
    changed: u64,
    saved: u64,
    save_error: Option<Error>,
    retrying: bool,
}

impl Store {
    pub(crate) fn new(disk: Arc<dyn Disk>) -> Arc<Self> {
        Arc::new(Self { disk, turn: Arc::default(), state: Mutex::default() })
    }

    pub(crate) fn read<T>(&self, read: impl FnOnce(&Contents) -> T) -> T {
        read(&lock(&self.state).contents)
    }

    /// Changes the contents in memory. To add anything, call [`Store::prepare`] first.
    /// Follow it with [`Store::flush`].
    pub(crate) fn change<T>(&self, change: impl FnOnce(&mut Contents) -> T) -> T {
        let mut state = lock(&self.state);
        state.changed += u64::from(state.open);
        change(&mut state.contents)
    }

    pub(crate) fn is_open(&self) -> bool {
        lock(&self.state).open
    }

    /// Why the disk is behind memory, if it is.
    pub(crate) fn save_error(&self) -> Option<Error> {
        lock(&self.state).save_error.clone()
    }

    /// Makes sure that [`Store::read`] shows what is stored. Until the store has opened, each call
    /// tries again, so a keyring that is unlocked later needs no restart.
    pub(crate) async fn load(self: &Arc<Self>) -> Result<(), Problem> {
        let seen = match &*lock(&self.state) {
            State { open: true, .. } => return Ok(()),
            State { loads, .. } => *loads,
        };
        let load = self.in_turn(KEYRING_PATIENCE, move |store| async move {
            // Callers who queued behind an attempt share it, or each would raise its own prompt.
            if lock(&store.state).loads == seen {
                store.load_now().await;
            }
            lock(&store.state).problem.clone().map_or(Ok(()), Err)
        });
        Box::pin(load).await.unwrap_or_else(|| Err(keyring_is_silent().into()))
    }

    async fn load_now(&self) {
        if self.is_open() {
            return;
        }
        let loaded = self.disk.load().await;
        let mut state = lock(&self.state);
        state.loads += 1;
        state.problem = loaded.as_ref().err().cloned();
        if let Ok(Some(contents)) = loaded {
            (state.contents, state.open) = (contents, true);
        }
    }

    /// Makes sure that there is a store to save to, with its key in the `wanted` place.
    /// A damaged one is set aside.
    pub(crate) async fn prepare(self: &Arc<Self>, wanted: KeyStore) -> Result<()> {
        let prepare = self.in_turn(2 * KEYRING_PATIENCE, move |store| async move {
            store.load_now().await;
            let problem = lock(&store.state).problem.clone();
            match problem {
                Some(Problem::Closed(error)) => return Err(error),
                Some(Problem::Damaged(_)) => store.disk.set_aside().await?,
                None => {}
            }
            store.disk.settle(wanted, store.read(Contents::clone)).await?;
            let mut state = lock(&store.state);
            (state.open, state.problem) = (true, None);
            Ok(())
        });
        prepare.await.unwrap_or_else(|| Err(keyring_is_silent()))
    }

    /// Puts every change so far on disk. If that fails, it goes on trying in the background.
    pub(crate) async fn flush(self: &Arc<Self>) -> Result<()> {
        // In a task of its own, or a caller who hung up could leave a logout unsaved.
        let flushed = tokio::spawn(self.clone().save_or_retry()).await;
        flushed.map_err(|_| internal("saving the store ended in a panic"))?
    }

    async fn save_or_retry(self: Arc<Self>) -> Result<()> {
        let Err(error) = self.save().await else { return Ok(()) };
        tracing::error!("{error}");
        if !std::mem::replace(&mut lock(&self.state).retrying, true) {
            tokio::spawn(self.clone().retry());
        }
        Err(error)
    }

    async fn retry(self: Arc<Self>) {
        for pause in (0..).map(|tries: u32| Duration::from_secs(1 << tries.min(5))) {
            sleep(pause).await;
            let _ = self.save().await;
            let mut state = lock(&self.state);
            if state.saved == state.changed {
                state.retrying = false;
                return;
            }
        }
    }

    async fn save(self: &Arc<Self>) -> Result<()> {
        let needed = match &*lock(&self.state) {
            state if state.saved == state.changed => return Ok(()),
            state => state.changed,
        };
        let save = self.in_turn(DISK_PATIENCE, move |store| async move {
            let (contents, changed) = match &*lock(&store.state) {
                state if state.saved >= needed => return Ok(()),
                state => (state.contents.clone(), state.changed),
            };
            store.disk.save(contents).await?;
            let mut state = lock(&store.state);
            (state.saved, state.save_error) = (changed, None);
            Ok(())
        });
        let slow =
            || misconfigured("the disk has not finished writing the store", "check the disk");
        let saved = save.await.unwrap_or_else(|| Err(slow()));
        let mut state = lock(&self.state);
        if state.saved >= needed {
            return Ok(());
        }
        saved.inspect_err(|error| state.save_error = Some(error.clone()))
    }

    /// Runs `work` alone on the disk. Once begun it runs to its end, even if we stop waiting.
    async fn in_turn<F>(
        self: &Arc<Self>,
        patience: Duration,
        work: impl FnOnce(Arc<Self>) -> F,
    ) -> Option<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let run = async {
            let turn = self.turn.clone().lock_owned().await;
            let work = work(self.clone());
            tokio::spawn(async move { (work.await, turn).0 }).await.ok()
        };
        timeout(patience, run).await.ok()?
    }
}

pub(crate) fn keyring_is_silent() -> Error {
    let hint = "answer its prompt if one is on the screen, then ask again";
    Error::new(ErrorKind::StoreLocked, "the keyring has not answered", hint)
}
