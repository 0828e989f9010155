//! Fetches a tenant's discovery document, for its endpoints or for the time.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::errors::{Result, misconfigured};
use entraclaw_common::lock;
use entraclaw_common::tenant::{Tenant, is_guid};
use serde::Deserialize;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use url::Url;

use super::client::{Entra, in_time};
use super::endpoints::Endpoints;
use super::usual_layout::is_usual;
use crate::config::is_safe_url;
use crate::net::Failure;
use crate::oauth::cloud::Cloud;
use crate::runtime::clock::Moment;

/// Anyone can send an expired token, so one brings a request only this often.
const RECHECK: Duration = Duration::from_secs(60);
pub(crate) const RECHECK_TIMEOUT: Duration = Duration::from_secs(2);
pub(super) const V2: &str = "/v2.0";

#[derive(Deserialize)]
struct Document {
    issuer: String,
    token_endpoint: String,
    authorization_endpoint: Option<String>,
    device_authorization_endpoint: Option<String>,
    jwks_uri: Option<String>,
}

impl Entra {
    pub(crate) async fn endpoints(
        &self,
        cloud: &Cloud,
        tenant: &Tenant,
    ) -> Result<Arc<Endpoints>, Failure> {
        self.discover(cloud, tenant, V2).await
    }

    /// The token endpoint to try at once, if this daemon has yet to discover the tenant's and an
    /// earlier one found it in the usual place. Discovery then runs meanwhile, and its task says
    /// whether the endpoint has moved.
    pub(super) fn likely_token_endpoint(
        &self,
        cloud: &Arc<Cloud>,
        tenant: &Tenant,
    ) -> Option<(Url, JoinHandle<bool>)> {
        let document = url(cloud, tenant, V2).ok()?;
        if lock(&self.discovered).peek(&document).is_some_and(|known| known.initialized()) {
            return None;
        }
        let likely = self.usual_layout.token_endpoint(cloud, tenant)?;
        let entra = self.itself.upgrade()?;
        let cloud = cloud.clone();
        let tenant = tenant.clone();
        let has_moved = tokio::spawn(async move {
            let found = entra.endpoints(&cloud, &tenant).await;
            found.is_ok_and(|endpoints| !is_usual(&cloud, &tenant, &endpoints))
        });
        Some((likely, has_moved))
    }

    /// `version` is [`V2`], or nothing for the document that describes v1 tokens.
    pub(super) async fn discover(
        &self,
        cloud: &Cloud,
        tenant: &Tenant,
        version: &str,
    ) -> Result<Arc<Endpoints>, Failure> {
        let url = url(cloud, tenant, version)?;
        let known = lock(&self.discovered).get_or_insert_ref(&url, Arc::default).clone();
        let fetch = || async {
            let document: Document = self.get(&url).await?;
            let optional = |url: Option<String>| url.as_deref().map(safe).transpose();
            let guid = document.issuer.split('/').find(|part| is_guid(part));
            let endpoints = Endpoints {
                tenant: guid.unwrap_or(tenant.as_str()).to_lowercase().into(),
                token: safe(&document.token_endpoint)?,
                authorize: optional(document.authorization_endpoint)?,
                device_code: optional(document.device_authorization_endpoint)?,
                keys: optional(document.jwks_uri)?,
                issuer: document.issuer,
            };
            if version == V2 {
                self.usual_layout.learn(cloud, tenant, &endpoints);
            }
            Ok(Arc::new(endpoints))
        };
        in_time(cloud, known.get_or_try_init(fetch)).await.cloned()
    }

    /// Asks Entra the time, before a token is refused for its dates. A refusal sends nothing, so
    /// nothing else would show that it is our clock that is wrong.
    pub(crate) async fn recheck_clock(&self, cloud: &Cloud, tenant: &Tenant) {
        let mut rechecked = self.rechecked.lock().await;
        let now = Moment::now();
        if rechecked.is_some_and(|then| now.since(then) < RECHECK) {
            return;
        }
        *rechecked = Some(now);
        if let Ok(url) = url(cloud, tenant, V2) {
            let _ = timeout(RECHECK_TIMEOUT, self.get_on_new_connection(&url)).await;
        }
    }
}

fn url(cloud: &Cloud, tenant: &Tenant, version: &str) -> Result<Url> {
    safe(&format!("{}/{tenant}{version}/.well-known/openid-configuration", cloud.authority))
}

fn safe(url: &str) -> Result<Url> {
    Url::parse(url).ok().filter(is_safe_url).ok_or_else(|| {
        misconfigured("the authority names an endpoint that is not HTTPS", "check `authority_host`")
    })
}
