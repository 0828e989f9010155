//! What a gateway asks for an agent whose network is closed or proxied.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use http::HeaderName;
use serde::{Deserialize, Serialize};

use super::Route;
use super::agents::allow_command;
use crate::values::text::shell_option;

pub const NETWORK_PLAN: Route<(), NetworkPlan> = Route::new("GET", "/internal/network");
/// Whether any port of a host can be reached. The daemon looks nothing up for it.
pub const KNOWS_HOST: Route<HostName, bool> = Route::new("POST", "/internal/network/host");
/// How to serve a connection.
pub const WAY_TO: Route<Place, Way> = Route::new("POST", "/internal/network/way");
/// The request's body goes to [`PLACE_HEADER`], and the reply's is what comes back.
pub const TUNNEL: Route<(), ()> = Route::new("POST", "/internal/network/tunnel");
/// A call with any method, to the whole URL in its header, that came on a connection to
/// [`PLACE_HEADER`]. The daemon finds its API.
pub const CALL_AT_ADDRESS: &str = "/internal/network/call";

/// `host:port`.
pub const PLACE_HEADER: HeaderName = HeaderName::from_static("entraclaw-place");
/// The claim in which a stand-in names its agent, so that a call that carries it is that agent's.
pub const AGENT_CLAIM: &str = "entraclaw_agent";

/// An agent's `network`, from the freest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NetworkMode {
    #[default]
    Open,
    Proxied,
    Closed,
}

impl NetworkMode {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Proxied => "proxied",
            Self::Closed => "closed",
        }
    }

    pub fn parse(text: &str) -> Option<Self> {
        [Self::Open, Self::Proxied, Self::Closed].into_iter().find(|mode| mode.as_str() == text)
    }
}

/// What must be ready before the command starts.
#[derive(Default, Serialize, Deserialize)]
pub struct NetworkPlan {
    /// Those of the APIs that use TLS.
    pub certified_hosts: BTreeSet<String>,
    pub ports: BTreeSet<u16>,
    /// Those that are allowed with no name, apart from loopback's.
    pub addresses: BTreeSet<Ipv4Addr>,
    /// The certificates in `ca_file`, as PEM.
    pub roots: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HostName {
    pub host: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Place {
    /// `host:port`.
    pub place: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Way {
    /// Each request becomes a call.
    Api {
        is_tls: bool,
    },
    Tunnel,
    /// An entry in `allow_hosts` would make it a tunnel.
    NotListed,
}

/// The command that allows `entries`, each of which is fit for `allow_hosts`.
pub fn how_to_allow(agent: &str, entries: &[String]) -> String {
    let options: String = entries.iter().map(|entry| shell_option("host", entry)).collect();
    allow_command(agent, &options)
}
