//! Retries with back-off, for Entra, in which a change takes up to two minutes to show everywhere.

use std::thread;
use std::time::{Duration, Instant};

use entraclaw_common::errors::{Error, ErrorKind};

use super::operator::{Operator, Progress};
use crate::terminal::failure::{Failure, Result};

pub(super) const RESUME: &str = "run the command again: it goes on where it stopped";

const REPLICATION_TIMEOUT: Duration = Duration::from_secs(180);
/// Doubling from the one to the other keeps us under Entra's limit of 15 like requests.
const MIN_BACKOFF: Duration = Duration::from_millis(250);
const MAX_BACKOFF: Duration = Duration::from_secs(40);
const MAX_UNANSWERED: u32 = 3;

/// Why an attempt has not worked.
pub(super) enum AttemptError {
    /// It rests on a change that has not replicated. Nothing was done.
    NotReplicated(Error),
    /// Nothing was done, and the error says how long to wait.
    Throttled(Error),
    /// The network or the server failed, so a write may or may not have been made.
    Indeterminate(Error),
    Fatal(Failure),
}

pub(super) type Attempt<T> = Result<T, AttemptError>;

impl From<Failure> for AttemptError {
    fn from(failure: Failure) -> Self {
        match failure.error.as_deref().filter(|_| failure.code == 6) {
            Some(error) if error.kind == ErrorKind::Throttled => Self::Throttled(error.clone()),
            Some(error) if error.kind == ErrorKind::Unavailable => {
                Self::Indeterminate(error.clone())
            }
            _ => Self::Fatal(failure),
        }
    }
}

impl From<Error> for AttemptError {
    fn from(error: Error) -> Self {
        Failure::from(error).into()
    }
}

impl AttemptError {
    /// A refused token, which is how Entra answers about an app, key or grant that is too new.
    pub(super) fn of_token(failure: Failure) -> Self {
        use ErrorKind::{BadRequest, ConsentRequired, Misconfigured};
        let too_new = |error: &&Error| match error.aadsts {
            // The agent's user is unknown.
            Some(50034) => true,
            Some(_) => matches!(error.kind, BadRequest | ConsentRequired | Misconfigured),
            None => false,
        };
        let not_replicated = failure.error.as_deref().filter(too_new).cloned();
        not_replicated.map_or_else(|| failure.into(), Self::NotReplicated)
    }
}

/// Repeats `attempt` while waiting may help, and says why it waits.
pub(super) fn with_backoff<T>(
    operator: &dyn Operator,
    mut attempt: impl FnMut() -> Attempt<T>,
) -> Result<T> {
    let began = Instant::now();
    let mut backoff = MIN_BACKOFF;
    let mut unanswered = 0;
    let mut last_said = String::new();
    loop {
        let (why, error) = match attempt() {
            Ok(done) => return Ok(done),
            Err(AttemptError::Fatal(failure)) => return Err(failure),
            Err(AttemptError::NotReplicated(error)) => ("waiting for Entra to replicate", error),
            Err(AttemptError::Throttled(error)) => ("throttled", error),
            Err(AttemptError::Indeterminate(error)) => {
                unanswered += 1;
                ("no answer", error)
            }
        };
        let wait = backoff.max(Duration::from_secs(error.retry_after.unwrap_or_default().into()));
        if unanswered > MAX_UNANSWERED || began.elapsed() + wait > REPLICATION_TIMEOUT + MAX_BACKOFF
        {
            return Err(error.into());
        }
        let is_news = error.message != last_said;
        if is_news {
            operator.report(Progress::Setback(&error));
        }
        if is_news || wait.as_secs() >= 2 {
            operator.report(Progress::Retrying { why, spent: began.elapsed(), wait });
        }
        last_said = error.message;
        thread::sleep(wait);
        backoff = (backoff * 2).min(MAX_BACKOFF);
    }
}
