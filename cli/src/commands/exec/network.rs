//! What `exec` does, and says, about the network of its agents.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::Command;
use std::sync::Arc;

use entraclaw_common::errors::{bad_request, internal};
use entraclaw_common::report::AgentReport;
use entraclaw_common::wire::network::{NetworkMode, how_to_allow};
use entraclaw_gateway::Secrets;
use entraclaw_gateway::network::{Network, serve_proxy};
use tempfile::TempPath;
use tokio::net::TcpListener;

use super::environment;
use crate::terminal::failure::Result;
use crate::terminal::output;

/// The one that all of `agents` have.
pub(super) fn mode(first: &AgentReport, agents: &[AgentReport]) -> Result<NetworkMode> {
    let Some(other) = agents.iter().find(|agent| agent.network != first.network) else {
        return Ok(first.network);
    };
    let has = |agent: &AgentReport| format!("`{}` is {}", agent.name, agent.network.as_str());
    let message = format!(
        "one command has one network, but that of {} and that of {}",
        has(first),
        has(other)
    );
    Err(bad_request(message, "give them the same `network`, or a command each").into())
}

/// Scripts that run an open agent get no further line.
pub(super) fn announce(agent: &AgentReport) {
    if agent.network != NetworkMode::Open || output::is_screen(&io::stderr()) {
        output::note(&format!(
            "The network of `{}` is {}.",
            agent.name,
            output::network(agent.network)
        ));
    }
}

pub(super) async fn listen() -> Result<(TcpListener, SocketAddr)> {
    let cannot_listen = |error| internal(format!("cannot listen on loopback: {error}"));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(cannot_listen)?;
    let address = listener.local_addr().map_err(cannot_listen)?;
    Ok((listener, address))
}

/// Points `command` at a new proxy. Returns the file of certificates, which goes when dropped.
pub(super) async fn start_proxy(
    command: &mut Command,
    network: &Arc<Network>,
    secrets: &Secrets,
    gateway: SocketAddr,
) -> Result<TempPath> {
    let write = || {
        let mut file = tempfile::Builder::new().prefix("entraclaw-").suffix(".pem").tempfile()?;
        file.write_all(network.bundle.as_bytes()).map(|()| file.into_temp_path())
    };
    let bundle = write().map_err(|error| {
        let message = format!("cannot write the certificates for the command: {error}");
        bad_request(message, "check the folder for temporary files")
    })?;
    let (listener, address) = listen().await?;
    environment::set_bundle(command, &bundle);
    environment::set_proxy(command, secrets, address);
    tokio::spawn(serve_proxy(network.clone(), listener, gateway));
    Ok(bundle)
}

pub(super) fn report(network: &Network, agent: &str) {
    let troubles = network.troubles();
    for error in &troubles.others {
        output::warn(&error.to_string());
    }
    if !troubles.not_listed.is_empty() {
        output::note(&format!("These hosts were refused: {}", troubles.not_listed.join(", ")));
        output::note(&format!(
            "If you trust them with what the command reads: {}",
            how_to_allow(agent, &troubles.not_listed)
        ));
    }
    if troubles.has_more {
        output::note(&format!("There was more: entraclawctl audit --agent {agent}"));
    }
}
