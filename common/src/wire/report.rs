//! The reply of `GET /v1/status`. It holds no secret.
//!
//! Every field has a default, so that a newer command can show an older daemon's reply.

use std::collections::BTreeMap;

use entraclaw_proto::{Account, Error};
use serde::{Deserialize, Serialize};

use super::Route;
use super::network::NetworkMode;

/// The one public route whose whole reply only our own programs read.
pub const STATUS: Route<(), Report> = Route::new("GET", "/v1/status");

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    pub version: String,
    pub pid: u32,
    pub started_at: u64,
    pub socket: String,
    pub tenant: String,
    pub authority: String,
    pub store: StoreReport,
    pub accounts: Vec<Account>,
    pub agents: Vec<AgentReport>,
    pub tokens: TokensReport,
    pub upstream: UpstreamReport,
    /// How many calls wait for `approve`.
    pub approvals: u64,
    pub last_error: Option<LastError>,
    pub warnings: Vec<Warning>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct StoreReport {
    /// `open`, `empty` (nothing saved yet), `unsaved`, `locked`, `damaged` or `unreadable`.
    pub state: String,
    pub path: String,
    /// `keyring` or `file`. Before there is a store, the setting, which may be `auto`.
    pub key_store: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<Error>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ActsAs {
    #[default]
    User,
    #[serde(rename = "self")]
    Itself,
    AgentUser,
}

impl ActsAs {
    pub const ALL: [Self; 3] = [Self::User, Self::Itself, Self::AgentUser];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Itself => "self",
            Self::AgentUser => "agent-user",
        }
    }

    pub fn parse(text: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.as_str() == text)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AgentReport {
    pub name: String,
    pub acts_as: ActsAs,
    pub app: Option<String>,
    /// The client that its tokens name: its identity, else its app, else its sign-in client.
    pub client_id: Option<String>,
    /// Whether people sign in to that client for it, in place of the shared one.
    pub own_client: bool,
    pub identity: Option<String>,
    pub user: Option<String>,
    pub account: Option<String>,
    pub tenant: String,
    pub resources: Option<Vec<String>>,
    pub hand_out_tokens: bool,
    /// By API, the lists of rules that config.toml has. `None` allows any call.
    pub apis: Option<BTreeMap<String, BTreeMap<String, Vec<String>>>>,
    /// By API, what else its table has, if it has any of that.
    pub bounds: BTreeMap<String, Bounds>,
    /// The scopes of Graph that its presets need.
    pub scopes: Vec<String>,
    /// Its rules that are unlikely to match what was meant.
    pub doubts: Vec<Warning>,
    /// What the person has approved for a while.
    pub approved: Vec<StandingReport>,
    /// The variables in which programs look for the keys of APIs. A gateway puts stand-ins there.
    pub secret_env: Vec<String>,
    pub network: NetworkMode,
    pub allow_hosts: Vec<String>,
    pub pass_env: Vec<String>,
    pub suspended: bool,
    /// Its gateways and bridges that run now. A gateway is not told.
    pub running: Vec<Running>,
    pub open_calls: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Bounds {
    /// `None` allows anyone.
    pub recipients: Option<Vec<String>>,
    /// `deny` or `ask`.
    pub other_recipients: Option<String>,
    pub limits: Vec<LimitReport>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LimitReport {
    pub entry: String,
    pub count: u64,
    /// `minute`, `hour` or `day`.
    pub per: String,
    pub left: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StandingReport {
    pub api: String,
    pub rule: String,
    pub recipients: Vec<String>,
    pub until: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Running {
    pub pid: u32,
    pub program: String,
    pub since: u64,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TokensReport {
    pub count: u64,
    pub hits: u64,
    /// The 20 last used.
    pub recent: Vec<TokenReport>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TokenReport {
    /// Whose token it is, in words.
    pub identity: String,
    pub scopes: Vec<String>,
    pub tenant: String,
    pub expires_at: u64,
    pub hits: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct UpstreamReport {
    /// Requests for a token, apart from sign-ins.
    pub requests: u64,
    pub failures: u64,
    pub last_success_at: Option<u64>,
    /// Seconds by which Entra's clock is ahead of ours.
    pub clock_skew: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastError {
    pub at: u64,
    /// Whether a sign-in or a request to Entra has succeeded since.
    #[serde(default)]
    pub mended: bool,
    #[serde(flatten)]
    pub error: Error,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Warning {
    pub message: String,
    pub hint: String,
}

/// The reply of the routes under `/v1/accounts`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Accounts {
    pub accounts: Vec<Account>,
}
