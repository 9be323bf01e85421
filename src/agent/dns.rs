//! A DNS server for `NAME.disco`. It answers by hashing the name, and asks nobody.

use std::{io, net::SocketAddr};

use simple_dns::{CLASS, OPCODE, Packet, PacketFlag, QTYPE, RCODE, ResourceRecord, TYPE, rdata::RData};
use tokio::net::UdpSocket;

use super::{Error, error::Action};
use crate::NodeId;

/// An answer can never change.
const TTL: u32 = 86_400;

/// Returns the server, which runs while it is polled.
pub(super) async fn listen(address: SocketAddr) -> Result<impl Future<Output = ()> + Send, Error> {
    let action = format!("answer DNS on {address}");
    if !address.ip().is_loopback() {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "use a loopback address, such as 127.0.0.153:53"))
            .to(action);
    }
    let socket = UdpSocket::bind(address).await.to(action)?;
    Ok(async move {
        let mut buffer = [0; 1500];
        loop {
            if let Ok((length, from)) = socket.recv_from(&mut buffer).await
                && let Some(reply) = answer(&buffer[..length])
            {
                _ = socket.try_send_to(&reply, from);
            }
        }
    })
}

pub(super) fn answer(query: &[u8]) -> Option<Vec<u8>> {
    let query = Packet::parse(query)
        .ok()
        .filter(|query| !query.has_flags(PacketFlag::RESPONSE) && query.opcode() == OPCODE::StandardQuery)?;
    let question = query.questions.first()?;
    let mut reply = Packet::new_reply(query.id());
    reply.questions.push(question.clone());
    if query.has_flags(PacketFlag::RECURSION_DESIRED) {
        reply.set_flags(PacketFlag::RECURSION_DESIRED);
    }
    // DNS ignores letter case, so it reaches the names that have no capitals.
    let name = question.qname.as_bytes().collect::<Vec<_>>().join(&b'.').to_ascii_lowercase();
    match name.strip_suffix(b".disco").and_then(|name| NodeId::from_name(name).ok()) {
        Some(id) => {
            reply.set_flags(PacketFlag::AUTHORITATIVE_ANSWER | PacketFlag::RECURSION_AVAILABLE);
            if matches!(question.qtype, QTYPE::TYPE(TYPE::AAAA) | QTYPE::ANY) {
                reply.answers.push(ResourceRecord::new(
                    question.qname.clone(),
                    CLASS::IN,
                    TTL,
                    RData::AAAA(id.ipv6().into()),
                ));
            }
        }
        None => *reply.rcode_mut() = RCODE::Refused,
    }
    reply.build_bytes_vec_compressed().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ask(name: &[u8], kind: u8) -> Vec<u8> {
        answer(&[&[0xab, 0xcd, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0], name, &[0, 0, kind, 0, 1]].concat()).unwrap()
    }

    #[test]
    fn names_under_disco_get_their_hash_and_others_are_refused() {
        let reply = ask(b"\x05Alice\x05DISCO", 28);
        assert_eq!(reply[..8], [0xab, 0xcd, 0x85, 0x80, 0, 1, 0, 1]);
        assert!(reply.ends_with(&NodeId::from_name("alice").unwrap().ipv6().octets()));
        assert_eq!(ask(b"\x05alice\x05disco", 1)[3..8], [0x80, 0, 1, 0, 0], "there is no IPv4 address");
        assert_eq!(ask(b"\x07example\x03org", 28)[3..8], [5, 0, 1, 0, 0]);
        assert_eq!(answer(&reply), None);
        assert_eq!(answer(&[1, 2, 3]), None);
    }
}
