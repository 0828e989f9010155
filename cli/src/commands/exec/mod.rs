//! `exec`: a command that finds a gateway wherever it looks for an identity.

mod environment;
mod network;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;
use std::{env, future, io, thread};

use entraclaw_common::errors::{bad_request, internal};
use entraclaw_common::files;
use entraclaw_common::secret::{Secret, random_guid};
use entraclaw_common::serve::serve;
use entraclaw_common::tenant::is_guid;
use entraclaw_common::wire::gateway::AZ_PROFILE;
use entraclaw_common::wire::network::NetworkMode;
use entraclaw_gateway::network::Network;
use entraclaw_gateway::{Gateway, Secrets};
use tokio::runtime::Runtime;
use tokio::time::timeout;

use super::shared::agents::Agents;
use super::shared::running;
use crate::confine::{Inside, Wall};
use crate::daemon::session;
use crate::platform;
use crate::settings::azure;
use crate::terminal::failure::{Failure, Result};

/// Finding the tenant's ID can take the network, and only `az` needs it.
const PROFILE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    agents: Agents,
    /// Hide your home, the daemon and other processes from the command (Linux, with bubblewrap)
    #[arg(long)]
    confine: bool,
    /// A file or folder that the confined command may read; may be repeated
    #[arg(long, value_name = "PATH")]
    read: Vec<PathBuf>,
    /// One that it may write, beside the current folder; may be repeated
    #[arg(long, value_name = "PATH")]
    write: Vec<PathBuf>,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

pub(crate) fn run(args: &Args) -> Result {
    let runtime = session::runtime()?;
    let (upstream, agents) = runtime.block_on(args.agents.connect())?;
    let first = agents.first().ok_or_else(|| internal("the daemon named no agent"))?;
    let mode = network::mode(first, &agents)?;
    let secrets = Secrets { main: Secret::random(), sidecar: Secret::random() };
    let gateway = Arc::new(Gateway { upstream, secrets: Some(secrets.clone()) });
    let network =
        (mode != NetworkMode::Open).then(|| runtime.block_on(Network::new(gateway.clone())));
    let network = network.transpose().map_err(|refusal| *refusal.error)?;
    let wall = wall(args, &first.name, mode, network.as_ref())?;

    let mut command = Command::new(&args.command[0]);
    command.args(&args.command[1..]);
    match mode {
        NetworkMode::Open => environment::except_loopback(&mut command),
        _ => environment::narrow(&mut command, &agents),
    }
    let address = match wall.as_ref().and_then(Wall::own_gateway) {
        Some(address) => address,
        None => {
            let (listener, address) = runtime.block_on(network::listen())?;
            runtime.spawn(serve(listener, gateway.clone(), future::pending()));
            address
        }
    };
    environment::set_identity(&mut command, &secrets, address, &agents);
    let proxied = network.as_ref().filter(|_| mode == NetworkMode::Proxied);
    let proxy =
        proxied.map(|network| network::start_proxy(&mut command, network, &secrets, address));
    let _bundle = proxy.map(|start| runtime.block_on(start)).transpose()?;
    if let Some(bundle) = wall.as_ref().and_then(Wall::bundle) {
        environment::set_bundle(&mut command, bundle);
    }
    prepare_az(&mut command, &runtime, &gateway, wall.as_ref(), &first.name);

    network::announce(first);
    let program = args.command[0].to_string_lossy();
    let _listed = running::list(&args.agents.names, &program);
    let tasks = runtime.handle().clone();
    let started = |pid| {
        gateway.upstream.attribute_to(pid, &program);
        thread::spawn(move || runtime.block_on(future::pending::<()>()));
    };
    let status = match wall {
        Some(wall) => {
            let upstream = args.agents.upstream()?;
            wall.run(&command, |pid, inside: Inside| {
                upstream.attribute_to(pid, &program);
                tasks.spawn(inside.serve(upstream, gateway.clone()));
                started(pid);
            })?
        }
        None => platform::supervise(&mut command, started),
    };
    network.inspect(|network| network::report(network, &first.name));
    ended(status, &program)
}

fn wall(
    args: &Args,
    agent: &str,
    mode: NetworkMode,
    network: Option<&Arc<Network>>,
) -> Result<Option<Wall>> {
    if args.confine || mode == NetworkMode::Closed {
        return Wall::new(agent, &args.read, &args.write, mode, network).map(Some);
    }
    if args.read.is_empty() && args.write.is_empty() {
        return Ok(None);
    }
    Err(bad_request("--read and --write open the wall, and this run has none", "add --confine")
        .into())
}

fn prepare_az(
    command: &mut Command,
    runtime: &Runtime,
    gateway: &Gateway,
    wall: Option<&Wall>,
    agent: &str,
) {
    let profile = |folder: &Path| {
        let ask = || {
            runtime.block_on(async {
                timeout(PROFILE_TIMEOUT, gateway.upstream.get(AZ_PROFILE)).await
            })
        };
        azure::needs_profile(folder).then(ask)?.ok()?.ok().filter(|found| is_guid(&found.tenant_id))
    };
    if let Some(wall) = wall {
        return wall.prepare_az(command, profile);
    }
    // A container's user may have no home, and then has no login to fall back to either.
    let home = files::home().unwrap_or_else(|_| env::temp_dir().join(random_guid()));
    let [az, azd] = ["az", "azd"].map(|tool| home.join(tool).join(agent));
    // The tools make their folders if we cannot, and `az` then asks for a login.
    let _ = (files::create_dir(&az), files::create_dir(&azd));
    let _ = profile(&az).map(|profile| azure::write_profile(&az, &profile));
    command.env("AZURE_CONFIG_DIR", az).env("AZD_CONFIG_DIR", azd);
}

fn ended(status: io::Result<u8>, program: &str) -> Result {
    match status {
        Ok(0) => Ok(()),
        Ok(status) => Err(Failure::silent(status)),
        Err(error) => {
            // As a shell has it.
            let code = if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 };
            Err(Failure {
                code,
                ..bad_request(
                    format!("cannot run {program}: {error}"),
                    "check the command after `--`",
                )
                .into()
            })
        }
    }
}
