//! Connections that are kept between requests, and may have died since.

use std::future::pending;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::errors::Result;
use entraclaw_common::lock;
use memchr::memmem;
use reqwest::Client;
use tokio::time::timeout;

use super::failure::Failure;
use super::reply::Fetched;
use crate::runtime::clock::Moment;

/// How long a connection that may be dead has to answer, before a new one is tried beside it.
const STALE_TIMEOUT: Duration = Duration::from_secs(2);
/// How long it has after Entra's word that it saw too many like requests, which suggests that it has
/// arrived. The whole must stay within the time that a request to Entra has.
const LOOP_TIMEOUT: Duration = Duration::from_secs(6);

/// How long idle connections are kept, and how many to a host. They count against no agent, and
/// must not use up the descriptors.
#[derive(Clone, Copy)]
pub(super) struct Keep {
    pub(super) time: Duration,
    pub(super) count: usize,
}

pub(super) struct Pool {
    keep: Keep,
    state: Mutex<Option<State>>,
}

struct State {
    client: Client,
    used: Moment,
    /// When each idle connection last answered. The client takes the newest first, and so do we.
    idle: Vec<Moment>,
}

impl Pool {
    pub(super) fn new(keep: Keep) -> Arc<Self> {
        Arc::new(Self { keep, state: Mutex::default() })
    }

    /// A connection that has answered since `began` is taken to be alive.
    pub(super) fn lease(
        self: &Arc<Self>,
        began: Moment,
        now: Moment,
        build: impl FnOnce(Keep) -> Result<Client>,
    ) -> Result<Lease> {
        let mut state = lock(&self.state);
        // The client's own timer stands still while a laptop sleeps.
        let state = match state.take().filter(|old| now.since(old.used) < self.keep.time) {
            Some(recent) => state.insert(State { used: now, ..recent }),
            None => state.insert(State { client: build(self.keep)?, used: now, idle: Vec::new() }),
        };
        let may_be_dead = state.idle.pop().is_some_and(|answered| answered.steady < began.steady);
        Ok(Lease { client: state.client.clone(), pool: self.clone(), may_be_dead })
    }

    fn note_answer(&self, now: Moment) {
        if let Some(state) = &mut *lock(&self.state) {
            state.used = now;
            if state.idle.len() < self.keep.count {
                state.idle.push(now);
            }
        }
    }

    pub(super) fn clear(&self) {
        *lock(&self.state) = None;
    }
}

/// A client for one request.
pub(crate) struct Lease {
    pub(crate) client: Client,
    pool: Arc<Pool>,
    may_be_dead: bool,
}

impl Lease {
    /// Runs `first`, which uses this client and fails if it gets no reply. If an old connection
    /// breaks or is silent, `again` runs too, so only what may be sent twice belongs here.
    pub(crate) async fn run<T: AsRef<Fetched>>(
        &self,
        first: impl Future<Output = Result<T, Failure>>,
        again: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let mut first = pin!(first);
        let outcome = match self.may_be_dead {
            true => timeout(STALE_TIMEOUT, &mut first).await.ok(),
            false => Some((&mut first).await),
        };
        match &outcome {
            Some(Ok(_)) => self.pool.note_answer(Moment::now()),
            // The others are as old, and took the same way.
            _ => self.pool.clear(),
        }
        match outcome {
            Some(Err(_)) if self.may_be_dead => again.await,
            Some(outcome) => outcome,
            // It may only be that the server is slow.
            None => race(first, again).await,
        }
    }
}

/// The earlier success. A server may turn one request away just because of the other, which then has
/// a little longer.
async fn race<T: AsRef<Fetched>>(
    first: impl Future<Output = Result<T, Failure>>,
    again: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    let mut again = pin!(again);
    let mut first = pin!(async {
        match first.await {
            Ok(reply) => Ok(reply),
            Err(_) => pending().await,
        }
    });
    tokio::select! {
        earlier = &mut first => better(earlier, again).await,
        earlier = &mut again => better(earlier, first).await,
    }
}

async fn better<T: AsRef<Fetched>>(
    earlier: Result<T, Failure>,
    later: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    let wait = match earlier.as_ref().map(T::as_ref) {
        Ok(reply) if reply.status == 200 => return earlier,
        Ok(reply) if memmem::find(&reply.body, b"AADSTS50196").is_some() => LOOP_TIMEOUT,
        _ => STALE_TIMEOUT,
    };
    let is_passing = |reply: &T| matches!(reply.as_ref().status, 429 | 500..);
    match timeout(wait, later).await {
        Ok(Ok(reply)) if reply.as_ref().status == 200 => Ok(reply),
        Ok(Ok(reply)) if earlier.as_ref().map_or(true, is_passing) => Ok(reply),
        _ => earlier,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(wall: u64, steady: u64) -> Moment {
        Moment { wall: Duration::from_secs(wall), steady: Duration::from_secs(steady) }
    }

    /// Whether a request at `now`, of work that `began` then, gets a new client, and is in doubt.
    fn lease(pool: &Arc<Pool>, began: Moment, now: Moment) -> (bool, bool) {
        let mut is_new = false;
        let lease = pool.lease(began, now, |_| {
            is_new = true;
            Ok(Client::builder().no_proxy().tls_certs_only([]).build().unwrap())
        });
        (is_new, lease.unwrap().may_be_dead)
    }

    #[test]
    fn a_connection_is_doubted_after_a_pause_and_dropped_after_sleep() {
        let pool = Pool::new(Keep { time: Duration::from_secs(5), count: 4 });
        assert_eq!(lease(&pool, at(0, 0), at(0, 0)), (true, false));
        pool.note_answer(at(1, 1));
        assert_eq!(lease(&pool, at(0, 0), at(1, 1)), (false, false));
        pool.note_answer(at(2, 2));
        assert_eq!(lease(&pool, at(3, 3), at(3, 3)), (false, true));
        // That request has the one connection, so the next opens its own.
        assert_eq!(lease(&pool, at(3, 3), at(3, 3)), (false, false));
        pool.note_answer(at(4, 4));
        assert_eq!(lease(&pool, at(3600, 5), at(3600, 5)), (true, false));
    }

    async fn answer(seconds: u64, status: u16) -> Result<Fetched, Failure> {
        tokio::time::sleep(Duration::from_secs(seconds)).await;
        let (host, headers, body) = Default::default();
        Ok(Fetched { host, status, headers, body })
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_reply_is_not_lost_because_the_second_request_was_turned_away() {
        for (first, second, taken) in
            [(1, 503, 200), (1, 429, 200), (1, 400, 200), (60, 400, 400), (60, 503, 503)]
        {
            let reply = race(answer(first, 200), answer(0, second)).await;
            assert_eq!(reply.unwrap().status, taken);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn the_token_wins_over_entras_word_of_a_loop_whichever_request_gets_that() {
        let looping = || async {
            let body = br#"{"error_description":"AADSTS50196: a request loop"}"#.to_vec().into();
            Ok(Fetched { body, ..answer(0, 400).await? })
        };
        assert_eq!(race(answer(5, 200), looping()).await.unwrap().status, 200);
        assert_eq!(race(looping(), answer(5, 200)).await.unwrap().status, 200);
        assert_eq!(race(answer(60, 200), looping()).await.unwrap().status, 400);
    }
}
