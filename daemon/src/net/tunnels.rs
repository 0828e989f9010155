//! Connections to the hosts in an agent's `allow_hosts`.

use entraclaw_common::wire::network::how_to_allow;
use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::errors::{Error, Result, denied, internal, unavailable};
use entraclaw_common::lock;
use entraclaw_rules::hosts::{self, Destination, Host};
use tokio::net::{TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use url::Url;

use super::clients::Net;
use super::failure::PROXY_HINT;
use super::lookups::{BoxError, Lookups};
use super::through_proxy::{self, Stream};
use crate::config::Agent;

const TIMEOUT: Duration = Duration::from_secs(10);
/// The head start of each address over the next, since a machine may have IPv6 that leads nowhere.
const HEAD_START: Duration = Duration::from_millis(250);
const MAX_ADDRESSES: usize = 8;
const NAMES_AT_ONCE: usize = 8;
const NETWORK_HINT: &str = "check the network, and `proxy` in config.toml";

/// Under a wildcard an agent picks the names, so each agent has lookups of its own.
#[derive(Default)]
pub(crate) struct Tunnels(Mutex<HashMap<Arc<str>, Lookups>>);

impl Tunnels {
    /// `agent` must be allowed `to`.
    pub(crate) async fn open(&self, net: &Net, agent: &Agent, to: &Destination) -> Result<Stream> {
        let opened = timeout(TIMEOUT, self.connect(net, agent, to)).await;
        opened.unwrap_or_else(|_| Err(failed(to, "it took too long".into(), NETWORK_HINT)))
    }

    async fn connect(&self, net: &Net, agent: &Agent, to: &Destination) -> Result<Stream> {
        let url =
            Url::parse(&format!("https://{to}")).map_err(|error| internal(error.to_string()))?;
        let route = net.route().await?;
        // To a proxy, loopback is another machine.
        let is_here = match to.host {
            Host::Localhost => true,
            Host::Address(address) => hosts::is_local(address),
            Host::Name(_) => false,
        };
        let Some(proxy) = route.proxy_for(&url)?.filter(|_| !is_here) else {
            let stream = first_to_answer(self.addresses(agent, to).await?).await;
            return Ok(Box::new(stream.map_err(|why| failed(to, why, NETWORK_HINT))?));
        };
        let target = match proxy.looks_names_up() {
            true => to.to_string(),
            false => {
                let addresses = self.addresses(agent, to).await?;
                let first = addresses.iter().min_by_key(|address| address.is_ipv6());
                first.map(ToString::to_string).unwrap_or_default()
            }
        };
        let through = async {
            let proxy = Url::parse(proxy.url().expose())?;
            let tls = if proxy.scheme() == "https" { Some(net.tls(&url).await?) } else { None };
            let at = Destination::of(&proxy).ok_or("the proxy's address is not valid")?;
            let stream = first_to_answer(self.find(agent, &at).await?).await?;
            through_proxy::open(stream, &proxy, tls, &target).await
        };
        through.await.map_err(|why| failed(to, why, PROXY_HINT))
    }

    /// Where `to` leads, less what `agent` may reach only by an entry that names the address. The
    /// caller must use these, and not look the name up again.
    pub(crate) async fn addresses(
        &self,
        agent: &Agent,
        to: &Destination,
    ) -> Result<Vec<SocketAddr>> {
        let mut all = self.find(agent, to).await.map_err(|why| failed(to, why, NETWORK_HINT))?;
        let as_such =
            |address: &SocketAddr| Destination { host: address.ip().into(), port: to.port };
        let first = all.first().map(as_such);
        all.retain(|address| {
            agent.network.allows(&as_such(address))
                || !hosts::is_local(address.ip()) && !is_own(*address)
        });
        match first {
            Some(local) if all.is_empty() => Err(denied(
                format!("{} leads to {}, on this machine or its link", to.host, local.host),
                format!("if that is meant: {}", how_to_allow(&agent.name, &[local.to_string()])),
            )),
            _ => Ok(all),
        }
    }

    async fn find(&self, agent: &Agent, to: &Destination) -> Result<Vec<SocketAddr>, BoxError> {
        let addresses: Vec<IpAddr> = match &to.host {
            Host::Localhost => vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()],
            Host::Address(address) => vec![*address],
            Host::Name(name) => {
                let new = || Lookups::new(NAMES_AT_ONCE);
                let lookups = lock(&self.0).entry(agent.name.clone()).or_insert_with(new).clone();
                lookups.find(name).await?.iter().map(SocketAddr::ip).collect()
            }
        };
        Ok(addresses.into_iter().map(|address| (address.to_canonical(), to.port).into()).collect())
    }
}

/// The system sends to an address of its own from that same address. This sends nothing.
fn is_own(address: SocketAddr) -> bool {
    let any = if address.is_ipv4() { IpAddr::from([0; 4]) } else { IpAddr::from([0; 16]) };
    // With no socket to ask, it is safer to say yes.
    let Ok(socket) = UdpSocket::bind((any, 0)) else { return true };
    socket
        .connect(address)
        .and_then(|()| socket.local_addr())
        .is_ok_and(|from| from.ip() == address.ip())
}

async fn first_to_answer(addresses: Vec<SocketAddr>) -> Result<TcpStream, BoxError> {
    let mut waiting = addresses.into_iter().take(MAX_ADDRESSES).peekable();
    let mut tries = JoinSet::new();
    let mut failure = None;
    loop {
        if let Some(address) = waiting.next() {
            tries.spawn(dial(address));
        }
        let ended = tokio::select! {
            ended = tries.join_next() => ended,
            () = sleep(HEAD_START), if waiting.peek().is_some() => continue,
        };
        match ended.transpose()? {
            Some(Ok(stream)) => return Ok(stream.set_nodelay(true).map(|()| stream)?),
            Some(Err(error)) => drop(failure.get_or_insert(error)),
            None => return Err(failure.map_or("it has no address".into(), From::from)),
        }
    }
}

async fn dial(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // Or a tunnel to a host that has vanished would never end.
    socket.set_keepalive(true)?;
    socket.connect(address).await
}

fn failed(to: &Destination, why: BoxError, hint: &str) -> Error {
    unavailable(format!("cannot reach {to}: {why}"), hint)
}
