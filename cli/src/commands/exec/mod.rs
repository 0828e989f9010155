//! `exec`: a command that finds a gateway wherever it looks for an identity.

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;
use std::{env, future, io, thread};

use entraclaw_common::errors::{bad_request, internal};
use entraclaw_common::files;
use entraclaw_common::report::AgentReport;
use entraclaw_common::secret::{Secret, random_guid};
use entraclaw_common::serve::serve;
use entraclaw_common::tenant::is_guid;
use entraclaw_common::wire::gateway::AZ_PROFILE;
use entraclaw_gateway::{Gateway, Secrets};
use tokio::net::TcpListener;
use tokio::time::timeout;

use super::shared::agents::Agents;
use super::shared::running;
use crate::confine::{InnerSocket, Wall};
use crate::daemon::session;
use crate::platform;
use crate::settings::azure;
use crate::terminal::failure::{Failure, Result};

/// Finding the tenant's ID can take the network, and only `az` needs it.
const PROFILE_TIMEOUT: Duration = Duration::from_secs(2);

/// Programs will not start without a key. The daemon drops this one, and sends its own.
const STAND_IN_KEY: &str = "entraclaw-holds-the-real-key";

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    agents: Agents,
    /// Hide your home, the daemon and other processes from the command (Linux, with bubblewrap)
    #[arg(long)]
    confine: bool,
    /// A file or folder that the confined command may read; may be repeated
    #[arg(long, value_name = "PATH", requires = "confine")]
    read: Vec<PathBuf>,
    /// One that it may write, beside the current folder; may be repeated
    #[arg(long, value_name = "PATH", requires = "confine")]
    write: Vec<PathBuf>,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

pub(crate) fn run(args: &Args) -> Result {
    let runtime = session::runtime()?;
    let (upstream, agents) = runtime.block_on(args.agents.connect())?;
    let first = agents.first().ok_or_else(|| internal("the daemon named no agent"))?;
    let wall = args.confine.then(|| Wall::new(&first.name, &args.read, &args.write)).transpose()?;
    let cannot_listen = |error| internal(format!("cannot listen on loopback: {error}"));
    let listener =
        runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).map_err(cannot_listen)?;
    let secrets = Secrets { main: Secret::random(), sidecar: Secret::random() };
    let mut command = Command::new(&args.command[0]);
    prepare(
        command.args(&args.command[1..]),
        &secrets,
        listener.local_addr().map_err(cannot_listen)?,
        &agents,
    );

    let profile = |folder: &Path| {
        let ask =
            || runtime.block_on(async { timeout(PROFILE_TIMEOUT, upstream.get(AZ_PROFILE)).await });
        azure::needs_profile(folder).then(ask)?.ok()?.ok().filter(|found| is_guid(&found.tenant_id))
    };
    match &wall {
        Some(wall) => wall.prepare_az(&mut command, profile),
        None => {
            // A container's user may have no home, and then has no login to fall back to either.
            let home = files::home().unwrap_or_else(|_| env::temp_dir().join(random_guid()));
            let [az, azd] = ["az", "azd"].map(|tool| home.join(tool).join(&first.name));
            // The tools make their folders if we cannot, and `az` then asks for a login.
            let _ = (files::create_dir(&az), files::create_dir(&azd));
            let _ = profile(&az).map(|profile| azure::write_profile(&az, &profile));
            command.env("AZURE_CONFIG_DIR", az).env("AZD_CONFIG_DIR", azd);
        }
    }

    let program = args.command[0].to_string_lossy();
    let _listed = running::list(&args.agents.names, &program);
    let gateway = Arc::new(Gateway { upstream, secrets: Some(secrets) });
    let tasks = runtime.handle().clone();
    let started = |pid| {
        gateway.upstream.attribute_to(pid, &program);
        thread::spawn(move || runtime.block_on(serve(listener, gateway, future::pending())));
    };
    let status = match wall {
        Some(wall) => {
            let upstream = args.agents.upstream()?;
            wall.run(&command, |pid, socket: InnerSocket| {
                upstream.attribute_to(pid, &program);
                tasks.spawn(socket.serve(upstream));
                started(pid);
            })?
        }
        None => platform::supervise(&mut command, started),
    };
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

fn prepare(command: &mut Command, secrets: &Secrets, address: SocketAddr, agents: &[AgentReport]) {
    for (name, _) in
        env::vars_os().filter(|(name, _)| azure::is_credential(&name.to_string_lossy()))
    {
        command.env_remove(name);
    }
    command.env_remove("ENTRACLAW_SOCKET").envs(secrets.environment(address));
    // After a denial, DefaultAzureCredential would go on to the person's own logins. `prod` stops
    // that too, and some versions take nothing narrower.
    if !env::var("AZURE_TOKEN_CREDENTIALS").is_ok_and(|own| own.trim().eq_ignore_ascii_case("prod"))
    {
        command.env("AZURE_TOKEN_CREDENTIALS", "ManagedIdentityCredential");
    }
    // The SDKs pick an identity by it, so it stays only if it picks one of ours.
    let chosen = env::var("AZURE_CLIENT_ID").ok().map(|id| id.to_lowercase());
    if !agents.iter().any(|agent| agent.client_id == chosen) {
        command.env_remove("AZURE_CLIENT_ID");
    }
    for name in agents.iter().flat_map(|agent| &agent.secret_env) {
        command.env(name, STAND_IN_KEY);
    }
    // Some clients send even loopback requests, and so the secret, to a proxy.
    let mut direct: Vec<String> =
        ["NO_PROXY", "no_proxy"].iter().filter_map(|name| env::var(name).ok()).collect();
    direct.retain(|hosts| !hosts.is_empty());
    direct.dedup();
    let direct = if direct == ["*"] {
        "*".into()
    } else {
        [direct, vec!["127.0.0.1".into()]].concat().join(",")
    };
    command.env("NO_PROXY", &direct).env("no_proxy", direct);
}
