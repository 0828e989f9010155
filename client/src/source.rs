//! One token, kept in the process until its `refresh_at`.

use std::sync::{Arc, Mutex};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::{Client, Error, ErrorKind, Token, TokenRequest, lock};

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
    kept: Kept,
}

impl TokenSource {
    /// A source of the token that `request` asks for.
    pub fn new(client: Client, request: impl Into<TokenRequest>) -> Self {
        Self { client, kept: Kept::new(request.into()) }
    }

    /// The current token.
    pub fn token(&self) -> Result<Arc<Token>, Error> {
        match self.kept.fresh(now()) {
            Some(token) => Ok(token),
            None => self.kept.update(self.client.token(self.kept.request.clone()), now()),
        }
    }

    /// Replaces a token that an API refused. `challenge` is its claims challenge or its whole
    /// `WWW-Authenticate` header, if it sent one.
    pub fn renew(&self, challenge: Option<&str>) -> Result<Arc<Token>, Error> {
        self.kept.update(self.client.token(self.kept.discard(challenge)), now())
    }
}

/// [`TokenSource`] for tokio.
#[cfg(feature = "async")]
#[derive(Debug)]
pub struct AsyncTokenSource {
    client: crate::AsyncClient,
    kept: Kept,
}

#[cfg(feature = "async")]
impl AsyncTokenSource {
    /// See [`TokenSource::new`].
    pub fn new(client: crate::AsyncClient, request: impl Into<TokenRequest>) -> Self {
        Self { client, kept: Kept::new(request.into()) }
    }

    /// See [`TokenSource::token`].
    pub async fn token(&self) -> Result<Arc<Token>, Error> {
        match self.kept.fresh(now()) {
            Some(token) => Ok(token),
            None => self.kept.update(self.client.token(self.kept.request.clone()).await, now()),
        }
    }

    /// See [`TokenSource::renew`].
    pub async fn renew(&self, challenge: Option<&str>) -> Result<Arc<Token>, Error> {
        self.kept.update(self.client.token(self.kept.discard(challenge)).await, now())
    }
}

/// The wall clock, because a monotonic one can stand still while a laptop sleeps.
fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs())
}

#[derive(Debug)]
struct Kept {
    request: TokenRequest,
    held: Mutex<Option<Held>>,
}

#[derive(Debug)]
struct Held {
    token: Arc<Token>,
    received_at: u64,
    ask_at: u64,
}

impl Kept {
    fn new(request: TokenRequest) -> Self {
        Self { request, held: Mutex::default() }
    }

    fn fresh(&self, now: u64) -> Option<Arc<Token>> {
        let held = lock(&self.held);
        let held = held.as_ref().filter(|held| (held.received_at..held.ask_at).contains(&now))?;
        Some(held.token.clone())
    }

    /// Forgets the token, and returns the request that replaces it.
    fn discard(&self, challenge: Option<&str>) -> TokenRequest {
        *lock(&self.held) = None;
        match challenge.filter(|text| demands_claims(text)) {
            Some(challenge) => self.request.clone().claims(challenge),
            None => self.request.clone().force_refresh(true),
        }
    }

    fn update(&self, answer: Result<Token, Error>, now: u64) -> Result<Arc<Token>, Error> {
        let usable_until = |token: &Token| {
            token.expires_at.saturating_sub(self.request.min_ttl.unwrap_or_default())
        };
        let mut held = lock(&self.held);
        match (answer, held.as_mut()) {
            (Ok(token), _) => {
                let ask_at = token.refresh_at.min(usable_until(&token));
                Ok(held
                    .insert(Held { token: token.into(), received_at: now, ask_at })
                    .token
                    .clone())
            }
            (Err(error), Some(old))
                if will_pass(&error)
                    && (old.received_at..usable_until(&old.token)).contains(&now) =>
            {
                old.ask_at = (now + 5).min(usable_until(&old.token));
                Ok(old.token.clone())
            }
            (Err(error), _) => {
                *held = None;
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

fn will_pass(error: &Error) -> bool {
    use ErrorKind::{StoreLocked, Throttled, Unavailable};
    matches!(error, Error::Unreachable { .. })
        || matches!(error.kind(), Some(StoreLocked | Throttled | Unavailable))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DaemonError;

    fn kept_from_100_to_refresh_at_200_and_expiry_at_300() -> Kept {
        let json = r#"{"access_token":"a","token_type":"Bearer","expires_at":300,
            "refresh_at":200,"tenant":"t"}"#;
        let kept = Kept::new("User.Read".into());
        kept.update(Ok(serde_json::from_str(json).unwrap()), 100).unwrap();
        kept
    }

    fn failure(kind: ErrorKind) -> Result<Token, Error> {
        Err(Error::Daemon(DaemonError::new(kind, "", "").into()))
    }

    #[test]
    fn a_token_is_kept_until_refresh_at_unless_the_clock_goes_back() {
        let kept = kept_from_100_to_refresh_at_200_and_expiry_at_300();
        assert_eq!(
            [99, 100, 199, 200].map(|now| kept.fresh(now).is_some()),
            [false, true, true, false]
        );
    }

    #[test]
    fn an_outage_is_bridged_until_expiry() {
        let kept = kept_from_100_to_refresh_at_200_and_expiry_at_300();
        assert!(kept.update(failure(ErrorKind::Unavailable), 299).is_ok());
        assert!(kept.fresh(300).is_none());
        assert!(kept.update(failure(ErrorKind::Unavailable), 300).is_err());
    }

    #[test]
    fn a_logout_is_not_bridged() {
        let kept = kept_from_100_to_refresh_at_200_and_expiry_at_300();
        assert!(kept.update(failure(ErrorKind::LoginRequired), 250).is_err());
        assert!(kept.update(failure(ErrorKind::Unavailable), 251).is_err());
    }
}
