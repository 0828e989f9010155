//! One token, kept in the process until its `refresh_at`.

use std::sync::{Arc, Mutex};
use std::time::{SystemTime, UNIX_EPOCH};

use entraclaw_proto::{ErrorKind, Token, TokenRequest};

#[cfg(feature = "async")]
use crate::async_client::AsyncClient;
use crate::client::Client;
use crate::error::Error;
use crate::sync::lock;

/// Keeps one token, and asks the daemon again only at the token's `refresh_at`. If the daemon or
/// Entra is away then, it serves the token that it has for as long as that is valid.
///
/// A logout or a change of policy reaches a source at that same moment, and no sooner.
///
/// ```no_run
/// use entraclaw_client::{Client, TokenSource};
///
/// let graph = TokenSource::new(Client::new()?, "User.Read");
/// let header = format!("Bearer {}", graph.token()?.access_token);
/// # Ok::<(), entraclaw_client::Error>(())
/// ```
#[derive(Debug)]
pub struct TokenSource {
    client: Client,
    cache: TokenCache,
}

impl TokenSource {
    /// A source of the token that `request` asks for.
    pub fn new(client: Client, request: impl Into<TokenRequest>) -> Self {
        Self { client, cache: TokenCache::new(request.into()) }
    }

    /// The current token.
    pub fn token(&self) -> Result<Arc<Token>, Error> {
        match self.cache.fresh(now()) {
            Some(token) => Ok(token),
            None => self.cache.update(self.client.token(self.cache.request.clone()), now()),
        }
    }

    /// Replaces a token that an API refused. `challenge` is its claims challenge or its whole
    /// `WWW-Authenticate` header, if it sent one.
    pub fn renew(&self, challenge: Option<&str>) -> Result<Arc<Token>, Error> {
        self.cache.update(self.client.token(self.cache.discard(challenge)), now())
    }
}

/// [`TokenSource`] for tokio.
#[cfg(feature = "async")]
#[derive(Debug)]
pub struct AsyncTokenSource {
    client: AsyncClient,
    cache: TokenCache,
}

#[cfg(feature = "async")]
impl AsyncTokenSource {
    /// See [`TokenSource::new`].
    pub fn new(client: AsyncClient, request: impl Into<TokenRequest>) -> Self {
        Self { client, cache: TokenCache::new(request.into()) }
    }

    /// See [`TokenSource::token`].
    pub async fn token(&self) -> Result<Arc<Token>, Error> {
        match self.cache.fresh(now()) {
            Some(token) => Ok(token),
            None => self.cache.update(self.client.token(self.cache.request.clone()).await, now()),
        }
    }

    /// See [`TokenSource::renew`].
    pub async fn renew(&self, challenge: Option<&str>) -> Result<Arc<Token>, Error> {
        self.cache.update(self.client.token(self.cache.discard(challenge)).await, now())
    }
}

/// The wall clock, because a monotonic one can stand still while a laptop sleeps.
fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs())
}

#[derive(Debug)]
struct TokenCache {
    request: TokenRequest,
    cached: Mutex<Option<CachedToken>>,
}

#[derive(Debug)]
struct CachedToken {
    token: Arc<Token>,
    received_at: u64,
    ask_at: u64,
}

impl TokenCache {
    fn new(request: TokenRequest) -> Self {
        Self { request, cached: Mutex::default() }
    }

    fn fresh(&self, now: u64) -> Option<Arc<Token>> {
        let cached = lock(&self.cached);
        let cached =
            cached.as_ref().filter(|cached| (cached.received_at..cached.ask_at).contains(&now))?;
        Some(cached.token.clone())
    }

    /// Forgets the token, and returns the request that replaces it.
    fn discard(&self, challenge: Option<&str>) -> TokenRequest {
        *lock(&self.cached) = None;
        match challenge.filter(|text| demands_claims(text)) {
            Some(challenge) => self.request.clone().claims(challenge),
            None => self.request.clone().force_refresh(true),
        }
    }

    fn update(&self, answer: Result<Token, Error>, now: u64) -> Result<Arc<Token>, Error> {
        let usable_until = |token: &Token| {
            token.expires_at.saturating_sub(self.request.min_ttl.unwrap_or_default())
        };
        let mut cached = lock(&self.cached);
        match (answer, cached.as_mut()) {
            (Ok(token), _) => {
                let ask_at = token.refresh_at.min(usable_until(&token));
                let token = Arc::new(token);
                *cached = Some(CachedToken { token: token.clone(), received_at: now, ask_at });
                Ok(token)
            }
            (Err(error), Some(old))
                if is_transient(&error)
                    && (old.received_at..usable_until(&old.token)).contains(&now) =>
            {
                old.ask_at = (now + 5).min(usable_until(&old.token));
                Ok(old.token.clone())
            }
            (Err(error), _) => {
                *cached = None;
                Err(error)
            }
        }
    }
}

/// An ordinary 401's header demands none, and the daemon would refuse it as a challenge.
fn demands_claims(challenge: &str) -> bool {
    let text = challenge.trim().to_ascii_lowercase();
    let is_header = text.contains("bearer") && !text.starts_with('{');
    if is_header { text.contains("claims") } else { !text.is_empty() }
}

fn is_transient(error: &Error) -> bool {
    use ErrorKind::{StoreLocked, Throttled, Unavailable};
    matches!(error, Error::Unreachable { .. })
        || matches!(error.kind(), Some(StoreLocked | Throttled | Unavailable))
}

#[cfg(test)]
mod tests {
    use entraclaw_proto::Error as DaemonError;

    use super::*;

    fn cached_from_100_to_refresh_at_200_and_expiry_at_300() -> TokenCache {
        let json = r#"{"access_token":"a","token_type":"Bearer","expires_at":300,
            "refresh_at":200,"tenant":"t"}"#;
        let cache = TokenCache::new("User.Read".into());
        cache.update(Ok(serde_json::from_str(json).unwrap()), 100).unwrap();
        cache
    }

    fn failure(kind: ErrorKind) -> Result<Token, Error> {
        Err(Error::Daemon(DaemonError::new(kind, "", "").into()))
    }

    #[test]
    fn a_token_is_kept_until_refresh_at_unless_the_clock_goes_back() {
        let cache = cached_from_100_to_refresh_at_200_and_expiry_at_300();
        assert_eq!(
            [99, 100, 199, 200].map(|now| cache.fresh(now).is_some()),
            [false, true, true, false]
        );
    }

    #[test]
    fn an_outage_is_bridged_until_expiry() {
        let cache = cached_from_100_to_refresh_at_200_and_expiry_at_300();
        assert!(cache.update(failure(ErrorKind::Unavailable), 299).is_ok());
        assert!(cache.fresh(300).is_none());
        assert!(cache.update(failure(ErrorKind::Unavailable), 300).is_err());
    }

    #[test]
    fn a_logout_is_not_bridged() {
        let cache = cached_from_100_to_refresh_at_200_and_expiry_at_300();
        assert!(cache.update(failure(ErrorKind::LoginRequired), 250).is_err());
        assert!(cache.update(failure(ErrorKind::Unavailable), 251).is_err());
    }
}
