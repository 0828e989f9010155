//! Requests to Entra, and what is remembered between them.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use entraclaw_common::errors::unavailable;
use entraclaw_common::lock;
use entraclaw_common::report::UpstreamReport;
use hyper::header::{ACCEPT, CONTENT_TYPE};
use lru::LruCache;
use serde::de::{DeserializeOwned, IgnoredAny};
use url::Url;
use zeroize::Zeroizing;

use super::clock::Clock;
use super::endpoints::{Discovered, MAX_TENANTS};
use super::reply;
use super::request::{Form, GrantRequest};
use super::signing_keys::KeySets;
use super::usual_layout::UsualLayout;
use crate::credentials::Credentials;
use crate::net::{self, Cause, Failure, Fetched, Net};
use crate::oauth::cloud::Cloud;
use crate::runtime::clock::Moment;

/// Leaves time to answer a caller within 15 s, with a token that is still valid if there is one.
const TIMEOUT: Duration = Duration::from_secs(10);
/// Callers can name any tenant, and each has documents of its own.
const MAX_THROTTLED: usize = 1000;

pub(crate) struct Entra {
    net: Arc<Net>,
    pub(crate) credentials: Credentials,
    pub(super) discovered: Discovered,
    pub(super) usual_layout: UsualLayout,
    /// For a discovery that no request waits for.
    pub(super) itself: Weak<Self>,
    pub(super) keys: KeySets,
    pub(super) report: Mutex<UpstreamReport>,
    clock: Mutex<Clock>,
    /// When Entra was last asked the time. Held meanwhile, so that others wait for the answer.
    pub(super) rechecked: tokio::sync::Mutex<Option<Moment>>,
    /// The documents that Entra has told us to stop asking for, and when it did.
    throttled: Mutex<HashMap<Url, (Failure, Moment)>>,
}

impl Entra {
    pub(crate) fn new(net: Arc<Net>) -> Self {
        let (keys, report, clock, rechecked, throttled) = Default::default();
        let discovered = LruCache::sparse(MAX_TENANTS).into();
        let credentials = Credentials::new(net.clone());
        let (usual_layout, itself) = Default::default();
        Self {
            net,
            credentials,
            discovered,
            usual_layout,
            itself,
            keys,
            report,
            clock,
            rechecked,
            throttled,
        }
    }

    /// One that keeps in `home` what it learns from discovery. Blocks.
    pub(crate) fn remembering(net: Arc<Net>, home: &Path) -> Arc<Self> {
        let usual_layout = UsualLayout::load(home);
        Arc::new_cyclic(|itself| Self { usual_layout, itself: itself.clone(), ..Self::new(net) })
    }

    pub(crate) fn now(&self) -> u64 {
        lock(&self.clock).read(Moment::now())
    }

    pub(crate) fn report(&self) -> UpstreamReport {
        UpstreamReport { clock_skew: lock(&self.clock).skew(), ..lock(&self.report).clone() }
    }

    pub(super) async fn get<T: DeserializeOwned>(&self, url: &Url) -> Result<T, Failure> {
        self.replay_throttling(url)?;
        let lease = self.net.lease(url, Moment::now()).await?;
        let again = Box::pin(self.get_unpooled(url));
        let reply = lease.run(self.send(lease.client.get(url.clone()), url), again).await?;
        self.document(url, &reply)
    }

    /// [`Entra::get`], for when there is no time to find a kept connection dead.
    pub(super) async fn get_on_new_connection(&self, url: &Url) -> Result<IgnoredAny, Failure> {
        self.replay_throttling(url)?;
        self.document(url, &self.get_unpooled(url).await?)
    }

    async fn get_unpooled(&self, url: &Url) -> Result<Fetched, Failure> {
        self.send(self.net.unpooled(url).await?.get(url.clone()), url).await
    }

    fn document<T: DeserializeOwned>(&self, url: &Url, reply: &Fetched) -> Result<T, Failure> {
        let document = reply::read(reply, None, &[]);
        document.inspect_err(|failure| {
            let mut throttled = lock(&self.throttled);
            if failure.cause == Cause::Throttled && throttled.len() < MAX_THROTTLED {
                throttled.insert(url.clone(), (failure.clone(), Moment::now()));
            }
        })
    }

    fn replay_throttling(&self, url: &Url) -> Result<(), Failure> {
        let now = Moment::now();
        let mut throttled = lock(&self.throttled);
        let left = |(failure, then): &(Failure, Moment)| {
            let waited = now.since(*then).as_secs().try_into().ok()?;
            failure.error.retry_after?.checked_sub(waited).filter(|left| *left > 0)
        };
        throttled.retain(|_, told| left(told).is_some());
        let Some(told) = throttled.get(url) else { return Ok(()) };
        let mut failure = told.0.clone();
        failure.error.retry_after = left(told);
        Err(failure)
    }

    /// On a new connection, and only once: what begins or ends a sign-in may not work twice.
    pub(super) async fn post_once(
        &self,
        url: &Url,
        form: Form,
        correlation_id: &str,
    ) -> Result<Posted, Failure> {
        // If this one needs a new connection, what follows it has no use for an older one.
        self.net.hang_up();
        self.post_with(&self.net.unpooled(url).await?, url, form, correlation_id).await
    }

    /// On a kept connection. If that is dead, `anew` gives the form for a new one, since an
    /// assertion is good only once.
    pub(super) async fn post(
        &self,
        url: &Url,
        form: Form,
        anew: impl Future<Output = Result<Form, Failure>>,
        correlation_id: &str,
        began: Moment,
    ) -> Result<Posted, Failure> {
        let lease = self.net.lease(url, began).await?;
        let again = Box::pin(async { self.post_once(url, anew.await?, correlation_id).await });
        lease.run(self.post_with(&lease.client, url, form, correlation_id), again).await
    }

    async fn post_with(
        &self,
        client: &reqwest::Client,
        url: &Url,
        form: Form,
        correlation_id: &str,
    ) -> Result<Posted, Failure> {
        let mut body = Zeroizing::new(String::with_capacity(16 << 10));
        let fields = form.iter().map(|(name, value)| (name, value.expose()));
        form_urlencoded::Serializer::new(&mut *body).extend_pairs(fields);
        let request = (client.post(url.clone()))
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header("client-request-id", correlation_id)
            .body(bytes::Bytes::from_owner(body));
        Ok(Posted { reply: self.send(request, url).await?, form })
    }

    async fn send(&self, request: reqwest::RequestBuilder, url: &Url) -> Result<Fetched, Failure> {
        let reply = net::send(request.header(ACCEPT, "application/json"), url).await?;
        tracing::debug!(status = reply.status, "{}{}", reply.host, url.path());
        // A portal's clock is not Entra's.
        if let Some(date) = net::date(&reply.headers).filter(|_| reply.body.starts_with(b"{")) {
            lock(&self.clock).set(date, Moment::now());
        }
        Ok(reply)
    }
}

/// A form, and what Entra said to it.
pub(super) struct Posted {
    form: Form,
    reply: Fetched,
}

impl AsRef<Fetched> for Posted {
    fn as_ref(&self) -> &Fetched {
        &self.reply
    }
}

impl Posted {
    pub(super) fn read<T: DeserializeOwned>(
        &self,
        asked: Option<&GrantRequest>,
    ) -> Result<T, Failure> {
        let secret = (self.form.iter())
            .filter(|(name, value)| !PUBLIC_FIELDS.contains(name) && !value.expose().is_empty());
        let secrets: Vec<&str> = secret.map(|(_, value)| value.expose()).collect();
        reply::read(&self.reply, asked, &secrets)
    }
}

/// Form fields that an error may quote. Any other is struck out.
const PUBLIC_FIELDS: [&str; 11] = [
    "grant_type",
    "client_id",
    "client_info",
    "client_assertion_type",
    "scope",
    "claims",
    "fmi_path",
    "redirect_uri",
    "requested_token_use",
    "username",
    "user_id",
];

pub(super) async fn in_time<T>(
    cloud: &Cloud,
    work: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    tokio::time::timeout(TIMEOUT, work).await.unwrap_or_else(|_| {
        let message = format!("{} did not answer within {} s", cloud.authority, TIMEOUT.as_secs());
        let hint = "check the network, and `proxy` in config.toml; the sign-in is kept";
        Err(Failure::new(unavailable(message, hint), Cause::Transient))
    })
}
