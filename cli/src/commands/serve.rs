//! `serve`: a gateway for programs that we do not start.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use entraclaw_common::errors::{bad_request, internal, misconfigured};
use entraclaw_common::secret::Secret;
use entraclaw_common::serve::{Listener, serve};
use entraclaw_common::wire::network::NetworkMode;
use entraclaw_common::{files, text};
use entraclaw_gateway::{Gateway, Secrets};
use serde_json::json;
use tokio::net::TcpListener;

use super::shared::agents::Agents;
use super::shared::running;
use crate::daemon::session;
use crate::platform;
use crate::terminal::failure::Result;
use crate::terminal::output;
use crate::terminal::output::Output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    agents: Agents,
    /// Listen on this Unix socket. Whoever can open it is served
    #[arg(
        long,
        value_name = "PATH",
        required_unless_present = "listen",
        conflicts_with = "listen"
    )]
    socket: Option<PathBuf>,
    /// The socket's mode, in octal [default: 600]
    #[arg(long, value_name = "MODE", conflicts_with = "listen", value_parser = mode)]
    socket_mode: Option<u32>,
    /// Listen on this loopback address, such as 127.0.0.1:8401
    #[arg(long, value_name = "ADDR", requires = "secret_file", value_parser = loopback)]
    listen: Option<SocketAddr>,
    /// The file that holds the secret for --listen; it is made if it is missing
    #[arg(long, value_name = "FILE", conflicts_with = "socket")]
    secret_file: Option<PathBuf>,
}

fn mode(text: &str) -> Result<u32, &'static str> {
    u32::from_str_radix(text, 8).ok().filter(|mode| *mode <= 0o777).ok_or("give a mode such as 660")
}

fn loopback(text: &str) -> Result<SocketAddr, &'static str> {
    let address = text.replace("localhost:", "127.0.0.1:").parse();
    let address: SocketAddr =
        address.map_err(|_| "give an address and a port, such as 127.0.0.1:8401")?;
    Some(address).filter(|address| address.ip().is_loopback()).ok_or("tokens travel in clear, so give a loopback address; reach it from elsewhere by SSH or --socket")
}

pub(crate) fn run(args: &Args, out: Output) -> Result {
    session::runtime()?.block_on(async {
        let (upstream, agents) = args.agents.connect().await?;
        if let Some(agent) = agents.iter().find(|agent| agent.network != NetworkMode::Open) {
            output::warn(&format!(
                "the network of `{}` is {} only under `exec`. Here it gets stand-ins, which no API takes",
                agent.name,
                agent.network.as_str()
            ));
        }
        let _listed = running::list(&args.agents.names, "entraclawctl serve");
        let (Some(address), Some(file)) = (args.listen, &args.secret_file) else {
            let path = args.socket.clone().unwrap_or_default();
            let listener = platform::listen(&path, args.socket_mode.unwrap_or(0o600))?;
            let how = format!("on {}. Point ENTRACLAW_SOCKET at it", path.display());
            return until_stopped(
                listener,
                Gateway { upstream, secrets: None },
                &json!({ "socket": path }),
                &how,
                out,
            )
            .await;
        };
        let sidecar_file = files::with_suffix(file, ".sidecar");
        let secrets = Some(Secrets { main: secret(file)?, sidecar: secret(&sidecar_file)? });
        let cannot_listen = |error| {
            bad_request(format!("cannot listen on {address}: {error}"), "choose another port")
        };
        let listener = TcpListener::bind(address).await.map_err(cannot_listen)?;
        let url = format!("http://{}", listener.local_addr().map_err(cannot_listen)?);
        let how = format!(
            "at {url}. Set ENTRACLAW_URL to that, and ENTRACLAW_SECRET to what {} holds",
            file.display()
        );
        let about = json!({ "url": url, "secret_file": file, "sidecar_secret_file": sidecar_file });
        until_stopped(listener, Gateway { upstream, secrets }, &about, &how, out).await
    })
}

async fn until_stopped(
    listener: impl Listener,
    gateway: Gateway,
    about: &serde_json::Value,
    how: &str,
    out: Output,
) -> Result {
    let signal = platform::stop_signal()
        .map_err(|error| internal(format!("cannot catch signals: {error}")))?;
    out.done(about, &format!("Serving {how}."))?;
    serve(listener, gateway.into(), async { drop(tokio::task::spawn_blocking(signal).await) })
        .await;
    Ok(())
}

fn secret(path: &Path) -> Result<Secret> {
    let Some(saved) = files::read_trusted(path)? else {
        let new = Secret::random();
        let unwritable = |error| {
            misconfigured(
                format!("cannot write {}: {error}", path.display()),
                "choose another --secret-file",
            )
        };
        files::replace(&std::path::absolute(path).map_err(unwritable)?, new.expose().as_bytes())
            .map_err(unwritable)?;
        return Ok(new);
    };
    if platform::others_can_read(path) {
        let shown = path.to_string_lossy();
        let chmod = format!("chmod 600 {}", text::shell_quote(&shown));
        output::warn(&format!(
            "other users can read {shown}, and so get this gateway's tokens. To stop that: {chmod}"
        ));
    }
    let strong = |secret: &Secret| {
        secret.expose().len() >= 16 && secret.expose().bytes().all(|byte| byte.is_ascii_graphic())
    };
    Ok(text::decode_secret(&saved).filter(strong).ok_or_else(|| {
        let message = format!(
            "{} does not hold a secret of 16 or more characters with no spaces",
            path.display()
        );
        misconfigured(message, "delete the file, and a random one is made")
    })?)
}
