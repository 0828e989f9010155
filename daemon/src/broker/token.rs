//! A cached token, and the times in its life.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::reply::Reply;
use crate::entra::Issued;
use crate::oauth::claims::Challenge;
use crate::runtime::clock::Moment;

#[derive(Debug)]
pub(crate) struct Token {
    reply: Reply,
    pub(crate) tenant: Arc<str>,
    /// The challenge that it was fetched to meet.
    pub(crate) challenge: Option<Challenge>,
    /// Its life counts from when the request was sent, since it cannot be older than that.
    sent: Moment,
    pub(crate) lifetime: u64,
    /// The age at which we renew it, and the age at which a holder should ask again. No token
    /// lives over 30 days, so both fit.
    renew_after_ms: u32,
    refresh_after: u32,
}

impl Token {
    /// `jitter`, from 0 to 1, keeps tokens that were fetched together from being renewed together.
    pub(crate) fn new(
        issued: Issued,
        account: Option<&str>,
        challenge: Option<Challenge>,
        sent: Moment,
        jitter: f64,
    ) -> Self {
        let lifetime = issued.expires_in;
        // A fixed margin would make a short token due on arrival.
        let before_expiry = |margin: u64| {
            (lifetime - margin.min(lifetime / 2)).min(issued.refresh_in.unwrap_or(u64::MAX))
        };
        // Holders, the Azure SDKs among them, come back five minutes before the end. We renew at
        // ten, so that they find the new token waiting.
        let renew_after = Duration::from_secs(before_expiry(600)).mul_f64(1.0 - jitter / 20.0);
        let refresh_after = before_expiry(300);
        let (expires_at, refresh_at) = (sent.epoch() + lifetime, sent.epoch() + refresh_after);
        let (reply, tenant) = (Reply::new(&issued, account, expires_at, refresh_at), issued.tenant);
        let (renew_after_ms, refresh_after) =
            (renew_after.as_millis() as u32, refresh_after as u32);
        Self { reply, tenant, challenge, sent, lifetime, renew_after_ms, refresh_after }
    }

    /// The access token itself.
    pub(crate) fn expose(&self) -> &str {
        self.reply.token()
    }

    pub(super) fn bytes(&self) -> usize {
        let challenge = self.challenge.as_ref().map_or(0, Challenge::bytes);
        size_of::<Self>() + self.reply.json().len() + challenge
    }

    pub(crate) fn expires_at(&self) -> u64 {
        self.sent.epoch() + self.lifetime
    }

    /// Whole seconds left. None are, once the clock has been set back and its age is unknown.
    pub(crate) fn left(&self, now: Moment) -> u64 {
        if now.set_back_since(self.sent) {
            0
        } else {
            self.expires_at().saturating_sub(now.epoch())
        }
    }

    /// Whether it lasts `min_ttl`, and long enough for a `refresh_at` to lie ahead of its end.
    pub(crate) fn lasts(&self, min_ttl: u64, now: Moment) -> bool {
        self.left(now) >= min_ttl.max(2)
    }

    /// Whether it is so near its end that a caller is better off waiting for the next.
    pub(crate) fn is_nearly_over(&self, now: Moment) -> bool {
        !self.lasts((self.lifetime / 10).min(60), now)
    }

    /// Whether it is so new that Entra would only issue its like again, and that a hit says nothing
    /// about whether anyone will want its successor.
    pub(crate) fn is_new(&self, now: Moment) -> bool {
        now.since(self.sent) < self.renew_after() / 10
    }

    /// Zero once it is due.
    pub(crate) fn until_renewal(&self, now: Moment) -> Duration {
        self.renew_after().saturating_sub(now.since(self.sent))
    }

    fn renew_after(&self) -> Duration {
        Duration::from_millis(self.renew_after_ms.into())
    }

    fn planned_refresh(&self) -> u64 {
        self.sent.epoch() + u64::from(self.refresh_after)
    }
}

/// A token on its way to one caller.
#[derive(Debug)]
pub(crate) struct Served {
    pub(crate) token: Arc<Token>,
    pub(crate) cached: bool,
    pub(crate) refresh_at: u64,
}

impl Served {
    pub(super) fn new(token: Arc<Token>, cached: bool, now: Moment) -> Self {
        let refresh_at = match token.planned_refresh() {
            planned if planned > now.epoch() => planned,
            _ => now.epoch() + (token.left(now) / 2).clamp(1, 30),
        };
        Self { token, cached, refresh_at }
    }

    pub(crate) fn into_json(self) -> Bytes {
        struct Shared(Arc<Token>);
        impl AsRef<[u8]> for Shared {
            fn as_ref(&self) -> &[u8] {
                self.0.reply.json().as_bytes()
            }
        }
        match self.cached && self.refresh_at == self.token.planned_refresh() {
            true => Bytes::from_owner(Shared(self.token)),
            false => self.token.reply.with(self.refresh_at, self.cached).into(),
        }
    }
}
