//! A tenant's endpoints, and the cache of them.

use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use entraclaw_common::errors::{Result, misconfigured};
use lru::LruCache;
use tokio::sync::OnceCell;
use url::Url;

/// Callers can name any tenant, so there must be a bound.
pub(super) const MAX_TENANTS: NonZeroUsize = NonZeroUsize::new(256).expect("it is not zero");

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

/// By the document's URL.
pub(super) type Discovered = Mutex<LruCache<Url, Arc<OnceCell<Arc<Endpoints>>>>>;

/// An endpoint that not every OpenID server has.
pub(crate) fn offered<'a>(endpoint: Option<&'a Url>, what: &str) -> Result<&'a Url> {
    endpoint.ok_or_else(|| {
        misconfigured(format!("the authority offers no {what}"), "check `authority_host`")
    })
}
