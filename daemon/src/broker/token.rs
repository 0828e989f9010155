//! A cached token, and the times in its life.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::secret::Secret;
use serde::Serialize;

use crate::entra::Issued;
use crate::oauth::claims::Challenge;
use crate::runtime::clock::Moment;

#[derive(Debug)]
pub(crate) struct Token {
    access_token: Secret,
    /// As Entra granted them, joined by spaces.
    scopes: Box<str>,
    account: Option<Arc<str>>,
    pub(crate) tenant: Arc<str>,
    /// The challenge that it was fetched to meet.
    pub(crate) challenge: Option<Challenge>,
    /// Its life counts from when the request was sent, since it cannot be older than that.
    sent: Moment,
    pub(crate) lifetime: u64,
    /// The age at which we renew it, and the age at which a holder should ask again.
    renew_after: Duration,
    refresh_after: u64,
}

impl Token {
    /// `jitter`, from 0 to 1, keeps tokens that were fetched together from being renewed together.
    pub(crate) fn new(
        issued: Issued,
        account: Option<Arc<str>>,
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
        Self {
            refresh_after: before_expiry(300),
            access_token: issued.access_token,
            scopes: issued.scopes.into(),
            account,
            tenant: issued.tenant,
            challenge,
            sent,
            lifetime,
            renew_after,
        }
    }

    /// The access token itself.
    pub(crate) fn expose(&self) -> &str {
        self.access_token.expose()
    }

    pub(crate) fn scopes(&self) -> Vec<&str> {
        self.scopes.split_whitespace().collect()
    }

    pub(super) fn bytes(&self) -> usize {
        let challenge = self.challenge.as_ref().map_or(0, Challenge::bytes);
        size_of::<Self>() + self.expose().len() + self.scopes.len() + challenge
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
        now.since(self.sent) < self.renew_after / 10
    }

    /// Zero once it is due.
    pub(crate) fn until_renewal(&self, now: Moment) -> Duration {
        self.renew_after.saturating_sub(now.since(self.sent))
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
        let refresh_at = match token.sent.epoch() + token.refresh_after {
            planned if planned > now.epoch() => planned,
            _ => now.epoch() + (token.left(now) / 2).clamp(1, 30),
        };
        Self { token, cached, refresh_at }
    }

    /// In the form of an [`entraclaw_proto::Token`], without a copy of the secret.
    pub(crate) fn reply(&self) -> impl Serialize {
        self.reply_with(self.token.expose())
    }

    pub(crate) fn reply_with<'s>(&'s self, access_token: &'s str) -> impl Serialize {
        #[derive(Serialize)]
        struct Body<'a> {
            access_token: &'a str,
            token_type: &'a str,
            expires_at: u64,
            scopes: Vec<&'a str>,
            tenant: &'a str,
            #[serde(skip_serializing_if = "Option::is_none")]
            account: Option<&'a str>,
            refresh_at: u64,
            cached: bool,
        }
        Body {
            access_token,
            token_type: "Bearer",
            expires_at: self.token.expires_at(),
            scopes: self.token.scopes.split(' ').collect(),
            tenant: &self.token.tenant,
            account: self.token.account.as_deref(),
            refresh_at: self.refresh_at,
            cached: self.cached,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_reads_as_a_token_whatever_entra_called_the_scopes() {
        let now = Moment::now();
        let reply = |account: Option<&str>, cached| {
            let issued = Issued {
                access_token: "a.b.c".into(),
                expires_in: 900,
                refresh_in: None,
                scopes: r#"User.Read "},\é"#.into(),
                tenant: "t".into(),
                refresh_token: None,
                id_token: Default::default(),
                client_info: Default::default(),
            };
            let token = Token::new(issued, account.map(From::from), None, now, 0.0);
            serde_json::to_string(&Served::new(token.into(), cached, now).reply()).unwrap()
        };
        let read = |cached| serde_json::from_str(&reply(Some("an\"a"), cached)).unwrap();
        let mut token: entraclaw_proto::Token = read(true);
        assert_eq!((&*token.access_token, token.account.as_deref()), ("a.b.c", Some("an\"a")));
        assert_eq!((token.expires_at, token.refresh_at), (now.epoch() + 900, now.epoch() + 600));
        assert_eq!(token.scopes, ["User.Read", r#""},\é"#]);
        assert!(std::mem::take(&mut token.cached));
        assert_eq!(read(false), token);
        assert!(!reply(None, true).contains("account"));
    }
}
