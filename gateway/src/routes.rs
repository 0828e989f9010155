//! Which protocol a request speaks, and whether it may come in.

use std::net::SocketAddr;
use std::sync::Arc;

use entraclaw_common::connections::Connections;
use entraclaw_common::errors::Result;
use entraclaw_common::http::{Refusal, Reply};
use entraclaw_common::secret::Secret;
use entraclaw_common::serve::{Handler, Peer};
use entraclaw_common::wire::gateway::DenialReason;
use hyper::body::Incoming;
use hyper::{HeaderMap, Request};

use crate::upstream::Upstream;
use crate::{admission, managed_identity, sidecar};

const IDENTITY_PATH: &str = "/identity";
const SIDECAR_PATH: &str = "/sidecar/";

pub struct Gateway {
    pub upstream: Upstream,
    /// `None` on a socket, whose file mode is its guard.
    pub secrets: Option<Secrets>,
}

#[derive(Clone)]
pub struct Secrets {
    pub main: Secret,
    /// Goes in a path, which clients log, so it opens the sidecar's routes and no others.
    pub sidecar: Secret,
}

impl Secrets {
    /// The variables by which clients find a gateway at `address`.
    pub fn environment(&self, address: SocketAddr) -> [(&'static str, String); 5] {
        let url = format!("http://{address}");
        let secret = self.main.expose();
        [
            ("ENTRACLAW_SECRET", secret.into()),
            ("IDENTITY_ENDPOINT", format!("{url}{IDENTITY_PATH}")),
            ("IDENTITY_HEADER", secret.into()),
            ("SIDECAR_URL", format!("{url}{SIDECAR_PATH}{}", self.sidecar.expose())),
            ("ENTRACLAW_URL", url),
        ]
    }
}

impl Handler for Gateway {
    type Caller = Peer;

    fn admit(&self, peer: Peer) -> Result<Peer> {
        Ok(peer)
    }

    fn connections(&self) -> Arc<Connections> {
        #[cfg(unix)]
        let limit = entraclaw_common::socket::connection_limit();
        #[cfg(not(unix))]
        let limit = entraclaw_common::connections::MAX_CONNECTIONS;
        Connections::new(limit, |_| ())
    }

    fn vouches_for(&self, request: &Request<Incoming>) -> bool {
        self.secrets.as_ref().is_none_or(|secrets| {
            Route::parse(request.uri().path(), true).admit(request.headers(), secrets).is_ok()
        })
    }

    async fn handle(&self, _: &Peer, request: Request<Incoming>) -> Reply {
        let (head, body) = request.into_parts();
        let route = Route::parse(head.uri.path(), self.secrets.is_some());
        let refuse = match route {
            Route::ManagedIdentity => managed_identity::refuse,
            Route::Sidecar { .. } => sidecar::refuse,
            Route::Daemon => Refusal::reply,
        };
        if let Some(secrets) = &self.secrets
            && let Err(reason) = route.admit(&head.headers, secrets)
        {
            self.upstream.report(reason).await;
            return refuse(&admission::explain(reason).into());
        }
        let answer = match route {
            Route::ManagedIdentity => managed_identity::answer(&self.upstream, &head).await,
            Route::Sidecar { rest, .. } => sidecar::answer(&self.upstream, rest, &head, body).await,
            Route::Daemon => self.upstream.pass(head, body).await,
        };
        answer.unwrap_or_else(|refusal| refuse(&refusal))
    }
}

#[derive(Clone, Copy)]
enum Route<'a> {
    ManagedIdentity,
    Sidecar { secret: &'a str, rest: &'a str },
    Daemon,
}

impl<'a> Route<'a> {
    fn parse(path: &'a str, has_secrets: bool) -> Self {
        match path.strip_prefix(SIDECAR_PATH) {
            Some(rest) if has_secrets => {
                let (secret, rest) = rest.split_once('/').unwrap_or((rest, ""));
                Self::Sidecar { secret, rest }
            }
            Some(rest) => Self::Sidecar { secret: "", rest },
            None if path == IDENTITY_PATH => Self::ManagedIdentity,
            None => Self::Daemon,
        }
    }

    /// Each protocol carries its secret in a place of its own.
    fn admit(self, headers: &HeaderMap, secrets: &Secrets) -> Result<(), DenialReason> {
        let (offered, secret) = match self {
            Self::ManagedIdentity => {
                (headers.get("x-identity-header").map(|value| value.as_bytes()), &secrets.main)
            }
            Self::Sidecar { secret, .. } => (Some(secret.as_bytes()), &secrets.sidecar),
            Self::Daemon => (admission::bearer(headers).map(str::as_bytes), &secrets.main),
        };
        admission::admit(headers, offered, secret)
    }
}
