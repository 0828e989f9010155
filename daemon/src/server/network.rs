//! The routes behind a closed or proxied network.

use entraclaw_common::audit::AuditEntry;
use entraclaw_common::errors::{Result, bad_request, denied, internal};
use entraclaw_common::http::{self, AGENT_HEADER, Reply};
use entraclaw_common::pipe;
use entraclaw_common::text::excerpt;
use entraclaw_common::wire::calls::URL_HEADER;
use entraclaw_common::wire::network::{NetworkPlan, PLACE_HEADER, Way};
use entraclaw_proto::TokenRequest;
use entraclaw_rules::hosts::{Destination, Host};
use hyper::http::request::Parts;
use tokio::io::AsyncWriteExt;
use url::Url;

use crate::calls::{self, Call, Payload, Target};
use crate::config::Agent;
use crate::net;
use crate::policy::network::{Allowed, Reach};
use crate::runtime::workers::blocking_in_queue;
use crate::state::open_calls::Lease;
use crate::state::{Answer, Context, Daemon};

impl Context<'_> {
    /// The gateway's agents that have such a network, and are not suspended.
    pub(super) fn reach(&self) -> Result<Reach<'_>> {
        let names = self.allowed.names().unwrap_or_default().iter();
        let agents = names.filter_map(|name| self.agent(Some(name)).ok().flatten());
        let agents: Vec<_> = agents.filter(|agent| !agent.network.is_open()).collect();
        if agents.is_empty() {
            self.agent(None)?;
            let message = "this gateway has no agent whose network is closed or proxied";
            return Err(denied(message, "if its `network` has changed, run the command again"));
        }
        Ok(Reach { config: &self.config, agents })
    }

    pub(super) async fn network_plan(&self) -> Result<NetworkPlan> {
        let plan = self.reach()?.plan();
        let Some(file) = self.config.network.ca_file.clone() else { return Ok(plan) };
        let queue = self.daemon.queue_to_read(&file);
        let roots = blocking_in_queue(queue, move || net::read_roots(&file)).await?;
        let roots =
            roots.iter().map(|der| pem::encode(&pem::Pem::new("CERTIFICATE", der.to_vec())));
        Ok(NetworkPlan { roots: roots.collect(), ..plan })
    }

    /// A name that is known gets its line when it is connected to.
    pub(super) fn knows_host(&self, name: &str) -> Result<bool> {
        let knows = |reach: Reach<'_>| Host::parse(name).is_some_and(|host| reach.knows(&host));
        let is_known = self.reach().map(knows);
        if !matches!(is_known, Ok(true)) {
            self.record_refused(name, format!("look up {name}"));
        }
        is_known
    }

    /// A tunnel gets its line when it is opened.
    pub(super) fn way_to(&self, place: &str) -> Result<Way> {
        let to = destination(place)?;
        let host = to.host.to_string();
        match self.reach().and_then(|reach| reach.way(&to)) {
            Ok(Allowed::Tunnel(_)) => Ok(Way::Tunnel),
            Ok(Allowed::Api { agent, is_tls }) => {
                self.record(self.network_entry(&host, to.to_string(), Some(agent)), &Ok(()));
                Ok(Way::Api { is_tls })
            }
            refused => {
                self.record_refused(&host, to.to_string());
                refused.map(|_| Way::NotListed)
            }
        }
    }

    fn record_refused(&self, host: &str, detail: String) {
        self.record(self.network_entry(host, detail, None), &Err::<(), _>(denied("", "")));
    }

    pub(super) async fn call_at_address(&self, head: &Parts, body: &mut Payload) -> Answer {
        let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
        let to = destination(header(PLACE_HEADER).unwrap_or_default())?;
        let address = header(URL_HEADER).unwrap_or_default();
        let url = Url::parse(address).ok().filter(|url| Destination::of(url).as_ref() == Some(&to));
        let url = url.ok_or_else(|| {
            denied(
                format!("the request names another host than {to}, to which it was sent"),
                "send each request to the host that it is for",
            )
        });
        let found = url.and_then(|url| self.reach()?.call_at(&url, header(AGENT_HEADER)));
        if found.is_err() {
            self.record_refused(&to.host.to_string(), format!("{to}, outside its APIs"));
        }
        let (agent, api) = found?;
        let token = TokenRequest::default().agent(&*agent.name);
        let target = Target::Address(address);
        let call = Call { api, method: &head.method, target, headers: &head.headers, token };
        calls::run(self, call, body).await.0
    }

    pub(super) async fn tunnel(&self, head: &Parts, body: &mut Payload) -> Result<Reply> {
        let place = head.headers.get(PLACE_HEADER).and_then(|value| value.to_str().ok());
        let to = destination(place.unwrap_or_default())?;
        let agent = self.reach().and_then(|reach| reach.tunnelling(&to));
        let entry =
            self.network_entry(&to.host.to_string(), to.to_string(), agent.as_ref().ok().copied());
        let open = self.daemon.audit.open(AuditEntry { outcome: "abandoned".into(), ..entry });
        let connect = async {
            let agent = agent?;
            let lease = self.lease_to(agent, to.clone())?;
            let stream =
                lease.run(self.daemon.tunnels.open(&self.daemon.net, agent, &to)).await??;
            Ok((lease, stream))
        };
        let connected = connect.await;
        open.close(&connected);
        let (lease, stream) = connected?;

        let (from_host, mut to_host) = tokio::io::split(stream);
        let mut sent =
            pipe::reader_of(body.take(&lease).ok_or_else(|| internal("the body is gone"))?);
        let sending = lease.clone();
        tokio::spawn(async move {
            let _ = sending.run(tokio::io::copy_buf(&mut sent, &mut to_host)).await;
            let _ = to_host.shutdown().await;
        });
        Ok(Reply::new(http::streamed(lease.body(Box::pin(pipe::body_of(from_host))))))
    }

    /// It ends once `agent` is suspended, or no longer allowed `to`.
    pub(super) fn lease_to(&self, agent: &Agent, to: Destination) -> Result<Lease> {
        let name = agent.name.clone();
        let check = move |daemon: &Daemon| {
            daemon.suspensions.check(Some(&name))?;
            let config = daemon.config();
            let agents = config.agents.get(&*name).into_iter().collect();
            Reach { config: &config, agents }.tunnelling(&to).map(drop)
        };
        // The request's own config may be older than the daemon's.
        check(self.daemon)?;
        Ok(self.daemon.open_calls.open(Some(&agent.name), check))
    }

    pub(super) fn network_entry(
        &self,
        host: &str,
        detail: String,
        agent: Option<&Agent>,
    ) -> AuditEntry {
        let mut entry = AuditEntry {
            host: Some(excerpt(host, 255).into()),
            detail: Some(excerpt(&detail, 280)),
            ..self.entry("network")
        };
        self.attribute(&mut entry, agent.map(|agent| &*agent.name));
        entry
    }
}

fn destination(place: &str) -> Result<Destination> {
    Destination::parse(place)
        .ok_or_else(|| bad_request("that is not a host and a port", "give host:port"))
}
