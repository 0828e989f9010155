//! All the state of one sandbox.

use std::collections::{HashMap, HashSet};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::authority::issuer;
use super::faults::Faults;
use super::items::Items;
use super::journal::Journal;
use super::replication::Replicated;
use super::session::{Code, DeviceCode};
use super::{seed, seed_items};
use crate::fixtures;
use crate::wire::http::Request;
use crate::wire::jwt::Keys;
use crate::wire::{ids, pki};

/// What happens when a person is asked to sign in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Approval {
    /// They agree at once.
    Auto,
    /// Nothing, until a page or a control call says.
    Manual,
    /// They decline at once.
    Decline,
}

pub(crate) struct State {
    pub(crate) url: String,
    pub(crate) directory: Replicated,
    /// By the object ID of their user. These have no replication delay.
    pub(crate) items: HashMap<String, Items>,
    pub(crate) keys: Keys,
    pub(crate) faults: Faults,
    pub(crate) journal: Journal,

    pub(crate) clock_offset: i64,
    pub(crate) approval: Approval,
    /// Who signs in when nothing names a user.
    pub(crate) default_user: String,
    pub(crate) device_interval: u32,
    pub(crate) device_lifetime: u32,
    pub(crate) allow_assertion_reuse: bool,
    pub(crate) page_size: usize,

    pub(crate) device_codes: HashMap<String, DeviceCode>,
    pub(crate) codes: HashMap<String, Code>,
    /// By user: when they last proved who they are. A later sign-in finds their browser's session.
    pub(crate) browser_sessions: HashMap<String, i64>,
    /// The `jti` of each certificate assertion seen, until it expires.
    pub(crate) assertions: HashMap<String, i64>,
    /// When like requests came, for the loop guard.
    pub(crate) recent_requests: HashMap<String, Vec<i64>>,

    /// Numbers tokens as they are issued. Revocation goes by it, since seconds are too coarse.
    pub(crate) serial: u64,
    pub(crate) access_revoked_through: u64,
    pub(crate) sign_ins_revoked_through: HashMap<String, u64>,
    pub(crate) revoked_refresh_tokens: HashSet<String>,

    pub(crate) held: Vec<oneshot::Sender<()>>,
    pub(crate) listeners: Vec<mpsc::UnboundedSender<Bytes>>,
    /// The MCP server's sessions, each with its version of the protocol.
    pub(crate) mcp_sessions: HashMap<String, &'static str>,
    pub(crate) closed_tickets: Vec<i64>,
}

impl State {
    pub(crate) fn new(url: String, empty: bool, approval: Approval) -> Self {
        let issuer = issuer(&url, fixtures::TENANT_ID, true);
        Self {
            directory: Replicated::new(if empty { seed::empty() } else { seed::full(&issuer) }),
            url,
            items: seed_items::all(),
            keys: Keys::new(&pki::SIGNING),
            faults: Faults::default(),
            journal: Journal::default(),
            clock_offset: 0,
            approval,
            default_user: fixtures::ANA_ID.into(),
            device_interval: 1,
            device_lifetime: 900,
            allow_assertion_reuse: false,
            page_size: 100,
            device_codes: HashMap::new(),
            codes: HashMap::new(),
            browser_sessions: HashMap::new(),
            assertions: HashMap::new(),
            recent_requests: HashMap::new(),
            serial: 0,
            access_revoked_through: 0,
            sign_ins_revoked_through: HashMap::new(),
            revoked_refresh_tokens: HashSet::new(),
            held: Vec::new(),
            listeners: Vec::new(),
            mcp_sessions: HashMap::new(),
            closed_tickets: Vec::new(),
        }
    }

    /// The sandbox's clock, in epoch seconds.
    pub(crate) fn now(&self) -> i64 {
        ids::real_now() + self.clock_offset
    }

    /// The sandbox's URL, under the name that the request used for it.
    pub(crate) fn origin(&self, request: &Request) -> String {
        if request.header("host").starts_with("localhost") {
            self.url.replace("127.0.0.1", "localhost")
        } else {
            self.url.clone()
        }
    }

    pub(crate) fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }
}

/// The state, as the server's thread and its controllers share it.
pub(crate) struct Shared {
    state: Mutex<State>,
    /// Signalled whenever something that a controller may wait for has happened.
    pub(crate) changed: Condvar,
}

impl Shared {
    pub(crate) fn new(state: State) -> Self {
        Self { state: Mutex::new(state), changed: Condvar::new() }
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        // One test's panic should not turn into a second, misleading one here.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
