//! What `mcp graph` must know to offer its tools. Gateways serve it too.

use serde::{Deserialize, Serialize};

use super::Route;

/// The reply is `None` if config.toml gives the name `graph` to an API that is not Graph.
pub const GRAPH_ACCESS: Route<AccessQuery, Option<Access>> =
    Route::new("POST", "/internal/graph-access");

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AccessQuery {
    pub agent: Option<String>,
    /// Each written as a path rule, such as `GET /v1.0/me/messages/*`.
    pub calls: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Access {
    /// The API's URL.
    pub url: String,
    /// Those of the query's calls that the agent's rules could let through.
    pub calls: Vec<String>,
}

/// The path below the API's `url` that leads to Graph's `path`, since the URL may end in a version.
pub fn path_below(url: &str, path: &str) -> String {
    let url = url.trim_end_matches('/');
    let rest = path.strip_prefix("/v1.0").or(path.strip_prefix("/beta"));
    let has_version = url.ends_with("/v1.0") || url.ends_with("/beta");
    rest.filter(|_| has_version).unwrap_or(path).into()
}
