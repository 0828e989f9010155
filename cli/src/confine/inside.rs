//! The gateway, at the place inside the wall where clients look for the daemon.
//!
//! An MCP host often starts its servers with only `HOME` and `PATH`, and so without `ENTRACLAW_URL`.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::{future, io};

use entraclaw_common::serve::serve;
use entraclaw_common::socket::Socket;
use entraclaw_gateway::{Gateway, Upstream};

use super::spot::Spot;

pub(crate) struct InnerSocket(UnixListener);

impl InnerSocket {
    /// `folder` exists only in the wall whose root this is, so the socket needs no secret.
    pub(super) fn bind(root: &OwnedFd, folder: &Path) -> io::Result<Self> {
        let folder = Spot::open(root, folder)?;
        let from_here = format!("/proc/self/fd/{}", folder.as_fd().as_raw_fd());
        UnixListener::bind(entraclaw_proto::socket_file(from_here.as_ref())).map(Self)
    }

    pub(crate) async fn serve(self, upstream: Upstream) -> io::Result<()> {
        let gateway = Gateway { upstream, secrets: None };
        serve(Socket::inherit(self.0)?, gateway.into(), future::pending()).await;
        Ok(())
    }
}
