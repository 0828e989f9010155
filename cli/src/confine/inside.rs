//! The sockets that exist only inside the wall, and that `exec` serves from outside.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::Arc;
use std::{future, io};

use entraclaw_common::serve::serve;
use entraclaw_common::socket::Socket;
use entraclaw_gateway::{Gateway, Upstream};

use super::closed::Sockets;
use super::spot::Spot;

pub(crate) struct Inside {
    /// Where clients look for the daemon. An MCP host often starts its servers with only `HOME` and
    /// `PATH`, and so without `ENTRACLAW_URL`.
    pub(super) socket: UnixListener,
    pub(super) network: Option<Sockets>,
}

/// `folder` exists only in the wall whose root this is, so the socket needs no secret.
pub(super) fn bind(root: &OwnedFd, folder: &Path) -> io::Result<UnixListener> {
    let folder = Spot::open(root, folder)?;
    let from_here = format!("/proc/self/fd/{}", folder.as_fd().as_raw_fd());
    UnixListener::bind(entraclaw_proto::socket_file(from_here.as_ref()))
}

impl Inside {
    /// `upstream` is for the socket, and `gateway` for the port.
    pub(crate) async fn serve(self, upstream: Upstream, gateway: Arc<Gateway>) -> io::Result<()> {
        self.network.map(|sockets| sockets.serve(gateway)).transpose()?;
        let gateway = Gateway { upstream, secrets: None };
        serve(Socket::inherit(self.socket)?, gateway.into(), future::pending()).await;
        Ok(())
    }
}
