//! Which tools are on offer, and where Graph is. The daemon says both, and a reload may change them.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_client::Error as ClientError;
use entraclaw_common::errors::{ErrorKind, Result, misconfigured};
use entraclaw_common::lock;
use entraclaw_common::wire::graph_tools::{Access, AccessQuery, GRAPH_ACCESS};
use tokio::sync::watch;

use super::catalog::{self, TOOLS, Tool};
use crate::mcp::exchange::Ends;

const CHECK_EVERY: Duration = Duration::from_secs(2);

pub(super) struct Offer {
    ends: Arc<Ends>,
    /// As last heard, so that a tool's call need not ask.
    url: Mutex<Option<String>>,
    /// The tools that the host knows of, once it has asked.
    known: Mutex<Option<Vec<&'static str>>>,
    pub(super) changes: watch::Sender<()>,
}

impl Offer {
    pub(super) fn new(ends: Arc<Ends>) -> Self {
        Self { ends, url: None.into(), known: None.into(), changes: watch::Sender::new(()) }
    }

    /// Whether config.toml gives the name `graph` to some other API. If the daemon cannot be asked,
    /// the host's first request will say why.
    pub(super) async fn is_other_api(&self) -> bool {
        matches!(self.ends.link.starting(|| self.ask()).await, Ok(None))
    }

    pub(super) async fn tools(&self) -> Result<Vec<&'static Tool>> {
        let access = self.access().await?;
        *lock(&self.known) = Some(names(&access));
        Ok(usable(&access).collect())
    }

    pub(super) async fn url(&self) -> Result<String> {
        let known = lock(&self.url).clone();
        match known {
            Some(url) => Ok(url),
            None => Ok(self.access().await?.url),
        }
    }

    /// Signals `changes` whenever the host's list is out of date. It never returns, and starts no
    /// daemon, or `entraclawctl stop` would be undone at once.
    pub(super) async fn watch(&self) {
        loop {
            tokio::time::sleep(CHECK_EVERY).await;
            if lock(&self.known).is_none() {
                continue;
            }
            let current = match self.ask().await {
                Ok(access) => access.as_ref().map(names),
                // The agent is gone. To go on asking through a gateway would fill the trail.
                Err(ClientError::Daemon(error)) if error.kind != ErrorKind::Unavailable => None,
                Err(_) => continue,
            };
            if std::mem::replace(&mut *lock(&self.known), current.clone()) != current {
                self.changes.send_replace(());
            }
        }
    }

    async fn access(&self) -> Result<Access> {
        self.ends.link.starting(|| self.ask()).await?.ok_or_else(|| {
            misconfigured("[apis.graph] is not Graph", "restart this server in the host")
        })
    }

    async fn ask(&self) -> Result<Option<Access>, ClientError> {
        let link = &self.ends.link;
        let query = AccessQuery { agent: link.agent.clone(), calls: catalog::all_calls() };
        let access = link.ask(GRAPH_ACCESS, &query).await?;
        *lock(&self.url) = access.as_ref().map(|access| access.url.clone());
        Ok(access)
    }
}

fn usable(access: &Access) -> impl Iterator<Item = &'static Tool> {
    TOOLS.iter().filter(|tool| tool.can_work_with(&access.calls))
}

fn names(access: &Access) -> Vec<&'static str> {
    usable(access).map(|tool| tool.name).collect()
}
