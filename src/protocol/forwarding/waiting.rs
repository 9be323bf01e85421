//! Packets that have run out of ways while routes are being mended. They wait, where they would otherwise be dropped.
//!
//! A packet leaves as soon as the node has a route to its destination. Otherwise it starts over after a pause, since a
//! new address may have come by then. Its header counts its waits, so it cannot circle for ever.

use crate::{
    DropReason, NodeId, Outcome, Time,
    inspect::Stage,
    protocol::timers,
    units::earliest,
    wire::{Header, MAX_WAITS},
};

/// Of payload, or about 190 full packets. A flow that sends more than that meanwhile has to slow down anyway.
const MAX_BYTES: usize = 256 << 10;
const MAX_PACKETS: usize = 512;

#[derive(Debug)]
struct Packet {
    header: Header,
    payload: Vec<u8>,
    until: Time,
}

#[derive(Debug, Default)]
pub(crate) struct Waiting {
    /// In the order in which they came.
    packets: Vec<Packet>,
    bytes: usize,
}

impl Waiting {
    /// Fails with `reason` if the packet has waited too often, or there is no room.
    pub(crate) fn hold(&mut self, now: Time, mut header: Header, payload: &[u8], reason: DropReason) -> Outcome {
        header.route = Default::default();
        header.waypoints = Vec::new();
        let bytes = self.bytes + bytes_of(&header, payload);
        if header.waits >= MAX_WAITS || self.packets.len() >= MAX_PACKETS || bytes > MAX_BYTES {
            return Err(reason);
        }
        let until = now + timers::PACKET_WAIT * 2u32.pow(header.waits.into());
        header.waits += 1;
        header.dead_ends = 0;
        header.stage = Stage::Unresolved;
        header.cursor = 0;
        self.bytes = bytes;
        self.packets.push(Packet { header, payload: payload.into(), until });
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest(self.packets.iter().map(|packet| packet.until))
    }

    /// The packets that should be routed again now.
    pub(crate) fn release(&mut self, now: Time, has_route: impl Fn(NodeId) -> bool) -> Vec<(Header, Vec<u8>)> {
        let is_due = |packet: &mut Packet| now >= packet.until || has_route(packet.header.destination);
        let due = Vec::from_iter(self.packets.extract_if(.., is_due).map(|packet| (packet.header, packet.payload)));
        self.bytes -= due.iter().map(|(header, payload)| bytes_of(header, payload)).sum::<usize>();
        due
    }
}

fn bytes_of(header: &Header, payload: &[u8]) -> usize {
    payload.len() + header.trail.as_ref().map_or(0, |trail| trail.bytes())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Kind;

    fn header_for(destination: u128) -> Header {
        Header::new(Kind::Ip, NodeId::from_bits(0), NodeId::from_bits(destination))
    }

    #[test]
    fn a_packet_waits_for_a_route_or_for_twice_as_long_each_time() {
        let (mut waiting, mut now, mut header) = (Waiting::default(), Time(0), header_for(1));
        let mut pauses = Vec::new();
        while waiting.hold(now, header.clone(), b"x", DropReason::NoRoute).is_ok() {
            assert_eq!(waiting.release(now, |_| false), []);
            pauses.push(waiting.deadline().since(now));
            now = waiting.deadline();
            header = waiting.release(now, |_| false).remove(0).0;
        }
        assert_eq!(pauses, [1, 2, 4].map(|times| timers::PACKET_WAIT * times));

        [2, 3, 2].into_iter().for_each(|to| waiting.hold(now, header_for(to), b"x", DropReason::NoRoute).unwrap());
        assert_eq!(waiting.release(now, |id| id == NodeId::from_bits(2)).len(), 2);
    }

    #[test]
    fn only_so_much_may_wait() {
        let mut waiting = Waiting::default();
        let mut fits = |size: usize| {
            let hold = |_: &usize| waiting.hold(Time(0), header_for(1), &vec![0; size], DropReason::NoRoute).is_ok();
            let count = (0..).take_while(hold).count();
            waiting.release(Time(0), |_| true);
            count
        };
        assert_eq!([fits(1024), fits(1)], [256, MAX_PACKETS]);
    }
}
