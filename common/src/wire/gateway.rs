//! What a gateway and `exec` say to the daemon.

use std::path::PathBuf;

use http::HeaderName;
use serde::{Deserialize, Serialize};

use super::{Done, Route};

/// What `az` must be told of a gateway's first agent. A gateway may ask for it.
pub const AZ_PROFILE: Route<(), AzProfile> = Route::new("GET", "/internal/az-profile");
/// A gateway tells of a request that it refused by itself, for the audit trail.
pub const GATEWAY_DENIAL: Route<GatewayDenial, Done> =
    Route::new("POST", "/internal/gateway-denial");
pub const EXPOSURE: Route<(), Exposure> = Route::new("GET", "/internal/exposure");

/// A path that begins `/as/<agent>,<agent>` may act only as those agents.
pub const AGENTS_PREFIX: &str = "/as/";
/// For an agent of a gateway that the daemon does not know. It names no other agent.
pub const NO_AGENT_HINT: &str =
    "check the gateway's `--agent`; if the agent is new in config.toml, run `entraclawctl reload`";
/// On a gateway's request: `<pid> <program>` of the command that the gateway runs.
pub const CALLER_HEADER: HeaderName = HeaderName::from_static("entraclaw-caller");
/// In the home, from a `stop` until the next start. It keeps gateways from starting the daemon.
pub const STOPPED_FILE: &str = "stopped";

#[derive(Serialize, Deserialize)]
pub struct AzProfile {
    pub tenant_id: String,
    /// As `az cloud list` names it.
    pub cloud: String,
}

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
