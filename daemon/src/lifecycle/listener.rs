//! The daemon's socket or pipe, which it makes again if its file is deleted.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{Error, Result};
use entraclaw_common::serve::{Listener, Peer};
use tokio::sync::Notify;

use crate::platform;
use crate::runtime::workers::blocking;
use crate::store::owner::Owner;

/// While the file is gone no one can reach the daemon, and its lock keeps any other from starting.
const WATCH_EVERY: Duration = Duration::from_secs(3);

type Caller = (<platform::Socket as Listener>::Stream, Peer);

pub(super) struct DaemonListener {
    socket: platform::Socket,
    pub(super) address: String,
    path: PathBuf,
    is_inherited: bool,
    deleted: Arc<Notify>,
    first: Option<Caller>,
}

impl DaemonListener {
    /// Unless the socket is inherited, only the holder of the lock may call this.
    pub(super) fn open(path: PathBuf, inherited: Option<platform::Inherited>) -> Result<Self> {
        let is_inherited = inherited.is_some();
        let (socket, address) = platform::listen(&path, inherited)?;
        Ok(Self { socket, address, path, is_inherited, deleted: Arc::default(), first: None })
    }

    /// Makes `caller` the next to be accepted.
    pub(super) fn put_back(&mut self, caller: Option<Caller>) {
        self.first = caller;
    }

    /// An inherited socket is systemd's, and `entraclawctl` has that make it again. A pipe that was
    /// asked for by name has no file.
    pub(super) fn watch(&self, owner: Arc<Owner>) {
        if self.is_inherited || self.path.starts_with(r"\\.\pipe\") {
            return;
        }
        let path = self.path.clone();
        let deleted = self.deleted.clone();
        let is_deleted = move || path.try_exists().is_ok_and(|there| !there) && owner.is_held();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(WATCH_EVERY).await;
                let is_deleted = is_deleted.clone();
                if blocking(move || Ok::<_, Error>(is_deleted())).await == Ok(true) {
                    deleted.notify_one();
                }
            }
        });
    }

    fn reopen(&mut self) {
        match platform::listen(&self.path, None) {
            Ok((socket, _)) => {
                tracing::warn!("{} was deleted, and is made again", self.path.display());
                self.socket.replace(socket);
            }
            Err(error) => tracing::debug!("{error}"),
        }
    }
}

impl Listener for DaemonListener {
    type Stream = <platform::Socket as Listener>::Stream;

    async fn accept(&mut self) -> io::Result<Caller> {
        if let Some(caller) = self.first.take() {
            return Ok(caller);
        }
        loop {
            tokio::select! {
                biased;
                caller = self.socket.accept() => return caller,
                () = self.deleted.notified() => self.reopen(),
            }
        }
    }
}
