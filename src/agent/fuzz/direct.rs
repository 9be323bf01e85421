//! A router that takes direct paths and TCP, and is given any signals and any datagrams from strangers.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use etherparse::IpNumber;

use super::round_trip;
use crate::{
    NodeId, Options, Time,
    crypto::Key,
    ip,
    link::{Action, Endpoints, Secrets, Transport, Welcome},
    protocol::Disco,
    router::Router,
    wire::{Knock, Outer, Signal},
};

const STEPS: usize = 24;
/// For each signal, an address may be sent four knocks.
const KNOCKS_BYTES: usize = 4 * 26;

/// Each step is a byte that says what to do, a length, and that many bytes. An address that has not repeated a cookie
/// gets only the knocks for the offers that name it, and no more than it has sent.
pub fn direct(mut input: &[u8]) {
    let [me, peer] = [1, 2].map(NodeId::from_bits);
    let secrets = Secrets { key: Key::new(&[7; 16]), ..Secrets::default() };
    let mut router: Router<Disco> = Router::new(me, 1, Options::default(), secrets);
    router.use_direct_paths();
    router.links.use_tcp();
    router.links.set_welcome(Time(0), Welcome { listens: true, ..Welcome::default() });
    let (mut now, mut signals) = (Time(0), 0);
    let mut balance: BTreeMap<SocketAddr, isize> = BTreeMap::new();
    for _ in 0..STEPS {
        let Some((&[choice, length], rest)) = input.split_first_chunk() else { return };
        let bytes;
        (bytes, input) = rest.split_at(rest.len().min(length.into()));
        round_trip::<Signal>(bytes);
        round_trip::<Knock>(bytes);
        super::link(bytes);
        let from = Endpoints::to(([192, 0, 2, choice >> 4], 9).into());
        match choice % 4 {
            0 => {
                let mut packet = Vec::new();
                ip::write([peer, me], IpNumber::IPV6_NO_NEXT_HEADER, bytes, &mut packet);
                router.change_links(now, |links| links.deliver(packet, None));
                signals += 1;
            }
            1 => now = now + Duration::from_millis(20) * choice.into(),
            transport => {
                let transport = if transport == 2 { Transport::Udp } else { Transport::Accepted };
                router.handle_datagram(now, from.over(transport), bytes);
                *balance.entry(from.remote).or_default() += bytes.len() as isize;
            }
        }
        let is_due =
            |router: &mut Router<Disco>| (router.deadline() <= now).then(|| router.handle_timeout(now)).is_some();
        assert!((0..8).any(|_| !is_due(&mut router)), "a deadline stays in the past");
        // The fuzzer may learn a cookie from the comparison with it, and the address then gets a handshake.
        while let Some(action) = router.poll_action() {
            let Action::Transmit(transmit) = action else { continue };
            if router.links.ports().len() == 0 {
                assert!(matches!(Outer::parse(&transmit.datagram), Ok(Outer::Knock(_) | Outer::Challenge { .. })));
                let balance = balance.entry(transmit.to.remote).or_default();
                *balance -= transmit.datagram.len() as isize;
                assert!(-*balance <= (signals * KNOCKS_BYTES) as isize);
            }
        }
    }
}
