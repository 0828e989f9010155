//! Calls to APIs, and adding an API.

use http::HeaderName;
use serde::{Deserialize, Serialize};

use super::Route;

/// A GET with no token, whose reply is passed back as it comes.
pub const DOWNLOAD: Route<Download, ()> = Route::new("POST", "/internal/download");
/// A request with no token to the upload session in [`URL_HEADER`]. Its bodies are streamed.
pub const UPLOAD: &str = "/internal/upload";
/// An API's URL without its query, from which the links in its replies are read.
pub const API_URL: Route<(), ApiUrl> = Route::new("GET", "/internal/api-url/{}");
/// For `api add`, about an API that is not yet in the config.
pub const PLAN_API: Route<ApiQuery, ApiPlan> = Route::new("POST", "/internal/api-plan");

/// On an API call: a token request, as base64 of its JSON, that refines the API's own.
pub const TOKEN_HEADER: HeaderName = HeaderName::from_static("entraclaw-token-request");

/// On an API call with no path: the whole URL to call, which must be below the API's own.
pub const URL_HEADER: HeaderName = HeaderName::from_static("entraclaw-url");

/// On an API call that opens an upload session: its caller will send the ranges to [`UPLOAD`].
pub const UPLOAD_HEADER: HeaderName = HeaderName::from_static("entraclaw-upload");

/// On an API's own error: what would mend it, if the daemon knows.
pub const HINT_HEADER: HeaderName = HeaderName::from_static("entraclaw-hint");

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Download {
    pub url: String,
}

#[derive(Serialize, Deserialize)]
pub struct ApiUrl {
    pub url: String,
}

/// What both ends read of an API's reply to `createUploadSession`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct UploadSession {
    pub upload_url: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ApiQuery {
    pub url: String,
    /// With none, the daemon asks the server.
    pub scopes: Vec<String>,
}

/// The entry to write, and what the person should know first.
#[derive(Serialize, Deserialize)]
pub struct ApiPlan {
    pub url: String,
    pub scopes: Vec<String>,
    pub warnings: Vec<String>,
}
