//! A tenant's endpoints, from its discovery document.

use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use entraclaw_common::errors::{Result, misconfigured};
use entraclaw_common::lock;
use entraclaw_common::tenant::{Tenant, is_guid};
use lru::LruCache;
use serde::Deserialize;
use tokio::sync::OnceCell;
use url::Url;

use super::{Entra, Failure};
use crate::cloud::Cloud;
use crate::config::is_safe_url;

/// Callers can name any tenant, so there must be a bound.
const MAX_TENANTS: NonZeroUsize = NonZeroUsize::new(256).expect("it is not zero");
pub(super) const V2: &str = "/v2.0";

pub(crate) struct Endpoints {
    /// May hold the literal `{tenantid}`.
    pub(crate) issuer: String,
    /// The GUID if the issuer has one, else the name that was asked for.
    pub(crate) tenant: Arc<str>,
    pub(crate) token: Url,
    pub(crate) authorize: Option<Url>,
    pub(crate) device_code: Option<Url>,
    pub(crate) keys: Option<Url>,
}

#[derive(Deserialize)]
struct Document {
    issuer: String,
    token_endpoint: String,
    authorization_endpoint: Option<String>,
    device_authorization_endpoint: Option<String>,
    jwks_uri: Option<String>,
}

/// By the document's URL.
pub(crate) struct Discovered(Mutex<LruCache<Url, Arc<OnceCell<Arc<Endpoints>>>>>);

impl Default for Discovered {
    fn default() -> Self {
        Self(LruCache::sparse(MAX_TENANTS).into())
    }
}

impl Entra {
    pub(crate) async fn endpoints(
        &self,
        cloud: &Cloud,
        tenant: &Tenant,
    ) -> Result<Arc<Endpoints>, Failure> {
        self.discover(cloud, tenant, V2).await
    }

    /// `version` is [`V2`], or nothing for the document that describes v1 tokens.
    pub(super) async fn discover(
        &self,
        cloud: &Cloud,
        tenant: &Tenant,
        version: &str,
    ) -> Result<Arc<Endpoints>, Failure> {
        let url = url(cloud, tenant, version)?;
        let known = lock(&self.discovered.0).get_or_insert_ref(&url, Arc::default).clone();
        let fetch = || async {
            let document: Document = self.get(&url).await?;
            let optional = |url: Option<String>| url.as_deref().map(safe).transpose();
            Ok(Arc::new(Endpoints {
                tenant: document
                    .issuer
                    .split('/')
                    .find(|part| is_guid(part))
                    .unwrap_or(tenant.as_str())
                    .to_lowercase()
                    .into(),
                token: safe(&document.token_endpoint)?,
                authorize: optional(document.authorization_endpoint)?,
                device_code: optional(document.device_authorization_endpoint)?,
                keys: optional(document.jwks_uri)?,
                issuer: document.issuer,
            }))
        };
        super::in_time(cloud, known.get_or_try_init(fetch)).await.cloned()
    }
}

pub(super) fn url(cloud: &Cloud, tenant: &Tenant, version: &str) -> Result<Url> {
    safe(&format!("{}/{tenant}{version}/.well-known/openid-configuration", cloud.authority))
}

fn safe(url: &str) -> Result<Url> {
    Url::parse(url).ok().filter(is_safe_url).ok_or_else(|| {
        misconfigured("the authority names an endpoint that is not HTTPS", "check `authority_host`")
    })
}

/// An endpoint that not every OpenID server has.
pub(crate) fn offered<'a>(endpoint: Option<&'a Url>, what: &str) -> Result<&'a Url> {
    endpoint.ok_or_else(|| {
        misconfigured(format!("the authority offers no {what}"), "check `authority_host`")
    })
}
