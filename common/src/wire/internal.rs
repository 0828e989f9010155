//! What only our own command and gateway say to the daemon. Other programs are not offered it.

use std::path::PathBuf;
use std::time::Duration;

use entraclaw_proto::LoginRequest;
use hyper::header::HeaderName;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::values::secret::Secret;

/// Held by the daemon for its whole life.
pub const LOCK_FILE: &str = "daemon.lock";
/// The exit status of a daemon that found the lock taken.
pub const ALREADY_RUNNING: u8 = 8;
/// The name of the daemon's job in launchd.
pub const LAUNCHD_LABEL: &str = "local.entraclaw";

/// A path that begins `/as/<agent>,<agent>` is confined to those agents.
pub const AGENTS_PREFIX: &str = "/as/";
/// For an agent of a gateway that the daemon does not know. It names no other agent.
pub const NO_AGENT_HINT: &str =
    "check the gateway's `--agent`; if the agent is new in config.toml, run `entraclawctl reload`";
/// On a confined request: `<pid> <program>` of the command that the gateway runs.
pub const CALLER_HEADER: HeaderName = HeaderName::from_static("entraclaw-caller");
/// On an API call: a token request, as base64 of its JSON, that refines the API's own.
pub const TOKEN_HEADER: HeaderName = HeaderName::from_static("entraclaw-token-request");

/// On an API call with no path: the whole URL to call, which must be below the API's own.
pub const URL_HEADER: HeaderName = HeaderName::from_static("entraclaw-url");

/// `GET /internal/approvals/{id}`: a call that waits for the person, exactly as it would be sent.
/// `GET /internal/approvals` has only the IDs, since the bodies together could be too long.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Approval {
    pub id: String,
    pub agent: String,
    /// The user that the API would see, if any.
    pub account: Option<String>,
    pub api: String,
    pub method: String,
    /// Below the API's URL, without the query.
    pub path: String,
    pub url: String,
    pub tool: Option<String>,
    pub rule: String,
    pub headers: Vec<(String, String)>,
    /// The body as text, or else as base64.
    pub body: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body_base64: Option<String>,
    pub expires_at: u64,
}

/// `POST /internal/approvals/{id}`
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Decision {
    pub approve: bool,
}

/// What `az` must be told of a gateway's first agent. A gateway may ask for it.
pub const AZ_PROFILE: &str = "/internal/az-profile";

#[derive(Serialize, Deserialize)]
pub struct AzProfile {
    pub tenant_id: String,
    /// As `az cloud list` names it.
    pub cloud: String,
}

/// Where a gateway tells of a request that it refused by itself, for the audit trail.
pub const GATEWAY_DENIAL: &str = "/internal/gateway-denial";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GatewayDenial {
    pub reason: DenialReason,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DenialReason {
    WrongSecret,
    WebPage,
    ForeignHost,
    NotOffered,
}

impl DenialReason {
    pub fn describe(self) -> &'static str {
        match self {
            Self::WrongSecret => "wrong secret",
            Self::WebPage => "from a web page",
            Self::ForeignHost => "wrong Host header",
            Self::NotOffered => "identity or option not offered",
        }
    }

    /// Whether the caller did not show the gateway's secret, and so could be anyone.
    pub fn is_from_a_stranger(self) -> bool {
        !matches!(self, Self::NotOffered)
    }
}

/// `POST /internal/default-account`
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DefaultAccount {
    pub account: String,
}

/// `POST /internal/password-login`. The request's `method` is not used.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PasswordLogin {
    pub request: LoginRequest,
    #[serde(serialize_with = "Secret::write")]
    pub password: Secret,
}

/// `POST /internal/logins/{id}`: where a browser on another machine ended up.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PastedRedirect {
    #[serde(serialize_with = "Secret::write")]
    pub url: Secret,
}

/// `PUT /internal/credentials/{app}`
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum NewCredential {
    Secret(#[serde(serialize_with = "Secret::write")] Secret),
    /// `file` and `key` are base64 of files as the user saved them. Empty means none.
    Certificate {
        #[serde(serialize_with = "Secret::write")]
        file: Secret,
        #[serde(serialize_with = "Secret::write")]
        key: Secret,
        #[serde(serialize_with = "Secret::write")]
        password: Secret,
    },
}

/// `POST /internal/download`: a GET with no token, whose reply is passed back.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Download {
    pub url: String,
}

/// `GET /internal/settings`: what the commands that set things up need beside `status`.
#[derive(Serialize, Deserialize)]
pub struct Settings {
    /// Whether config.toml says something else by now.
    pub stale: bool,
    /// Graph's name as a resource, and its address.
    pub graph: String,
    pub graph_url: String,
    /// The client that people sign in to.
    pub client_id: Option<String>,
    pub admin_client_id: Option<String>,
    pub apps: Vec<AppSettings>,
    /// Those whose sign-in to that shared client works.
    pub people: Vec<Person>,
    /// The daemon's proxy, as the `proxy` check words it. Empty if none is set; an older daemon
    /// does not say.
    pub proxy: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct AppSettings {
    pub name: String,
    pub client_id: String,
    /// Whether its credential belongs in the store.
    pub saved: bool,
    /// Whether it has a `sign_command`.
    #[serde(default)]
    pub has_signer: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Person {
    pub account: String,
    pub username: String,
    /// In the tenant that they signed in to.
    pub object_id: String,
    pub default: bool,
}

/// Where `exec --confine` gets an [`Exposure`].
pub const EXPOSURE: &str = "/internal/exposure";

/// The ways round a gateway, by the config in force and by the one on disk. Paths are absolute.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exposure {
    pub home: PathBuf,
    pub socket: PathBuf,
    pub credential_files: Vec<PathBuf>,
    /// Files, folders and programs that are no secret, but that the daemon believes or runs.
    pub trusted: Vec<PathBuf>,
    pub managed_identity_apps: Vec<String>,
}

/// The reply of `POST /internal/prove`, which gets a token and keeps it in.
#[derive(Serialize, Deserialize)]
pub struct Proved {
    /// Its scopes and roles, if it can be read.
    pub permissions: Option<Vec<String>>,
}

/// `POST /internal/admin` begins an admin's sign-in, which lasts this long after each
/// `POST /internal/admin/{id}`.
pub const ADMIN_LEASE: Duration = Duration::from_secs(15);

/// `POST /internal/admin/{id}/graph`
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GraphCall {
    pub method: String,
    /// Below Graph's address, with any query.
    pub path: String,
    pub body: Value,
    /// Whether to get a new token first.
    pub renew: bool,
}

#[derive(Serialize, Deserialize)]
pub struct GraphReply {
    pub status: u16,
    /// Null if it is not JSON.
    pub body: Value,
    pub retry_after: Option<u32>,
    /// Those of the token that was sent, joined by spaces.
    pub scopes: String,
    /// The template IDs of the directory roles that this token shows.
    #[serde(default)]
    pub roles: Vec<String>,
    /// From the header, which a reply with no body has too.
    #[serde(default)]
    pub request_id: Option<String>,
}

/// How long a certificate of our making lasts unless told otherwise, and how long it may.
pub const CERTIFICATE_DAYS: u32 = 365;
pub const MAX_CERTIFICATE_DAYS: u32 = 1095;

/// `POST /internal/keys`. The app need not be in config.toml yet.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyRequest {
    pub app: String,
    pub client_id: String,
    pub action: KeyAction,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KeyAction {
    Show,
    /// Makes a pending key, unless there is one.
    Make,
    /// Makes a pending key whose certificate lasts this many days, in place of any other.
    MakeFor(u32),
    /// Drops the pending key.
    Discard,
    /// If Entra accepts the pending key, makes it the current one, and retires that.
    Adopt,
    ForgetRetired,
}

/// An app's certificates in the store, or its signer's as `current`, as base64 of DER.
#[derive(Default, Serialize, Deserialize)]
pub struct Keys {
    pub current: Option<String>,
    pub pending: Option<String>,
    pub retired: Option<String>,
    pub has_secret: bool,
    /// The whole lifetimes of the current and the pending one.
    pub current_days: Option<u32>,
    pub pending_days: Option<u32>,
}

/// `POST /internal/import`
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ImportRequest {
    pub path: PathBuf,
    /// As it was typed, since a keyring entry may be named for that.
    pub spelled: String,
}

#[derive(Serialize, Deserialize)]
pub struct Imported {
    /// Where the cache was, in words.
    pub source: String,
    /// User names.
    pub imported: Vec<String>,
    pub skipped: Vec<Skipped>,
    /// The command that removes the source.
    pub remove: String,
}

#[derive(Serialize, Deserialize)]
pub struct Skipped {
    pub what: String,
    pub why: String,
}
