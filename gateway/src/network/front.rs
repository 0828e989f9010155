//! What the ways in have in common: where a connection goes, and how many there may be.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use entraclaw_common::connections::{Connection, Connections, Holder};
use entraclaw_common::errors::{denied, internal};
use entraclaw_common::http::Refusal;
use entraclaw_common::wire::network::{NETWORK_PLAN, NetworkPlan, Place, WAY_TO, Way};
use entraclaw_common::{lock, time};
use entraclaw_rules::hosts::Destination;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

use super::relay::relay;
use super::troubles::Troubles;
use super::{api, certificates};
use crate::routes::Gateway;

/// Each takes two descriptors, of the 1,024 that a process usually has.
const MAX_CONNECTIONS: usize = 256;

pub(super) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Duplex for S {}

pub(super) enum Onward {
    Api { to: Destination, is_tls: bool },
    Bytes(Box<dyn Duplex>),
}

pub struct Network {
    pub plan: NetworkPlan,
    /// All that the command should trust, as PEM.
    pub bundle: String,
    pub(super) gateway: Arc<Gateway>,
    pub(super) troubles: Mutex<Troubles>,
    tls: TlsAcceptor,
    connections: Arc<Connections>,
}

impl Network {
    pub async fn new(gateway: Arc<Gateway>) -> Result<Arc<Self>, Refusal> {
        let roots = tokio::task::spawn_blocking(certificates::system_roots);
        let plan = gateway.upstream.get(NETWORK_PLAN).await?;
        let issued = certificates::issue(&plan.certified_hosts, time::now()).map_err(|error| {
            internal(format!("cannot make a certificate for the APIs: {error}"))
        })?;
        Ok(Arc::new(Self {
            bundle: issued.authority + &plan.roots + &roots.await.unwrap_or_default(),
            plan,
            gateway,
            troubles: Mutex::default(),
            tls: Arc::new(issued.server).into(),
            connections: Connections::new(MAX_CONNECTIONS, |_| ()),
        }))
    }

    pub fn troubles(&self) -> Troubles {
        lock(&self.troubles).clone()
    }

    /// The next connection that there is room for.
    pub(super) async fn accept(
        &self,
        listener: &TcpListener,
        holder: Holder,
    ) -> (TcpStream, Connection) {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                // Most likely we are out of descriptors, which passes as connections close.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let _ = stream.set_nodelay(true);
            match self.connections.admit(holder.clone()) {
                Ok(slot) => return (stream, slot),
                Err(error) => lock(&self.troubles).add(&error),
            }
        }
    }

    pub(super) async fn connect(&self, to: Destination) -> Result<Onward, Refusal> {
        let upstream = &self.gateway.upstream;
        let note = |refusal: &Refusal| lock(&self.troubles).add(&refusal.error);
        match upstream.ask(WAY_TO, &Place { place: to.to_string() }).await.inspect_err(note)? {
            Way::Api { is_tls } => Ok(Onward::Api { to, is_tls }),
            Way::Tunnel => {
                Ok(Onward::Bytes(Box::new(upstream.tunnel(&to).await.inspect_err(note)?)))
            }
            Way::NotListed => {
                lock(&self.troubles).add_not_listed(to.entry());
                let hint = format!("ask the person to add \"{}\" to its `allow_hosts`", to.entry());
                Err(denied(format!("this agent may not reach {to}"), hint).into())
            }
        }
    }

    pub(super) async fn carry(&self, stream: impl Duplex, onward: Onward, slot: &Connection) {
        let upstream = &self.gateway.upstream;
        match onward {
            Onward::Bytes(tunnel) => drop(relay(stream, tunnel).await),
            Onward::Api { to, is_tls: false } => {
                api::serve(upstream, stream, &to, "http", slot).await
            }
            Onward::Api { to, is_tls: true } => {
                match api::shake_hands(&self.tls, stream, &to).await {
                    Ok(stream) => api::serve(upstream, stream, &to, "https", slot).await,
                    Err(error) => error.iter().for_each(|error| lock(&self.troubles).add(error)),
                }
            }
        }
    }
}
