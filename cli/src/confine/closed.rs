//! The sockets of a closed network, which has only loopback.
//!
//! A socket belongs to the network in which it was made, so `init` makes them. It has no capability
//! with which to bind a low port, but `exec` owns the wall's namespaces and has all. So `init` hands
//! them out unbound, and waits until `exec` listens on them.

use std::future;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::Arc;

use entraclaw_common::serve::serve;
use entraclaw_gateway::Gateway;
use entraclaw_gateway::network::{DNS_ADDRESS, Network, serve_closed};
use rustix::net::{
    AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketType, bind, listen, recvmsg, sendmsg, socket,
};

use crate::platform::linux;

/// The variable that tells `init` the descriptor of its line for this.
pub(super) const LINE: &str = "ENTRACLAW_NETWORK_LINE";
/// Below the ports that the system hands out, and no well-known server's.
const GATEWAY_PORTS: std::ops::Range<u16> = 29_100..u16::MAX;
const BACKLOG: i32 = 1024;

/// What `exec` asks of `init`, each as one byte.
const TCP: u8 = b't';
const UDP: u8 = b'u';
const START: u8 = b's';

pub(super) fn gateway_address(network: &Network) -> SocketAddr {
    let port = GATEWAY_PORTS.into_iter().find(|port| !network.plan.ports.contains(port));
    (Ipv4Addr::LOCALHOST, port.unwrap_or(u16::MAX)).into()
}

/// Our end of the line to `init`.
pub(super) struct Closing {
    line: UnixStream,
    network: Arc<Network>,
}

pub(super) struct Sockets {
    network: Arc<Network>,
    dns: UdpSocket,
    gateway: TcpListener,
    ports: Vec<TcpListener>,
}

impl Closing {
    pub(super) fn fit(bubblewrap: &mut Command, network: Arc<Network>) -> io::Result<Self> {
        let (line, theirs) = UnixStream::pair()?;
        let number = linux::pass_on(bubblewrap, theirs.into());
        bubblewrap.arg("--unshare-net").env(LINE, number.to_string());
        Ok(Self { line, network })
    }

    /// Lets the command start if all is ready. Otherwise the line closes, and `init` gives up.
    pub(super) fn finish(self) -> io::Result<Sockets> {
        let plan = &self.network.plan;
        let dns = self.ask_for(UDP)?;
        bind(&dns, &DNS_ADDRESS)?;
        for (number, address) in plan.addresses.iter().enumerate() {
            linux::add_to_loopback(dns.as_fd(), number, *address)?;
        }
        let listener = |address: SocketAddr| {
            let socket = self.ask_for(TCP)?;
            bind(&socket, &address)?;
            listen(&socket, BACKLOG)?;
            io::Result::Ok(TcpListener::from(socket))
        };
        let gateway = listener(gateway_address(&self.network))?;
        let ports = plan.ports.iter().map(|port| listener((Ipv4Addr::UNSPECIFIED, *port).into()));
        let ports = ports.collect::<io::Result<_>>()?;
        (&self.line).write_all(&[START])?;
        Ok(Sockets { network: self.network, dns: dns.into(), gateway, ports })
    }

    fn ask_for(&self, kind: u8) -> io::Result<OwnedFd> {
        (&self.line).write_all(&[kind])?;
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut sent = RecvAncillaryBuffer::new(&mut space);
        recvmsg(&self.line, &mut [IoSliceMut::new(&mut [0])], &mut sent, RecvFlags::CMSG_CLOEXEC)?;
        let socket = sent.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut sockets) => sockets.next(),
            _ => None,
        });
        let socket = socket.ok_or(io::ErrorKind::UnexpectedEof)?;
        rustix::io::ioctl_fionbio(&socket, true)?;
        Ok(socket)
    }
}

impl Sockets {
    /// Needs a runtime.
    pub(super) fn serve(self, gateway: Arc<Gateway>) -> io::Result<()> {
        use tokio::net::{TcpListener, UdpSocket};
        let ports = self.ports.into_iter().map(TcpListener::from_std).collect::<io::Result<_>>()?;
        tokio::spawn(serve(TcpListener::from_std(self.gateway)?, gateway, future::pending()));
        tokio::spawn(serve_closed(self.network, UdpSocket::from_std(self.dns)?, ports));
        Ok(())
    }
}

/// The part of `init`. It keeps none of the sockets, so the command inherits none.
pub(super) fn hand_out_sockets(mut line: UnixStream) -> io::Result<()> {
    loop {
        let mut asked = [0];
        line.read_exact(&mut asked)?;
        let kind = match asked {
            [TCP] => SocketType::STREAM,
            [UDP] => SocketType::DGRAM,
            [START] => return Ok(()),
            _ => return Err(io::ErrorKind::InvalidData.into()),
        };
        let socket = socket(AddressFamily::INET, kind, None)?;
        let sockets = [socket.as_fd()];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut sent = SendAncillaryBuffer::new(&mut space);
        sent.push(SendAncillaryMessage::ScmRights(&sockets));
        sendmsg(&line, &[IoSlice::new(&asked)], &mut sent, SendFlags::empty())?;
    }
}
