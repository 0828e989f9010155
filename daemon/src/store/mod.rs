//! Sign-ins and saved credentials: read from memory, and written through to disk.

mod accounts;
pub(crate) mod contents;
mod disk;
pub(crate) mod format;
pub(crate) mod key_command;
pub(crate) mod keyring;
mod keyring_trouble;
mod names;
pub(crate) mod owner;
mod problem;
pub(crate) mod vault;

use std::sync::{Arc, Mutex};
use std::time::Duration;

pub(crate) use contents::{Contents, Material, SavedCredential, SignIn, Stage};
pub(crate) use disk::{Disk, HomeDisk};
use entraclaw_common::errors::{Result, internal, misconfigured};
use entraclaw_common::{files, lock};
pub(crate) use problem::{Problem, keyring_is_silent};
use tokio::time::{sleep, timeout};
pub(crate) use vault::{FILE, KEY_FILE, Vault};

use crate::config::KeyStore;
use crate::runtime::workers::{Queue, blocking, to_its_end};

/// How long a caller waits for the store's key. The call itself goes on, so a late answer counts.
pub(crate) const KEYRING_TIMEOUT: Duration = Duration::from_secs(4);
/// How long a look at whether the keyring still has the key may take.
const KEY_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a token is held back for a slow disk.
const DISK_TIMEOUT: Duration = Duration::from_secs(3);
/// Additions leave this much room below the limit, for refresh tokens that come back longer.
const HEADROOM: u64 = 64 << 10;

pub(crate) struct Store {
    disk: Arc<dyn Disk>,
    /// Held across every call to the store's file. Reading never takes it.
    queue: Queue,
    /// Held, before `queue`, while the store is made or its key moves. A save never takes it.
    opening: Queue,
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
    retrying: bool,
}

impl Store {
    pub(crate) fn new(disk: Arc<dyn Disk>) -> Arc<Self> {
        Arc::new(Self {
            disk,
            queue: Queue::default(),
            opening: Queue::default(),
            state: Mutex::default(),
        })
    }

    pub(crate) fn read<T>(&self, read: impl FnOnce(&Contents) -> T) -> T {
        read(&lock(&self.state).contents)
    }

    /// Removes or renews something in memory. Follow it with [`Store::flush`].
    pub(crate) fn change<T>(&self, change: impl FnOnce(&mut Contents) -> T) -> T {
        let mut state = lock(&self.state);
        state.changed += u64::from(state.open);
        change(&mut state.contents)
    }

    /// [`Store::change`], for what may make the store larger. If it could then not be read back,
    /// nothing changes. Call [`Store::prepare`] first.
    pub(crate) fn add(&self, add: impl FnOnce(&mut Contents)) -> Result<()> {
        let mut state = lock(&self.state);
        let mut grown = state.contents.clone();
        add(&mut grown);
        let length = format::sealed_len(&grown);
        if length > files::MAX_FILE - HEADROOM && length > format::sealed_len(&state.contents) {
            return Err(problem::too_large());
        }
        state.contents = grown;
        state.changed += u64::from(state.open);
        Ok(())
    }

    pub(crate) fn is_open(&self) -> bool {
        lock(&self.state).open
    }

    /// Makes sure that [`Store::read`] shows what is stored. Until the store has opened, each call
    /// tries again, so a keyring that is unlocked later needs no restart.
    pub(crate) async fn load(self: &Arc<Self>) -> Result<(), Problem> {
        let seen = match &*lock(&self.state) {
            State { open: true, .. } => return Ok(()),
            State { loads, .. } => *loads,
        };
        let load = self.exclusively(KEYRING_TIMEOUT, move |store| async move {
            // Callers who queued behind an attempt share it, or each would raise its own prompt.
            if lock(&store.state).loads == seen {
                store.load_now().await;
            }
            lock(&store.state).problem.clone().map_or(Ok(()), Err)
        });
        Box::pin(load).await.unwrap_or_else(|| Err(self.disk.silence().into()))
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
            state.contents = contents;
            state.open = true;
        }
    }

    /// Makes sure that there is a store to save to, with its key in the `wanted` place.
    /// A damaged one is set aside.
    pub(crate) async fn prepare(self: &Arc<Self>, wanted: KeyStore) -> Result<()> {
        self.open(wanted, |problem| matches!(problem, Problem::Damaged(_))).await
    }

    /// [`Store::prepare`], at the person's word that a store whose key is missing may go too.
    pub(crate) async fn give_up(self: &Arc<Self>, wanted: KeyStore) -> Result<()> {
        self.open(wanted, |problem| !matches!(problem, Problem::Closed(_))).await
    }

    async fn open(self: &Arc<Self>, wanted: KeyStore, may_go: fn(&Problem) -> bool) -> Result<()> {
        let store = self.clone();
        let open = alone(&self.opening, 2 * KEYRING_TIMEOUT, async move {
            let queue = store.queue.lock().await;
            store.load_now().await;
            let problem = lock(&store.state).problem.clone();
            match problem {
                Some(problem) if may_go(&problem) => {
                    store.disk.start_anew(wanted).await?;
                    store.note_open();
                    Ok(())
                }
                Some(problem) => Err(problem.into()),
                None => {
                    drop(queue);
                    store.settle(wanted).await
                }
            }
        });
        open.await.unwrap_or_else(|| Err(self.disk.silence()))
    }

    /// Makes the store, or moves its key. Getting a key and removing one may each wait on a prompt,
    /// so saves wait only for the write between them.
    async fn settle(&self, wanted: KeyStore) -> Result<()> {
        let Some(new) = self.disk.new_key(wanted).await? else {
            // A write that was reported as failed may have made the store all the same.
            self.note_open();
            return Ok(());
        };
        let queue = self.queue.lock().await;
        let old = self.disk.reseal(new, self.read(Contents::clone)).await?;
        self.note_open();
        drop(queue);
        let Some(old) = old else { return Ok(()) };
        blocking(move || old.remove_from_keyring()).await
    }

    fn note_open(&self) {
        let mut state = lock(&self.state);
        state.open = true;
        state.problem = None;
    }

    /// Puts every change so far on disk. If that fails, it goes on trying in the background.
    pub(crate) async fn flush(self: &Arc<Self>) -> Result<()> {
        // In a task of its own, or a caller who hung up could leave a logout unsaved.
        let flushed = to_its_end(self.clone().save_or_retry()).await;
        flushed.ok_or_else(|| internal("saving the store ended in a panic"))?
    }

    /// Succeeds if a restart would now lose nothing. A file or key that has gone is written again.
    pub(crate) async fn secure(self: &Arc<Self>) -> Result<()> {
        if !self.is_open() {
            return Ok(());
        }
        let files = async {
            let intact = self.exclusively(DISK_TIMEOUT, |store| async move {
                let intact = store.disk.is_intact().await;
                lock(&store.state).changed += u64::from(!intact);
            });
            intact.await;
            self.flush().await
        };
        // A keyring that is silent has not been seen to lose anything.
        let (files, key) =
            tokio::join!(files, timeout(KEY_TIMEOUT, self.disk.restore_to_keyring()));
        files?;
        key.unwrap_or(Ok(())).map_err(|mut error| {
            error.message = format!("the store's key is gone from the keyring: {}", error.message);
            error
        })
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
        let save = self.exclusively(DISK_TIMEOUT, move |store| async move {
            let (contents, changed) = match &*lock(&store.state) {
                state if state.saved >= needed => return Ok(()),
                state => (state.contents.clone(), state.changed),
            };
            store.disk.save(contents).await?;
            lock(&store.state).saved = changed;
            Ok(())
        });
        let slow =
            || misconfigured("the disk has not finished writing the store", "check the disk");
        let saved = save.await.unwrap_or_else(|| Err(slow()));
        if lock(&self.state).saved >= needed { Ok(()) } else { saved }
    }

    /// Runs `work` alone on the disk.
    async fn exclusively<F>(
        self: &Arc<Self>,
        time_limit: Duration,
        work: impl FnOnce(Arc<Self>) -> F,
    ) -> Option<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        alone(&self.queue, time_limit, work(self.clone())).await
    }
}

/// Runs `work` when its turn in `queue` comes. Once begun it runs to its end, even if we stop waiting.
async fn alone<F>(queue: &Queue, time_limit: Duration, work: F) -> Option<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let run = async {
        let queue = queue.clone().lock_owned().await;
        to_its_end(async move { (work.await, queue).0 }).await
    };
    timeout(time_limit, run).await.ok()?
}
