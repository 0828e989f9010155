//! The cookies that APIs set. A session cookie is as good as a token, so it stays in memory here,
//! and goes back only with calls that have the same API, agent and account.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use cookie_store::{CookieStore, RawCookie};
use entraclaw_common::lock;
use entraclaw_common::secret::Secret;
use hyper::header::{COOKIE, HeaderMap, HeaderValue, SET_COOKIE};
use lru::LruCache;
use url::Url;

/// What a browser would keep of one cookie, and what servers take in one header.
const MAX_COOKIE: usize = 4096;
const MAX_JAR: usize = 16 << 10;
const MAX_COOKIES: usize = 50;
const JARS_PER_AGENT: NonZeroUsize = NonZeroUsize::new(64).expect("it is not zero");

/// Whose jar it is.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Owner {
    pub(crate) agent: Option<String>,
    pub(crate) account: Option<Arc<str>>,
    pub(crate) api: String,
    pub(crate) base: Url,
    /// The tenant and the client that the API sees.
    pub(crate) client: String,
}

/// By agent, so that none can push out another's.
#[derive(Default)]
pub(crate) struct Cookies(Mutex<HashMap<Option<String>, LruCache<Owner, CookieStore>>>);

impl Cookies {
    /// Adds those for `url` to a request's own, which win where both have a name. Returns the values
    /// that it added.
    pub(crate) fn add_to(&self, headers: &mut HeaderMap, owner: &Owner, url: &Url) -> Vec<Secret> {
        let mut all = lock(&self.0);
        let Some(jar) = all.get_mut(&owner.agent).and_then(|jars| jars.get(owner)) else {
            return Vec::new();
        };
        let own =
            headers.get_all(COOKIE).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        let own: Vec<String> = own.map(String::from).collect();
        let is_own = |name: &str| {
            let mut pairs = own.iter().flat_map(|header| header.split(';'));
            pairs.any(|pair| pair.split('=').next().map(str::trim) == Some(name))
        };
        let kept: Vec<_> = jar.get_request_values(url).filter(|(name, _)| !is_own(name)).collect();
        // Ours go first, so that no open quote of the caller's can take them into its own value.
        let pairs: Vec<_> = kept
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .chain(own.iter().cloned())
            .collect();
        if !kept.is_empty()
            && let Ok(mut value) = HeaderValue::try_from(pairs.join("; "))
        {
            value.set_sensitive(true);
            headers.insert(COOKIE, value);
        }
        kept.into_iter().map(|(_, value)| value.into()).collect()
    }

    /// Keeps those that a reply from `url` sets. A full jar takes no more. Returns their values.
    pub(crate) fn take_from(&self, headers: &HeaderMap, owner: &Owner, url: &Url) -> Vec<Secret> {
        let mut values = Vec::new();
        let set = headers.get_all(SET_COOKIE).iter().filter_map(|value| value.to_str().ok());
        for text in set.filter(|text| text.len() <= MAX_COOKIE).take(MAX_COOKIES) {
            values.extend(RawCookie::parse(text).map(|cookie| Secret::from(cookie.value())));
            let mut all = lock(&self.0);
            let jars =
                all.entry(owner.agent.clone()).or_insert_with(|| LruCache::new(JARS_PER_AGENT));
            let jar = jars.get_or_insert_mut(owner.clone(), CookieStore::default);
            let mut with_it = jar.clone();
            let _ = with_it.parse(text, url);
            // Made anew, since the store holds on to those that have expired.
            let live: Vec<_> = with_it.iter_unexpired().cloned().collect();
            let bytes: usize = live.iter().map(|cookie| cookie.to_string().len()).sum();
            if live.len() <= MAX_COOKIES && bytes <= MAX_JAR {
                *jar = CookieStore::from_cookies(live.into_iter().map(Ok::<_, ()>), false)
                    .unwrap_or_default();
            }
        }
        values
    }

    /// After the logout of `account`, or of everyone.
    pub(crate) fn forget(&self, account: Option<&str>) {
        for jars in lock(&self.0).values_mut() {
            let owners = jars.iter().map(|(owner, _)| owner);
            let gone =
                owners.filter(|owner| account.is_none() || owner.account.as_deref() == account);
            for owner in gone.cloned().collect::<Vec<_>>() {
                jars.pop(&owner);
            }
        }
    }
}
