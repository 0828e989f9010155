//! A thread for one way of telling the person, so that one which hangs holds up nothing else.

use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use entraclaw_common::errors::{Error, Result, unavailable};
use entraclaw_common::lock;

/// Further notices are dropped: they would come too late to be of use.
const MAX_QUEUED: usize = 16;
const SLOW: Duration = Duration::from_secs(1);

type Job = Box<dyn FnOnce() -> Result<()> + Send>;

#[derive(Default)]
pub(super) struct Channel {
    jobs: OnceLock<mpsc::SyncSender<Job>>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    busy_since: Option<Instant>,
    /// Of the last notice that has ended.
    failure: Option<Error>,
}

impl Channel {
    pub(super) fn send(&self, job: impl FnOnce() -> Result<()> + Send + 'static) {
        let _ = self.jobs.get_or_init(|| self.start()).try_send(Box::new(job));
    }

    fn start(&self) -> mpsc::SyncSender<Job> {
        let (jobs, queue) = mpsc::sync_channel::<Job>(MAX_QUEUED);
        let state = self.state.clone();
        let work = move || {
            for job in queue {
                lock(&state).busy_since = Some(Instant::now());
                let failure = job().err().inspect(|error| tracing::warn!("{}", error.message));
                *lock(&state) = State { busy_since: None, failure };
            }
        };
        if let Err(error) = thread::Builder::new().spawn(work) {
            lock(&self.state).failure =
                Some(unavailable(format!("cannot start a thread: {error}"), "restart the daemon"));
        }
        jobs
    }

    pub(super) fn trouble(&self, name: &str, hint: &str) -> Option<Error> {
        let state = lock(&self.state);
        let busy = state.busy_since.map(|since| since.elapsed()).filter(|busy| *busy > SLOW);
        let hangs = busy.map(|busy| {
            unavailable(format!("{name} has not taken a notice in {} s", busy.as_secs()), hint)
        });
        hangs.or(state.failure.clone())
    }

    pub(super) fn forget(&self) {
        lock(&self.state).failure = None;
    }
}
