//! Work that runs apart from its caller: in a task, or off the one thread that serves requests.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::Arc;

use entraclaw_common::errors::{Error, internal};
use entraclaw_common::lock;

pub(crate) type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// Runs `work` to its end, even if we stop waiting. `None` if it panics.
pub(crate) async fn to_its_end<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> Option<T> {
    tokio::spawn(work).await.ok()
}

/// Runs `work` off the one thread that serves requests.
pub(crate) async fn blocking<T, E>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E>
where
    T: Send + 'static,
    E: From<Error> + Send + 'static,
{
    tokio::task::spawn_blocking(work).await.map_err(|_| internal("a worker ended in a panic"))?
}

pub(crate) type Queue = Arc<tokio::sync::Mutex<()>>;

/// A queue for each name, which must be one of few, such as an agent's.
#[derive(Default)]
pub(crate) struct Queues(std::sync::Mutex<HashMap<String, Queue>>);

impl Queues {
    pub(crate) fn of(&self, name: &str) -> Queue {
        lock(&self.0).entry(name.into()).or_default().clone()
    }
}

/// [`blocking`], for files that may be on a mount that hangs. A read cannot be called off, so those
/// who share a `queue` go one at a time, and never hold up more than one worker between them.
pub(crate) async fn blocking_in_queue<T: Send + 'static>(
    queue: Queue,
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let queue = queue.lock_owned().await;
    blocking(move || (work(), queue).0).await
}

/// [`blocking`], on a new thread, for what agents can bring about: the pool is for saves and the
/// person's commands. The caller must bound how many there are.
pub(crate) async fn on_own_thread<T, E>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E>
where
    T: Send + 'static,
    E: From<Error> + Send + 'static,
{
    let (done, result) = tokio::sync::oneshot::channel();
    let started = std::thread::Builder::new().spawn(move || drop(done.send(work())));
    started.map_err(|error| internal(format!("cannot start a thread: {error}")))?;
    result.await.map_err(|_| internal("a worker ended in a panic"))?
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use entraclaw_common::errors::ErrorKind;
    use tokio::sync::oneshot;
    use tokio::time::{sleep, timeout};

    use super::*;

    #[tokio::test]
    async fn an_outcome_comes_back_and_a_panic_is_no_outcome() {
        assert_eq!(to_its_end(async { 7 }).await, Some(7));
        assert_eq!(to_its_end::<u8>(async { panic!("on purpose") }).await, None);
        assert_eq!(blocking(|| Ok::<_, Error>(7)).await, Ok(7));
        let error = blocking::<u8, Error>(|| panic!("on purpose")).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Internal);
    }

    #[tokio::test(start_paused = true)]
    async fn work_goes_on_when_its_caller_stops_waiting() {
        let (tell, told) = oneshot::channel();
        let work = to_its_end(async {
            sleep(Duration::from_secs(2)).await;
            tell.send(())
        });
        assert!(timeout(Duration::from_secs(1), work).await.is_err());
        assert_eq!(told.await, Ok(()));
    }
}
