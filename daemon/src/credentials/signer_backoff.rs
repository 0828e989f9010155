//! Leaves a signer alone once it has failed, since a card counts each wrong PIN.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use entraclaw_common::errors::Error;

use crate::config::{App, Credential};
use crate::runtime::clock::Moment;
use crate::subprocess::named_paths;

const FIRST_WAIT: Duration = Duration::from_secs(10);
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// The files that an app's settings name for its signer, each with its length and its last change.
#[derive(Default, PartialEq)]
pub(super) struct Files(Vec<(PathBuf, u64, Option<SystemTime>)>);

impl Files {
    /// Blocks.
    pub(super) fn of(app: &App) -> Self {
        let Credential::Signer { file, command, .. } = &app.credential else {
            return Self::default();
        };
        let named = named_paths(command);
        let paths = named.trusted.into_iter().chain(named.secret).chain([file.clone()]);
        let describe = |path: PathBuf| {
            // A folder changes for many other reasons.
            let metadata = path.metadata().ok().filter(|metadata| metadata.is_file())?;
            Some((path, metadata.len(), metadata.modified().ok()))
        };
        Self(paths.filter_map(describe).collect())
    }
}

#[derive(Default)]
pub(super) struct SignerBackoff(Option<LastFailure>);

struct LastFailure {
    error: Error,
    files: Files,
    at: Moment,
    wait: Duration,
}

impl SignerBackoff {
    /// What to answer in the signer's place. A change to its `files` may have mended it.
    pub(super) fn replay(&self, files: &Files, now: Moment) -> Option<Error> {
        let last = self.0.as_ref().filter(|last| last.files == *files)?;
        let left = last.wait.checked_sub(now.since(last.at)).filter(|left| !left.is_zero())?;
        Some(with_wait(last.error.clone(), left))
    }

    /// Returns `error` with the wait in its hint. `files` are as the run left them, so that what
    /// the signer writes itself is not taken for a repair.
    pub(super) fn fail(&mut self, error: Error, files: Files, now: Moment) -> Error {
        let before = self.0.take().filter(|last| last.files == files);
        let wait = before.map_or(FIRST_WAIT, |last| LONGEST_WAIT.min(3 * last.wait));
        self.0 = Some(LastFailure { error: error.clone(), files, at: now, wait });
        with_wait(error, wait)
    }

    pub(super) fn lift(&mut self) {
        self.0 = None;
    }
}

/// Not in `retry_after`, which stands for Entra's own word and outlasts a reload.
fn with_wait(mut error: Error, wait: Duration) -> Error {
    error.hint += &format!(
        ". It is not run again for {} s, or until `entraclawctl reload`",
        wait.as_secs_f64().ceil()
    );
    error
}

#[cfg(test)]
mod tests {
    use entraclaw_common::errors::misconfigured;

    use super::*;

    fn at(seconds: u64) -> Moment {
        Moment { wall: Duration::from_secs(seconds), steady: Duration::from_secs(seconds) }
    }

    #[test]
    fn an_agent_that_asks_each_second_runs_a_failing_signer_ever_more_seldom() {
        let mut backoff = SignerBackoff::default();
        let mut runs = Vec::new();
        for second in 0..1001 {
            if backoff.replay(&Files::default(), at(second)).is_none() {
                backoff.fail(misconfigured("wrong PIN", "mend it"), Files::default(), at(second));
                runs.push(second);
            }
        }
        assert_eq!(runs, [0, 10, 40, 130, 400, 700, 1000]);
        let mended = Files(vec![("pin".into(), 4, None)]);
        assert!(backoff.replay(&mended, at(1001)).is_none());
    }
}
