//! The way in from a closed network, in which every address that can be reached is ours.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use entraclaw_common::connections::Holder;
use entraclaw_rules::hosts::Destination;
use tokio::net::{TcpListener, UdpSocket};

use super::dns::{self, Names};
use super::front::Network;

/// Each of `listeners` is on one of the plan's ports, at every address inside. Only the command can
/// reach them, so they want no secret.
pub async fn serve(network: Arc<Network>, dns: UdpSocket, listeners: Vec<TcpListener>) {
    let names = Arc::new(Names::default());
    for listener in listeners {
        tokio::spawn(serve_port(network.clone(), names.clone(), listener));
    }
    dns::serve(&network, &names, dns).await;
}

async fn serve_port(network: Arc<Network>, names: Arc<Names>, listener: TcpListener) {
    loop {
        let (stream, slot) = network.accept(&listener, Holder::Process(None)).await;
        let Ok(SocketAddr::V4(at)) = stream.local_addr() else { continue };
        let host = names.host_at(*at.ip()).unwrap_or(IpAddr::from(*at.ip()).into());
        let network = network.clone();
        tokio::spawn(async move {
            if let Ok(onward) = network.connect(Destination { host, port: at.port() }).await {
                network.carry(stream, onward, &slot).await;
            }
        });
    }
}
