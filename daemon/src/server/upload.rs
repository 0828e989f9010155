//! Sends the ranges of `call --upload`, which has no TLS. They carry no token.
//!
//! A gateway's agent can send them only to a host in its `allow_hosts`, or to the very address that
//! an API gave when the agent opened an upload session.

use std::sync::Arc;
use std::time::Duration;

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request, denied, internal, unavailable};
use entraclaw_common::http;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::calls::URL_HEADER;
use entraclaw_rules::hosts::Destination;
use hyper::Method;
use hyper::header::{CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE};
use hyper::http::request::Parts;
use tokio::time::timeout;
use url::Url;

use super::download::{safe_url, send};
use crate::calls::Payload;
use crate::config::Agent;
use crate::state::given_addresses::Use;
use crate::state::open_calls::Lease;
use crate::state::{Answer, Context};

/// A connection can die without a word, and only its end lets the command resume.
const RANGE_TIMEOUT: Duration = Duration::from_secs(600);

impl Context<'_> {
    /// A PUT sends a range, a GET asks which are missing, and a DELETE gives the session up.
    pub(super) async fn upload(
        &self,
        head: &Parts,
        body: &mut Payload,
        agent: Option<&str>,
    ) -> Answer {
        if ![Method::PUT, Method::GET, Method::DELETE].contains(&head.method) {
            Err(bad_request("an upload session takes no such method", "use PUT, GET or DELETE"))?;
        }
        let address = head.headers.get(URL_HEADER).and_then(|url| url.to_str().ok());
        let url = safe_url(address.unwrap_or_default())?;
        // The rest of the address is a credential.
        let host = excerpt(url.host_str().unwrap_or_default(), 80);
        let detail = Some(format!("{} {host}", head.method));
        let mut open = self.daemon.audit.open(AuditEntry { detail, ..self.entry("upload") });
        self.attribute(&mut open.entry, agent);
        let sending = async {
            let (lease, client) = self.way_to_session(&url, self.agent(agent)?).await?;
            let mut request = client.request(head.method.clone(), url.clone());
            if head.method == Method::PUT {
                for name in [CONTENT_LENGTH, CONTENT_RANGE] {
                    if let Some(value) = head.headers.get(&name) {
                        request = request.header(name, value);
                    }
                }
                let body = body.take(&lease).ok_or_else(|| internal("the body is gone"))?;
                request = request.header(CONTENT_TYPE, "application/octet-stream").body(body);
            }
            let reply = lease.run(timeout(RANGE_TIMEOUT, send(request, &url))).await?;
            let silent = |_| unavailable(format!("{host} did not answer in time"), "upload again");
            Ok(reply.map_err(silent)??.map(|body| http::streamed(lease.body(body))))
        };
        let reply = sending.await;
        open.close(&reply);
        Ok(reply?)
    }

    async fn way_to_session(
        &self,
        url: &Url,
        agent: Option<&Agent>,
    ) -> Result<(Lease, reqwest::Client)> {
        let daemon = self.daemon;
        let name = agent.map(|agent| &*agent.name);
        let check = match daemon.given_addresses.find(name, Use::Upload, url) {
            Some(check) => check,
            None if self.allowed.is_through_gateway() => {
                let to = Destination::of(url).filter(|_| self.reach().is_ok());
                let to = to.ok_or_else(|| {
                    let message = "no API gave this agent that address for an upload";
                    denied(message, "give --upload a path that ends in /createUploadSession")
                })?;
                return self.way_to_allowed_host(url, &to).await;
            }
            None => Arc::new(self.nothing_is_taken(agent)),
        };
        // The lease comes first, so that nothing can be taken away between the two.
        let checked = check.clone();
        let lease = daemon.open_calls.open(name, move |daemon| checked(daemon));
        check(daemon)?;
        Ok((lease, daemon.net.client(url).await?))
    }
}
