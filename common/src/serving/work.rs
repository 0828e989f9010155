//! Keeps one request's panic from ending others.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::Poll;

use crate::values::errors::{Result, internal};

/// Runs `work`, and turns a panic in it into an error for whoever waits on it.
pub async fn catch_panic<T>(work: impl Future<Output = T>) -> Result<T> {
    let mut work = pin!(work);
    let guarded = poll_fn(|cx| match catch_unwind(AssertUnwindSafe(|| work.as_mut().poll(cx))) {
        Ok(poll) => poll.map(Ok),
        Err(_) => Poll::Ready(Err(internal("the request ended in a panic"))),
    });
    guarded.await
}
