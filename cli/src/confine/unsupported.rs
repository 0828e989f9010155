//! `confine` on a system that has no wall.

use std::ffi::OsString;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use entraclaw_common::check::Check;
use entraclaw_common::errors::{Error, misconfigured};
use entraclaw_common::wire::gateway::AzProfile;
use entraclaw_common::wire::network::NetworkMode;
use entraclaw_gateway::network::Network;
use entraclaw_gateway::{Gateway, Upstream};

use crate::terminal::failure::Result;

pub(crate) enum Wall {}

impl Wall {
    pub(crate) fn new(
        agent: &str,
        _: &[PathBuf],
        _: &[PathBuf],
        mode: NetworkMode,
        _: Option<&Arc<Network>>,
    ) -> Result<Self> {
        Err(match mode {
            NetworkMode::Closed => misconfigured(
                format!("the closed network of `{agent}` needs Linux, on x86-64, ARM64 or RISC-V"),
                "use network = \"proxied\", which does not hold a hostile program",
            ),
            _ => refusal(),
        })?
    }

    pub(crate) fn own_gateway(&self) -> Option<SocketAddr> {
        match *self {}
    }

    pub(crate) fn bundle(&self) -> Option<&Path> {
        match *self {}
    }

    pub(crate) fn prepare_az(&self, _: &mut Command, _: impl FnOnce(&Path) -> Option<AzProfile>) {
        match *self {}
    }

    pub(crate) fn run(self, _: &Command, _: impl FnOnce(u32, Inside)) -> Result<io::Result<u8>> {
        match self {}
    }
}

pub(crate) enum Inside {}

impl Inside {
    pub(crate) async fn serve(self, _: Upstream, _: Arc<Gateway>) -> io::Result<()> {
        match self {}
    }
}

pub(crate) fn is_inside() -> bool {
    false
}

pub(crate) fn check() -> Check {
    Check::skipped("confine", refusal().message)
}

pub(crate) fn init(_: i32, _: &[OsString]) -> Result {
    Err(refusal().into())
}

fn refusal() -> Error {
    misconfigured(
        "`exec --confine` needs Linux, on x86-64, ARM64 or RISC-V",
        "run the agent in a container or a virtual machine, and give it `entraclawctl serve`",
    )
}
