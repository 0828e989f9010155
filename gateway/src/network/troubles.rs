//! What the person is told when the command ends. A program often hides why it could not connect.

use entraclaw_common::errors::Error;

/// Of each kind. The audit trail has the rest.
const MOST: usize = 20;

#[derive(Clone, Default)]
pub struct Troubles {
    /// The entries of `allow_hosts` that would have let refused connections pass.
    pub not_listed: Vec<String>,
    pub others: Vec<Error>,
    /// Whether some were left out.
    pub has_more: bool,
}

impl Troubles {
    pub(super) fn add_not_listed(&mut self, entry: String) {
        if !self.not_listed.contains(&entry) {
            self.has_more |= self.not_listed.len() == MOST;
            self.not_listed.push(entry);
            self.not_listed.truncate(MOST);
        }
    }

    pub(super) fn add(&mut self, error: &Error) {
        if self.others.iter().all(|known| known.message != error.message) {
            self.has_more |= self.others.len() == MOST;
            self.others.push(error.clone());
            self.others.truncate(MOST);
        }
    }
}
