//! Gives each of the host's messages a task, so that they overlap, and ends them when it leaves.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{internal, unavailable};
use serde_json::Value;
use tokio::sync::{Semaphore, watch};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;

use super::exchange::Ends;
use super::graph::GraphServer;
use super::host::{self, Host};
use super::link::Link;
use super::message::{Message, OUR_FAILURE};
use super::relay::{CANCELLED, LISTEN, Relay};
use super::server::Server;
use super::session::{INITIALIZE, INITIALIZED};
use super::waiting;
use crate::daemon::session;
use crate::terminal::failure::Result;

/// Each takes one of the daemon's connections. Later ones wait their turn.
const MAX_REQUESTS: usize = 64;
/// For answers still due when stdin ends, as they are when a script pipes its requests in.
const LAST_ANSWERS: Duration = Duration::from_secs(5);
const GOODBYE: Duration = Duration::from_secs(2);

/// Serves the host until its stdin ends, or its stdout closes.
pub(crate) fn serve(link: Link) -> Result {
    let runtime = session::runtime()?;
    let (host, writer) = Host::on_stdout();
    let ends = Arc::new(Ends { link, host });
    runtime.block_on(async move {
        match GraphServer::open(&ends).await {
            Some(server) => Dispatcher::new(ends, server).run().await,
            None => Dispatcher::new(ends.clone(), Relay::new(ends)).run().await,
        }
    });
    // This drops every task, and with the last of them the writer learns that no more will come.
    runtime.shutdown_background();
    writer.join().map_err(|_| internal("the thread that writes to stdout failed"))?
}

struct Dispatcher<S> {
    ends: Arc<Ends>,
    server: Arc<S>,
    tasks: JoinSet<()>,
    /// The requests under way, by ID.
    pending: HashMap<Value, Pending>,
    turns: Arc<Semaphore>,
    /// Closes once the latest step of the handshake is over.
    handshake: watch::Receiver<()>,
}

struct Pending {
    task: AbortHandle,
    /// A subscription, whose answer is not worth waiting for.
    endless: bool,
}

impl<S: Server> Dispatcher<S> {
    fn new(ends: Arc<Ends>, server: S) -> Self {
        Self {
            ends,
            server: server.into(),
            tasks: JoinSet::new(),
            pending: HashMap::new(),
            turns: Semaphore::new(MAX_REQUESTS).into(),
            handshake: watch::channel(()).1,
        }
    }

    async fn run(mut self) {
        let ends = self.ends.clone();
        let mut lines = host::listen();
        let listener = tokio::spawn({
            let server = self.server.clone();
            async move { server.listen().await }
        });
        loop {
            tokio::select! {
                line = lines.recv() => match line {
                    Some(Ok(messages)) => messages.into_iter().for_each(|one| self.take(one)),
                    Some(Err(malformed)) => self.tell(malformed.answer()),
                    None => break,
                },
                Some(_) = self.tasks.join_next() => {
                    self.pending.retain(|_, pending| !pending.task.is_finished());
                }
                () = ends.host.left() => break,
            }
        }
        self.finish().await;
        listener.abort();
        let _ = timeout(GOODBYE, self.server.end()).await;
    }

    fn take(&mut self, message: Message) {
        if message.method == CANCELLED
            && let Some(id) = message.get::<Value>(&["params", "requestId"])
            && let Some(cancelled) = self.pending.remove(&id)
        {
            // Its connection closes, which also withdraws a call that waits for approval.
            cancelled.task.abort();
        }
        let ends = self.ends.clone();
        let server = self.server.clone();
        let turns = self.turns.clone();
        let id = message.request_id().cloned();
        let endless = message.method == LISTEN;
        // Nothing may overtake the handshake, but a response: the server may be waiting for that.
        let earlier = (!message.method.is_empty()).then(|| self.handshake.clone());
        let step = [INITIALIZE, INITIALIZED].contains(&message.method.as_str()).then(|| {
            let step = watch::Sender::new(());
            self.handshake = step.subscribe();
            step
        });
        let task = self.tasks.spawn(async move {
            let _until_done = step;
            if let Some(mut earlier) = earlier {
                let _ = earlier.changed().await;
            }
            let Some(id) = message.request_id().cloned() else {
                return server.deliver(&message).await;
            };
            let _turn = if endless { None } else { turns.acquire().await.ok() };
            let answer = waiting::answer(&ends, &*server, &id, message).await;
            ends.host.tell(answer).await;
        });
        self.pending.extend(id.map(|id| (id, Pending { task, endless })));
    }

    fn tell(&mut self, message: Message) {
        let host = self.ends.host.clone();
        self.tasks.spawn(async move { host.tell(message).await });
    }

    async fn finish(&mut self) {
        for (_, subscription) in self.pending.extract_if(|_, pending| pending.endless) {
            subscription.task.abort();
        }
        let answered = async { while self.tasks.join_next().await.is_some() {} };
        let _ = timeout(LAST_ANSWERS, answered).await;
        self.pending.retain(|_, pending| !pending.task.is_finished());
        self.tasks.shutdown().await;
        let error = unavailable(
            "stdin ended before the server answered, and the request may have run",
            "keep stdin open until the answer has come",
        );
        for id in self.pending.keys() {
            self.ends.host.tell(Message::failure(id, OUR_FAILURE, &error)).await;
        }
    }
}
