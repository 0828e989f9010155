//! Signing in and out, which change the store and the cache in one step.

use std::sync::atomic::Ordering;

use entraclaw_common::errors::Result;
use entraclaw_common::lock;

use super::{Broker, Flow, Key};
use crate::store::SignIn;

impl Broker {
    /// Keeps a new sign-in. The account's tokens go, since the new ones may allow more.
    /// A failed write is no failure here: the store keeps trying, and `status` says so.
    pub(crate) async fn sign_in(&self, mut sign_in: SignIn) {
        sign_in.serial = self.next_serial();
        self.forget(|key| came_from(key, &sign_in));
        self.failures.note_mended();
        lock(&self.cache).throttles.lift(&sign_in.client_id);
        self.store.change(|contents| contents.add(sign_in));
        let _ = self.store.flush().await;
    }

    /// Signs out one account, or all, and returns who that was. They are signed out of this process
    /// even if the result is an error, which means that the disk still has them.
    pub(crate) async fn sign_out(&self, account: Option<&str>) -> (Vec<SignIn>, Result<()>) {
        let gone = self.store.change(|contents| contents.remove(account));
        self.forget(|key| gone.iter().any(|sign_in| came_from(key, sign_in)));
        (gone, self.store.flush().await)
    }

    pub(super) fn next_serial(&self) -> u64 {
        self.serial.fetch_add(1, Ordering::Relaxed) + 1
    }
}

fn came_from(key: &Key, sign_in: &SignIn) -> bool {
    match &key.flow {
        Flow::ForAssertion { owner, .. } => sign_in.is_owner(owner),
        _ => key.account() == Some(&sign_in.account),
    }
}
