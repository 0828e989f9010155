//! Lays out a call that waits, so that the person can judge it. No I/O.

mod preview;
mod recipients;
mod view;

use entraclaw_common::wire::approvals::Approval;

pub(crate) use view::{Layout, summary};

/// A call that waits, with all of its body.
pub(crate) struct Call {
    pub(crate) approval: Approval,
    pub(crate) body: Vec<u8>,
    /// What Graph said of the item that the call names.
    pub(crate) stored: Vec<u8>,
}
