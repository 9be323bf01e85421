//! What the link layer does for the routing above it.

use std::{ops::RangeInclusive, time::Duration};

use super::{Action, Hop, Links, neighbor::Link};
use crate::{
    Cost, DropReason, NodeId, Port, Time,
    crypto::Keyring,
    identity::Revocation,
    inspect::{Counters, Trace, Traffic},
    wire::{Coverage, LinkBatch, codec},
};

/// The most revocations in one batch, beside the routing's news.
const REVOCATIONS_A_BATCH: usize = 64;
/// Buffers of about a frame are kept for reuse, up to two bursts of them: one being sent, and one being made.
const SPARE_SIZES: RangeInclusive<usize> = 1024..=2048;
const MAX_SPARE: usize = 128;

impl Links {
    /// The link on a port, while a neighbour answers there.
    pub fn hop(&self, port: Port) -> Option<Hop> {
        self.links.get(port.index())?.hop()
    }

    /// A link to this neighbour.
    pub fn hop_to(&self, id: NodeId) -> Option<Hop> {
        self.links.iter().filter_map(Link::hop).find(|hop| hop.neighbor == id)
    }

    /// For each port, who answers there and what its link costs.
    pub fn ports(&self) -> impl ExactSizeIterator<Item = (Option<NodeId>, Cost)> {
        self.links.iter().map(|link| (link.hop().map(|hop| hop.neighbor), link.cost))
    }

    /// Whether there is no neighbour at all.
    pub fn is_alone(&self) -> bool {
        self.links.iter().all(|link| link.hop().is_none())
    }

    /// Whether some link has a carrier, but nobody answers on it.
    pub fn has_silent_link(&self) -> bool {
        self.links.iter().any(|link| link.carrier && link.neighbor.is_none() && link.direct_peer().is_none())
    }

    /// Whether every neighbour has acknowledged all the batches that it was sent.
    pub fn is_settled(&self) -> bool {
        self.links.iter().all(|link| link.neighbor.is_none() || link.connection.is_idle())
    }

    /// What has been sent and dropped.
    pub fn counters(&self) -> &Counters {
        &self.outbox.counters
    }

    /// Sends a datagram at once. It may be lost. After one of `Traffic::Data`, the link is watched closely.
    pub fn send(&mut self, now: Time, port: Port, traffic: Traffic, datagram: Vec<u8>) {
        self.send_covering(now, port, traffic, Coverage::Whole, datagram);
    }

    /// Sends a packet whose last `encrypted` bytes the neighbour itself will decrypt, and so check.
    pub(crate) fn send_to_decrypter(&mut self, now: Time, port: Port, datagram: Vec<u8>, encrypted: usize) {
        let is_head_covered = datagram.len() <= Coverage::HEAD + encrypted;
        let is_worthwhile = datagram.len() > 2 * (Coverage::HEAD + Coverage::TAIL);
        let coverage = if is_head_covered && is_worthwhile { Coverage::Ends } else { Coverage::Whole };
        self.send_covering(now, port, Traffic::Data, coverage, datagram);
    }

    fn send_covering(&mut self, now: Time, port: Port, traffic: Traffic, coverage: Coverage, datagram: Vec<u8>) {
        let Some(link) = self.links.get_mut(port.index()).filter(|link| link.neighbor.is_some()) else { return };
        if traffic == Traffic::Data {
            link.meter.count_packet(now);
            link.connection.liveness.handle_packet_sent(now, link.round_trip());
        }
        link.send_covering(now, traffic, coverage, datagram, &mut self.outbox);
        self.deadline = self.deadline.min(link.deadline());
    }

    /// Sends a control datagram that may wait a moment on a busy link, to share a frame with others.
    pub fn send_bundled(&mut self, now: Time, port: Port, traffic: Traffic, datagram: Vec<u8>) {
        let Some(link) = self.links.get_mut(port.index()).filter(|link| link.neighbor.is_some()) else { return };
        if link.bundler.is_empty() {
            self.fresh.push(port);
        }
        link.bundle(now, traffic, datagram, &mut self.outbox);
    }

    /// Has `compose` write the news for each neighbour that may be sent a batch now. A batch arrives once and in order.
    /// `compose` should stop adding to it at `BATCH_TARGET` bytes.
    pub fn send_batches(&mut self, now: Time, mut compose: impl FnMut(Hop, &mut Vec<u8>)) {
        let keyring = self.keys.as_ref().and_then(|keys| keys.keyring.as_ref());
        let known = keyring.map_or(&[][..], |keyring| keyring.trust.revocations());
        let mut next = LinkBatch { revocations: Vec::new(), news: Vec::new() };
        for link in &mut self.links {
            let hop = link.hop();
            link.connection.flush(now, |batch| {
                let Some(hop) = hop else { return };
                next.revocations = known[link.revocations_sent..].iter().take(REVOCATIONS_A_BATCH).copied().collect();
                link.revocations_sent += next.revocations.len();
                next.news.clear();
                // So whoever reads the news knows every revocation that its writer knew.
                if link.revocations_sent == known.len() {
                    compose(hop, &mut next.news);
                }
                if !next.news.is_empty() || !next.revocations.is_empty() {
                    codec::encode_into(&next, batch);
                }
            });
            link.send_frames(now, &mut self.outbox);
        }
        self.tick = Time::NEVER;
        self.reschedule();
    }

    /// Gives the routing its next turn at once, and lets every neighbour have a batch then, whatever the pace.
    pub fn hurry(&mut self, now: Time) {
        self.links.iter_mut().for_each(|link| link.connection.hurry(now));
        self.schedule_tick(now);
    }

    /// Says goodbye to a neighbour. Both ends get `LinkEvent::Down`, and then meet afresh.
    pub fn hang_up(&mut self, now: Time, port: Port) {
        let Some(link) = self.links.get_mut(port.index()) else { return };
        link.connection.close();
        link.send_frames(now, &mut self.outbox);
        link.start_over(now, &mut self.outbox);
        self.reschedule();
    }

    /// Sets the silence after which the neighbour on an idle link is asked whether it is there.
    pub fn set_keepalive(&mut self, keepalive: Duration) {
        self.keepalive = keepalive;
    }

    /// Hands an IPv6 packet to the local host, with the way that it came if that was recorded.
    pub fn deliver(&mut self, packet: Vec<u8>, trace: Option<Trace>) {
        self.outbox.actions.extend(trace.map(Action::Trace));
        self.outbox.actions.push_back(Action::Deliver(packet));
    }

    /// Counts a packet that was dropped, above this layer or below it.
    pub fn count_drop(&mut self, reason: DropReason) {
        self.outbox.counters.count_drop(reason);
    }

    /// An empty buffer for about this many bytes.
    pub fn buffer(&mut self, size: usize) -> Vec<u8> {
        if !SPARE_SIZES.contains(&size) {
            return Vec::with_capacity(size);
        }
        self.outbox.spare.pop().unwrap_or_else(|| Vec::with_capacity(*SPARE_SIZES.end()))
    }

    /// Takes a buffer back for reuse.
    pub fn recycle(&mut self, mut buffer: Vec<u8>) {
        if self.outbox.spare.len() < MAX_SPARE && SPARE_SIZES.contains(&buffer.capacity()) {
            buffer.clear();
            self.outbox.spare.push(buffer);
        }
    }

    /// In a network with identities.
    pub(crate) fn keyring(&self) -> Option<&Keyring> {
        self.keys.as_ref()?.keyring.as_ref()
    }

    pub(crate) fn keyring_mut(&mut self) -> Option<&mut Keyring> {
        self.keys.as_mut()?.keyring.as_mut()
    }

    /// What a dishonest member can do with the keys of its own link.
    #[cfg(any(test, fuzzing))]
    pub(crate) fn seal(&mut self, port: Port, stamped: Vec<u8>) -> Option<Vec<u8>> {
        self.links[port.index()].guard.as_mut()?.seal(Coverage::Whole, stamped)
    }

    /// What it can make of another listener's cookie.
    #[cfg(test)]
    pub(crate) fn challenge(&self, cookie: crate::wire::Cookie) -> crate::wire::Challenge {
        self.keys.as_ref().unwrap().challenge(cookie)
    }

    /// In the order in which they became known.
    pub fn revocations(&self) -> &[Revocation] {
        self.keyring().map_or(&[], |keyring| keyring.trust.revocations())
    }

    pub(super) fn learn_revocations(&mut self, revocations: &[Revocation]) {
        let Some(keyring) = self.keys.as_mut().and_then(|keys| keys.keyring.as_mut()) else { return };
        let was_revoked = keyring.is_revoked();
        for revocation in revocations {
            keyring.trust.revoke(*revocation).unwrap_or_else(|reason| self.outbox.counters.count_drop(reason));
        }
        if keyring.is_revoked() && !was_revoked {
            tracing::warn!(target: "disco_router::agent", "this node's identity has been revoked; issue it a new one");
        }
    }
}
