//! Follows a redirect or a job out of an API for `call`, which has no TLS.

use std::collections::HashSet;

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request, denied};
use entraclaw_common::http::{self, ERROR_HEADER, Reply};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::calls::{Download, HINT_HEADER};
use entraclaw_rules::hosts::Destination;
use hyper::header::{HeaderValue, LOCATION};
use url::Url;

use crate::config::{Agent, is_safe_url};
use crate::net::unreachable;
use crate::state::given_addresses::Use;
use crate::state::open_calls::Lease;
use crate::state::{Answer, Context, Daemon};

impl Context<'_> {
    pub(crate) async fn download(&self, download: Download, agent: Option<&str>) -> Answer {
        let url = safe_url(&download.url)?;
        let caller = self.agent(agent)?;
        let name = caller.map(|agent| &*agent.name);
        let lease = self.daemon.open_calls.open(name, self.nothing_is_taken(caller));
        // The rest of such an address is often a credential.
        let detail = Some(format!("GET {}", excerpt(url.host_str().unwrap_or_default(), 80)));
        let mut open = self.daemon.audit.open(AuditEntry { detail, ..self.entry("download") });
        self.attribute(&mut open.entry, agent);
        let fetch =
            async { send(self.daemon.net.client(&url).await?.get(url.clone()), &url).await };
        let reply = lease.run(fetch).await.flatten();
        open.close(&reply);
        Ok(reply?.map(|body| http::streamed(lease.body(body))))
    }

    /// Whether an API gave the agent this address, to watch a job at, and that still holds.
    pub(super) fn is_own_monitor(&self, download: &Download, agent: Option<&str>) -> bool {
        let check = || {
            let agent = self.agent(agent).ok().flatten()?;
            let url = safe_url(&download.url).ok()?;
            self.daemon.given_addresses.find(Some(&agent.name), Use::Monitor, &url)
        };
        check().is_some_and(|check| check(self.daemon).is_ok())
    }

    /// For a gateway's agent, which could reach the same hosts by a tunnel, and no others.
    pub(crate) async fn download_if_allowed(&self, download: Download) -> Answer {
        let url = safe_url(&download.url)?;
        let to = Destination::of(&url)
            .ok_or_else(|| bad_request("its host is not valid", "do not follow it"))?;
        let entry = self.network_entry(&to.host.to_string(), to.to_string(), None);
        let open = self.daemon.audit.open(entry);
        let fetch = async {
            let (lease, client) = self.way_to_allowed_host(&url, &to).await?;
            let reply = lease.run(send(client.get(url.clone()), &url)).await??;
            Ok(reply.map(|body| http::streamed(lease.body(body))))
        };
        let reply = fetch.await;
        open.close(&reply);
        Ok(reply?)
    }

    /// A client that connects only to what a tunnel to `to` would, and the lease to use it under.
    pub(super) async fn way_to_allowed_host(
        &self,
        url: &Url,
        to: &Destination,
    ) -> Result<(Lease, reqwest::Client)> {
        let Daemon { net, tunnels, .. } = self.daemon;
        let agent = self.reach()?.tunnelling(to)?;
        let lease = self.lease_to(agent, to.clone())?;
        let client = async {
            match net.route().await?.proxy_for(url)? {
                Some(proxy) if proxy.looks_names_up() => net.unpooled(url).await,
                _ => net.pinned(url, &tunnels.addresses(agent, to).await?).await,
            }
        };
        let client = lease.run(client).await??;
        Ok((lease, client))
    }

    /// The check for a transfer that has left its API. No rule covers it there, so it ends when the
    /// agent loses any rule, or anyone signs out.
    pub(super) fn nothing_is_taken(
        &self,
        agent: Option<&Agent>,
    ) -> impl Fn(&Daemon) -> Result<()> + Send + Sync + use<> {
        let accounts = |daemon: &Daemon| -> HashSet<_> {
            daemon
                .store
                .read(|contents| contents.sign_ins.iter().map(|one| one.account.clone()).collect())
        };
        let signed_in = accounts(self.daemon);
        let name = agent.map(|agent| agent.name.clone());
        let old = self.config.clone();
        move |daemon| {
            daemon.suspensions.check(name.as_deref())?;
            let has_lost =
                name.as_deref().is_some_and(|name| daemon.config().takes_from(name, &old));
            match has_lost || !signed_in.is_subset(&accounts(daemon)) {
                true => Err(denied(
                    "a rule or a sign-in was taken away during this transfer",
                    "call again",
                )),
                false => Ok(()),
            }
        }
    }
}

pub(super) fn safe_url(address: &str) -> Result<Url> {
    let url = Url::parse(address).ok().map(|mut url| {
        url.set_fragment(None);
        url
    });
    url.filter(is_safe_url).ok_or_else(|| {
        let message = "outside the API, only HTTPS or loopback with no user name is followed";
        bad_request(message, "fetch it with another program, if you trust it")
    })
}

/// Sends `request` to `url`, which is outside every API.
pub(super) async fn send(request: reqwest::RequestBuilder, url: &Url) -> Result<Reply> {
    let sent = request.send().await;
    let mut reply = hyper::Response::from(sent.map_err(|error| unreachable(url, &error))?);
    *reply.version_mut() = hyper::Version::HTTP_11;
    let headers = reply.headers_mut();
    http::strip_hop_by_hop(headers);
    // Or a stranger could put words, and a command to run, in our mouth.
    headers.remove(ERROR_HEADER);
    headers.remove(HINT_HEADER);
    let next = headers.get(LOCATION).and_then(|next| url.join(next.to_str().ok()?).ok());
    if let Some(Ok(next)) = next.map(|next| HeaderValue::try_from(next.as_str())) {
        headers.insert(LOCATION, next);
    }
    Ok(reply.map(http::streamed))
}
