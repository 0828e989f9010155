//! One agent's door to the daemon. It speaks other products' protocols, so the daemon need not.
//!
//! Internal: any release may change this crate. Programs use `entraclaw-client`.
//!
//! A gateway decides nothing about what its agents may have. It puts their names in front of every
//! path, and the daemon holds the request to them.

mod door;
mod managed_identity;
mod sidecar;
mod upstream;

use std::net::SocketAddr;

use entraclaw_common::errors::Result;
use entraclaw_common::http::{Refusal, Reply};
use entraclaw_common::secret::Secret;
use entraclaw_common::serve::{Handler, Peer};
use hyper::Request;
use hyper::body::Incoming;
pub use upstream::Upstream;

const IDENTITY_PATH: &str = "/identity";
const SIDECAR_PATH: &str = "/sidecar/";

pub struct Gateway {
    pub upstream: Upstream,
    /// `None` on a socket, whose file mode is its guard.
    pub secrets: Option<Secrets>,
}

pub struct Secrets {
    pub main: Secret,
    /// Goes in a path, which clients log, so it opens the sidecar's routes and no others.
    pub sidecar: Secret,
}

impl Secrets {
    /// The variables by which clients find a gateway at `address`.
    pub fn environment(&self, address: SocketAddr) -> [(&'static str, String); 5] {
        let (url, secret) = (format!("http://{address}"), self.main.expose());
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

    async fn handle(&self, _: &Peer, request: Request<Incoming>) -> Reply {
        let (head, body) = request.into_parts();
        let (secrets, path) = (self.secrets.as_ref(), head.uri.path());
        let admit = |offered: Option<&[u8]>, pick: fn(&Secrets) -> &Secret| {
            secrets.map_or(Ok(()), |secrets| door::admit(&head.headers, offered, pick(secrets)))
        };
        if path == IDENTITY_PATH {
            let offered = head.headers.get("x-identity-header").map(|value| value.as_bytes());
            let answer = match admit(offered, |secrets| &secrets.main) {
                Ok(()) => Box::pin(managed_identity::answer(&self.upstream, &head)).await,
                Err(refusal) => Err(refusal),
            };
            return answer.unwrap_or_else(|refusal| managed_identity::refuse(&refusal));
        }
        if let Some(rest) = path.strip_prefix(SIDECAR_PATH) {
            let (offered, route) = match secrets {
                Some(_) => rest.split_once('/').unwrap_or((rest, "")),
                None => ("", rest),
            };
            let answer = match admit(Some(offered.as_bytes()), |secrets| &secrets.sidecar) {
                Ok(()) => Box::pin(sidecar::answer(&self.upstream, route, &head, body)).await,
                Err(refusal) => Err(refusal),
            };
            return answer.unwrap_or_else(|refusal| sidecar::refuse(&refusal));
        }
        let answer =
            match admit(door::bearer(&head.headers).map(str::as_bytes), |secrets| &secrets.main) {
                Ok(()) => self.upstream.pass(head, body).await,
                Err(refusal) => Err(refusal),
            };
        answer.unwrap_or_else(|refusal: Refusal| refusal.reply())
    }
}

/// Other products' clients name a resource where we take a scope.
fn is_resource(text: &str) -> bool {
    let bare_uri =
        text.split_once("://").is_some_and(|(_, rest)| !rest.trim_end_matches('/').contains('/'));
    bare_uri || entraclaw_common::tenant::is_guid(text)
}
