//! The last failure to get a token or to sign in, kept for `status`.

use std::sync::Mutex;

use entraclaw_common::errors::Error;
use entraclaw_common::report::LastError;
use entraclaw_common::{lock, time};

use super::agents::FailingAgents;

#[derive(Default)]
pub(crate) struct Failures {
    last: Mutex<Option<LastError>>,
    pub(crate) agents: FailingAgents,
}

impl Failures {
    /// Logs `error`, and keeps it.
    pub(crate) fn note(&self, error: &Error) {
        tracing::warn!(kind = %error.kind, correlation_id = error.correlation_id, "{}", error.message);
        *lock(&self.last) =
            Some(LastError { at: time::now(), mended: false, error: error.clone() });
    }

    /// Gives the last failure the hint that its caller was given, which is the more exact.
    pub(crate) fn note_advice(&self, advised: &Error) {
        let last = &mut *lock(&self.last);
        if let Some(last) = last.as_mut().filter(|last| last.error.message == advised.message) {
            last.error.hint.clone_from(&advised.hint);
        }
    }

    pub(crate) fn note_mended(&self) {
        lock(&self.last).iter_mut().for_each(|last| last.mended = true);
    }

    pub(crate) fn last(&self) -> Option<LastError> {
        lock(&self.last).clone()
    }
}
