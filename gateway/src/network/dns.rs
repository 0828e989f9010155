//! Names, inside a closed network. Each that may be reached gets a loopback address of its own, so
//! a connection tells which it is for. No query goes any further.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::sync::Mutex;

use entraclaw_common::errors::unavailable;
use entraclaw_common::lock;
use entraclaw_common::wire::network::{HostName, KNOWS_HOST};
use entraclaw_rules::hosts::Host;
use simple_dns::rdata::RData;
use simple_dns::{CLASS, OPCODE, Packet, PacketFlag, RCODE, ResourceRecord, TYPE};
use tokio::net::UdpSocket;

use super::front::Network;

/// Where resolvers ask if they have no settings.
pub const ADDRESS: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 53));
const FIRST: Ipv4Addr = Ipv4Addr::new(127, 64, 0, 1);
/// Only a wildcard leads to so many.
const MAX_NAMES: usize = 4096;
const MAX_QUERY: usize = 512;
const TTL: u32 = 60;

/// A name's address follows from its place here.
#[derive(Default)]
pub(super) struct Names(Mutex<Vec<Host>>);

impl Names {
    fn address_of(&self, host: Host) -> Option<Ipv4Addr> {
        let mut names = lock(&self.0);
        let at = names.iter().position(|known| *known == host).unwrap_or(names.len());
        if at == names.len() && at < MAX_NAMES {
            names.push(host);
        }
        (at < MAX_NAMES).then(|| Ipv4Addr::from_bits(FIRST.to_bits() + at as u32))
    }

    pub(super) fn host_at(&self, address: Ipv4Addr) -> Option<Host> {
        lock(&self.0).get(address.to_bits().checked_sub(FIRST.to_bits())? as usize).cloned()
    }
}

/// One at a time, so a flood waits in the socket's buffer, and costs the daemon one connection.
pub(super) async fn serve(network: &Network, names: &Names, socket: UdpSocket) {
    let mut query = [0; MAX_QUERY];
    loop {
        let Ok((length, sender)) = socket.recv_from(&mut query).await else { continue };
        let Some(query) = Query::parse(&query[..length]) else { continue };
        let found = find(network, names, &query.name()).await;
        if let Some(reply) = query.reply(found) {
            let _ = socket.send_to(&reply, sender).await;
        }
    }
}

async fn find(network: &Network, names: &Names, name: &str) -> Result<Ipv4Addr, RCODE> {
    let host = match Host::parse(name) {
        Some(Host::Localhost) => return Ok(Ipv4Addr::LOCALHOST),
        // Programs ask for the names of addresses in passing, and no one could allow those.
        Some(host @ Host::Name(_)) if !name.ends_with(".arpa") => host,
        _ => return Err(RCODE::NameError),
    };
    let fail = |error: &_| {
        lock(&network.troubles).add(error);
        RCODE::ServerFailure
    };
    let is_known =
        network.gateway.upstream.ask(KNOWS_HOST, &HostName { host: host.to_string() }).await;
    if !is_known.map_err(|refusal| fail(&*refusal.error))? {
        lock(&network.troubles).add_not_listed(host.to_string());
        return Err(RCODE::NameError);
    }
    names.address_of(host).ok_or_else(|| {
        fail(&unavailable(format!("the command has looked up {MAX_NAMES} names"), "run it again"))
    })
}

/// With one question.
struct Query<'a>(Packet<'a>);

impl<'a> Query<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        // Before parsing, which makes room for as many records as the header claims.
        let [0, 1, 0, 0, 0, 0, 0, 0 | 1] = bytes.get(4..12)? else { return None };
        let packet = Packet::parse(bytes).ok()?;
        let is_query =
            !packet.has_flags(PacketFlag::RESPONSE) && packet.opcode() == OPCODE::StandardQuery;
        is_query.then_some(Self(packet))
    }

    fn name(&self) -> String {
        self.0.questions.iter().map(|question| question.qname.to_string()).collect()
    }

    /// A name that is found has an IPv4 address, and no record of any other type.
    fn reply(self, found: Result<Ipv4Addr, RCODE>) -> Option<Vec<u8>> {
        let mut reply = Packet::new_reply(self.0.id());
        reply.set_flags(PacketFlag::RECURSION_DESIRED | PacketFlag::RECURSION_AVAILABLE);
        let question = self.0.questions.into_iter().next()?;
        match found {
            Ok(address) if question.qtype == TYPE::A.into() => {
                let data = RData::A(address.into());
                reply.answers.push(ResourceRecord::new(
                    question.qname.clone(),
                    CLASS::IN,
                    TTL,
                    data,
                ));
            }
            Ok(_) => {}
            Err(code) => *reply.rcode_mut() = code,
        }
        reply.questions.push(question);
        reply.build_bytes_vec_compressed().ok()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const QUERY: &[u8] = b"\x12\x34\x01\0\0\x01\0\0\0\0\0\0\x01a\x07example\0\0\x01\0\x01";

    #[test]
    fn each_name_keeps_an_address_of_its_own_until_there_are_too_many() {
        let names = Names::default();
        let host = |number: usize| Host::Name(format!("n{number}"));
        let given: Vec<_> = (0..MAX_NAMES).map(|at| names.address_of(host(at)).unwrap()).collect();
        assert_eq!(names.address_of(host(MAX_NAMES)), None);
        assert_eq!(names.address_of(host(300)), Some(given[300]));
        assert_eq!(names.host_at(given[300]), Some(host(300)));
        assert_eq!(names.host_at(Ipv4Addr::LOCALHOST), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { failure_persistence: None, cases: 4000, ..Default::default() })]

        #[test]
        fn a_damaged_query_gets_a_short_reply_or_none(
            damage in prop::collection::vec((0..QUERY.len(), any::<u8>()), 0..4),
            more in prop::collection::vec(any::<u8>(), 0..24),
            length in 0..64usize,
        ) {
            let mut bytes = [QUERY, &more].concat();
            damage.into_iter().for_each(|(at, byte)| bytes[at] = byte);
            bytes.truncate(length);
            let reply = Query::parse(&bytes).and_then(|query| {
                Host::parse(&query.name());
                query.reply(Ok(FIRST))
            });
            prop_assert!(reply.is_none_or(|reply| reply.len() <= MAX_QUERY && reply[..2] == bytes[..2]));
        }
    }
}
