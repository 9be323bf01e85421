//! What a driver can change of the links, and what becomes of those that are down.

use std::net::SocketAddr;

use super::{
    Endpoints, LinkSettings, Links, SendFailure, Transport, Welcome,
    neighbor::{Link, Origin},
    size::Size,
    timers,
    trouble::Trouble,
};
use crate::{
    Cost, DropReason, Port, Time,
    identity::{Date, Revocation},
};

impl Links {
    /// Adds a link to a fixed address. If there is one already, only its cost and its way of sending change.
    pub fn set_link(&mut self, now: Time, settings: LinkSettings) -> Port {
        let LinkSettings { peer, interface, cost, one_by_one, mtu } = settings;
        let endpoints = Endpoints::to(peer);
        let port = self.ports.get(&endpoints.remote).copied().unwrap_or_else(|| {
            let port = self.add(now, Origin::Given);
            let link = &mut self.links[port.index()];
            link.interface = interface;
            mtu.into_iter().for_each(|mtu| link.size = Size::given(mtu));
            self.set_endpoints(now, port, Some(endpoints));
            port
        });
        self.links[port.index()].one_by_one = one_by_one;
        self.set_cost(now, port, cost);
        port
    }

    /// Adds a link to a peer whose addresses will follow, in `set_addresses`.
    pub fn add_listed(&mut self, now: Time, name: String) -> Port {
        self.add(now, Origin::Listed { name, addresses: Vec::new() })
    }

    /// Takes the addresses that a listed peer's name stands for, or why there are none. After a failure, the old ones
    /// stay in use.
    pub fn set_addresses(&mut self, now: Time, port: Port, found: Result<Vec<SocketAddr>, String>) {
        let Some(link) = self.links.get_mut(port.index()) else { return };
        let Origin::Listed { addresses, .. } = &mut link.origin else { return };
        let new = match found {
            Ok(found) => Vec::from_iter(found.into_iter().map(|address| Endpoints::to(address).remote)),
            Err(cause) => return link.diagnosis.lookup = Trouble::Unresolved(cause),
        };
        // A link that has followed its neighbour to an address that was never listed stays there.
        let is_outdated = |ours: Endpoints| addresses.contains(&ours.remote) && !new.contains(&ours.remote);
        let must_move = link.endpoints.is_none_or(is_outdated);
        *addresses = new;
        if must_move {
            self.try_next_address(now, port);
        }
    }

    /// Without a cost, the link measures it.
    pub fn set_cost(&mut self, now: Time, port: Port, cost: Option<Cost>) {
        if let Some(link) = self.links.get_mut(port.index()) {
            link.set_cost(cost, &mut self.outbox);
            self.schedule_tick(now + timers::TICK);
        }
    }

    /// Says goodbye to the neighbour, and frees the port.
    pub fn remove(&mut self, now: Time, port: Port) {
        let Some(link) = self.links.get_mut(port.index()) else { return };
        link.connection.close();
        link.send_frames(now, &mut self.outbox);
        self.handle_carrier(now, port, false);
        self.set_endpoints(now, port, None);
        self.set_accepted(port, None);
        let link = &mut self.links[port.index()];
        if let Some(peer) = link.direct_peer() {
            self.direct.remove(&peer);
            link.last_silent_change = None;
        }
        (link.origin, link.interface, link.guard) = (Origin::Vacant, None, None);
    }

    /// Says goodbye to every neighbour.
    pub fn remove_all(&mut self, now: Time) {
        self.ports_where(|_| true).into_iter().for_each(|port| self.remove(now, port));
    }

    /// Sets who may become a neighbour unlisted, and removes those who no longer may.
    pub fn set_welcome(&mut self, now: Time, welcome: Welcome) {
        let is_unwelcome = |link: &Link| match link.origin {
            Origin::Discovered => !welcome.interfaces.iter().any(|(name, _)| link.interface.as_ref() == Some(name)),
            Origin::Caller => !welcome.listens,
            _ => false,
        };
        self.ports_where(is_unwelcome).into_iter().for_each(|port| self.remove(now, port));
        self.welcome = welcome;
    }

    /// The links that are tied to an interface.
    pub fn ports_on(&self, interface: &str) -> Vec<Port> {
        self.ports_where(|link| link.interface.as_deref() == Some(interface))
    }

    /// A link has lost or regained its carrier.
    pub fn handle_carrier(&mut self, now: Time, port: Port, up: bool) {
        if let Some(link) = self.links.get_mut(port.index()).filter(|link| link.carrier != up) {
            link.set_carrier(now, up, &mut self.outbox);
            self.schedule_tick(now);
        }
    }

    /// Whether ICMP errors should be passed to `handle_refusal`. Anybody can forge one, so a network with keys waits for
    /// silence instead.
    pub fn heeds_icmp(&self) -> bool {
        self.keys.is_none()
    }

    /// The host at this address has said that no router is listening.
    pub fn handle_refusal(&mut self, now: Time, address: SocketAddr) {
        let Some(link) = self.ports.get(&address).map(|port| &mut self.links[port.index()]) else { return };
        // A firewall may refuse UDP in the host's name, so a link that has another transport waits for silence.
        if link.neighbor.is_some() && !link.fallback.dials {
            link.start_over(now, &mut self.outbox);
        }
        link.note(now, Trouble::Refused);
    }

    /// The host has not taken a datagram.
    pub fn handle_send_failure(&mut self, now: Time, to: Endpoints, failure: SendFailure) {
        let link = self.hearing(to).map(|port| &mut self.links[port.index()]);
        match (link, failure) {
            (Some(link), SendFailure::TooLarge(length)) if link.size.is_probing(to.overhead() + length) => {
                link.size.handle_failure(now);
                return self.reschedule();
            }
            (Some(link), SendFailure::Other(cause)) if to.transport != Transport::Udp => {
                return link.diagnosis.tcp_failure = Some(cause);
            }
            (Some(link), SendFailure::Other(cause)) => link.note(now, Trouble::CannotSend(cause)),
            _ => {}
        }
        self.count_drop(DropReason::SendFailed);
    }

    /// While the driver's clock runs slow, round trips are not measured.
    pub fn set_slowed(&mut self, is_slowed: bool) {
        self.is_slowed = is_slowed;
    }

    /// Corrects the date, by which identities expire.
    pub fn set_date(&mut self, now: Time, date: Date) {
        self.keyring_mut().into_iter().for_each(|keyring| keyring.trust.set_date(now, date));
    }

    /// Refuses these identities from now on, and tells the network.
    pub fn revoke(&mut self, now: Time, revocations: &[Revocation]) {
        if !revocations.is_empty() {
            self.learn_revocations(revocations);
            self.schedule_tick(now + timers::TICK);
        }
    }

    /// Looks after a link that is down.
    pub(super) fn review(&mut self, now: Time, port: Port) {
        let link = &mut self.links[port.index()];
        link.review_at = now + timers::REVIEW;
        link.log_lasting_trouble(now);
        let silence = now.since(link.heard_at);
        if link.is_unlisted() && silence >= timers::UNLISTED_LIFETIME {
            self.remove(now, port);
        } else if !link.is_unlisted() && silence >= timers::REVIEW {
            self.try_elsewhere(now, port);
        }
    }

    /// Tries each of the peer's addresses in turn, and each from two of this host's: the one that the host chooses, and
    /// the one that a stranger last sent to. That stranger may be the peer, at an address that it is not listed under.
    fn try_elsewhere(&mut self, now: Time, port: Port) {
        let Some(ours) = &mut self.links[port.index()].endpoints else { return self.try_next_address(now, port) };
        ours.local = self.sought_at.filter(|local| ours.local.is_none() && local.is_ipv4() == ours.remote.is_ipv4());
        if ours.local.is_none() {
            self.try_next_address(now, port);
        }
    }

    /// A listed peer takes over from a link that it had as a caller, or by discovery.
    fn try_next_address(&mut self, now: Time, port: Port) {
        let link = &self.links[port.index()];
        let Origin::Listed { addresses, .. } = &link.origin else { return };
        let present = addresses.iter().position(|address| link.endpoints.is_some_and(|ours| ours.remote == *address));
        let (earlier, later) = addresses.split_at(present.map_or(0, |place| place + 1));
        let other_link = |address: &SocketAddr| self.ports.get(address).copied().filter(|other| *other != port);
        let is_free =
            |address: &SocketAddr| other_link(address).is_none_or(|other| self.links[other.index()].is_unlisted());
        let next = later.iter().chain(earlier).copied().find(is_free);
        if let Some(other) = next.as_ref().and_then(other_link) {
            self.remove(now, other);
        }
        self.set_endpoints(now, port, next.map(Endpoints::to));
    }

    fn ports_where(&self, holds: impl Fn(&Link) -> bool) -> Vec<Port> {
        self.links.iter().filter(|link| !link.is_vacant() && holds(link)).map(|link| link.port).collect()
    }
}
