//! The tenant's model: all that it holds and remembers. No I/O, and no routes.

pub(crate) mod authority;
pub(crate) mod client;
pub(crate) mod directory;
pub(crate) mod faults;
pub(crate) mod items;
pub(crate) mod journal;
pub(crate) mod mailbox;
pub(crate) mod refusal;
pub(crate) mod replication;
pub(crate) mod seed;
pub(crate) mod seed_items;
pub(crate) mod session;
pub(crate) mod state;
