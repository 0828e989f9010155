//! Follows a redirect out of an API for `call --location`, which has no TLS.

use std::collections::HashSet;

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request, denied};
use entraclaw_common::http::{self, ERROR_HEADER, Reply};
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::calls::Download;
use entraclaw_rules::hosts::Destination;
use hyper::header::{HeaderValue, LOCATION};
use url::Url;

use crate::config::{Agent, is_safe_url};
use crate::net::unreachable;
use crate::state::open_calls::Lease;
use crate::state::{Answer, Context, Daemon};

impl Context<'_> {
    pub(crate) async fn download(&self, download: Download, agent: Option<&str>) -> Answer {
        let url = safe_url(&download)?;
        let lease = self.lease(self.agent(agent)?);
        // The rest of such an address is often a credential.
        let detail = Some(format!("GET {}", excerpt(url.host_str().unwrap_or_default(), 80)));
        let mut open = self.daemon.audit.open(AuditEntry { detail, ..self.entry("download") });
        self.attribute(&mut open.entry, agent);
        let fetch = async { get(&self.daemon.net.client(&url).await?, &url).await };
        let reply = lease.run(fetch).await.flatten();
        open.close(&reply);
        Ok(reply?.map(|body| http::streamed(lease.body(body))))
    }

    /// For a gateway's agent, which could reach the same hosts by a tunnel, and no others.
    pub(crate) async fn download_if_allowed(&self, download: Download) -> Answer {
        let url = safe_url(&download)?;
        let to = Destination::of(&url)
            .ok_or_else(|| bad_request("its host is not valid", "do not follow it"))?;
        let Daemon { audit, net, tunnels, .. } = self.daemon;
        let open = audit.open(self.network_entry(&to.host.to_string(), to.to_string(), None));
        let fetch = async {
            let agent = self.reach()?.tunnelling(&to)?;
            let lease = self.lease_to(agent, to.clone())?;
            let client = async {
                match net.route().await?.proxy_for(&url)? {
                    Some(proxy) if proxy.looks_names_up() => net.unpooled(&url).await,
                    _ => net.pinned(&url, &tunnels.addresses(agent, &to).await?).await,
                }
            };
            let reply = lease.run(async { get(&client.await?, &url).await }).await??;
            Ok(reply.map(|body| http::streamed(lease.body(body))))
        };
        let reply = fetch.await;
        open.close(&reply);
        Ok(reply?)
    }

    /// We are not told which call led here, so it ends when the agent loses any rule, or anyone signs out.
    fn lease(&self, agent: Option<&Agent>) -> Lease {
        let accounts = |daemon: &Daemon| -> HashSet<_> {
            daemon
                .store
                .read(|contents| contents.sign_ins.iter().map(|one| one.account.clone()).collect())
        };
        let signed_in = accounts(self.daemon);
        let name = agent.map(|agent| agent.name.clone());
        let old = self.config.clone();
        self.daemon.open_calls.open(agent.map(|agent| &*agent.name), move |daemon| {
            daemon.suspensions.check(name.as_deref())?;
            let has_lost =
                name.as_deref().is_some_and(|name| daemon.config().takes_from(name, &old));
            match has_lost || !signed_in.is_subset(&accounts(daemon)) {
                true => Err(denied(
                    "a rule or a sign-in was taken away during this download",
                    "call again",
                )),
                false => Ok(()),
            }
        })
    }
}

fn safe_url(download: &Download) -> Result<Url> {
    let url = Url::parse(&download.url).ok().map(|mut url| {
        url.set_fragment(None);
        url
    });
    url.filter(is_safe_url).ok_or_else(|| {
        let message = "outside the API, only HTTPS or loopback with no user name is followed";
        bad_request(message, "fetch it with another program, if you trust it")
    })
}

async fn get(client: &reqwest::Client, url: &Url) -> Result<Reply> {
    let sent = client.get(url.clone()).send().await;
    let mut reply = hyper::Response::from(sent.map_err(|error| unreachable(url, &error))?);
    *reply.version_mut() = hyper::Version::HTTP_11;
    let headers = reply.headers_mut();
    http::strip_hop_by_hop(headers);
    // Or a stranger could put words, and a command to run, in our mouth.
    headers.remove(ERROR_HEADER);
    let next = headers.get(LOCATION).and_then(|next| url.join(next.to_str().ok()?).ok());
    if let Some(Ok(next)) = next.map(|next| HeaderValue::try_from(next.as_str())) {
        headers.insert(LOCATION, next);
    }
    Ok(reply.map(http::streamed))
}
