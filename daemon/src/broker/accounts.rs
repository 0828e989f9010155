//! Signing in and out, which change the store and the cache in one step.

use std::collections::HashSet;
use std::sync::atomic::Ordering;

use entraclaw_common::errors::Result;
use entraclaw_common::lock;

use super::key::{Flow, Key};
use super::service::Broker;
use crate::store::SignIn;

impl Broker {
    /// Keeps new sign-ins, all or none, in memory. The tokens of those that they replace go,
    /// since the new ones may allow more. Follow it with a flush of the store.
    pub(crate) fn sign_in(&self, sign_ins: &[SignIn]) -> Result<()> {
        let serial = self.next_serial();
        self.store.add(|contents| {
            sign_ins.iter().for_each(|new| contents.add(SignIn { serial, ..new.clone() }));
        })?;
        self.forget_tokens(sign_ins);
        self.failures.note_mended();
        self.failures.agents.note_sign_in();
        let throttles = &mut lock(&self.cache).throttles;
        let clients: HashSet<_> = sign_ins.iter().map(|sign_in| &sign_in.client_id).collect();
        clients.into_iter().for_each(|client_id| throttles.lift(client_id));
        Ok(())
    }

    /// Signs out one account, or all, in memory, and returns who that was. Follow it with a flush of
    /// the store.
    pub(crate) fn sign_out(&self, account: Option<&str>) -> Vec<SignIn> {
        let gone = self.store.change(|contents| contents.remove(account));
        self.forget_tokens(&gone);
        gone
    }

    /// Leaves those that came from the same people's sign-ins to other clients.
    fn forget_tokens(&self, sign_ins: &[SignIn]) {
        let names: HashSet<String> = sign_ins.iter().flat_map(SignIn::owner_names).collect();
        let sources: HashSet<_> =
            sign_ins.iter().map(|sign_in| (&*sign_in.account, &*sign_in.client_id)).collect();
        let is_from_one = |key: &Key| {
            key.account().is_some_and(|account| sources.contains(&(&**account, key.client.id())))
        };
        self.forget(|key| match &key.flow {
            Flow::ForAssertion { owner, .. } => names.contains(&**owner),
            Flow::ForPerson { assertion } => is_from_one(assertion),
            _ => is_from_one(key),
        });
    }

    pub(super) fn next_serial(&self) -> u64 {
        self.serial.fetch_add(1, Ordering::Relaxed) + 1
    }
}
