//! Networks that are set up as real hosts are, and the link layer under a routing that is not Disco.

use std::collections::BTreeSet;

use disco_results::probe::Pair;
use disco_router::{
    Cost, Node, NodeId, Time,
    inspect::{DropReason, Traffic},
    unstable::{Answer, Hop, Key, LinkEvent, Links, Question, Routing},
};
use disco_scenario::{Engine, Healed};
use disco_topology::Index;

use super::*;
use crate::events::{
    Sighting,
    underlay::{End, Hosts, Mishap, Wiring},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Keying {
    Plain,
    SharedKey,
    Identities,
    Both,
}

impl Keying {
    pub(super) fn has_identities(self) -> bool {
        matches!(self, Self::Identities | Self::Both)
    }

    pub(super) fn hosts(self, wiring: Wiring) -> Hosts {
        let key = Key::new(b"sixteen bytes ok").filter(|_| matches!(self, Self::SharedKey | Self::Both));
        Hosts { wiring, key, ..Hosts::default() }
    }

    pub(super) fn setup(self, protocol: Protocol) -> Setup {
        Setup::of(Scheme { secure: self.has_identities(), ..Scheme::of(protocol) }).unwrap()
    }
}

/// With its headers, an echo request with this payload is as large as a packet can be.
pub(super) const LARGEST: [u8; Node::MTU - 48] = [0; _];

/// Pings for some seconds, and returns how many of each second's ten pings have got no reply a second after the last.
pub(super) fn lost_pings(network: &mut Simulation, pairs: &[[Index; 2]], seconds: u16) -> Vec<usize> {
    network.take_sightings();
    (0..).zip(pairs).for_each(|(identifier, ends)| network.plan_pings(*ends, identifier, 10 * seconds));
    network.run_for(Duration::from_secs(u64::from(seconds) + 1));
    let replies = network.take_sightings().into_iter().filter_map(|(.., sighting)| match sighting {
        Sighting::Reply { identifier, sequence } => Some((identifier, sequence)),
        Sighting::Request(_) => None,
    });
    let mut lost = vec![10 * pairs.len(); seconds.into()];
    BTreeSet::from_iter(replies).into_iter().for_each(|(_, sequence)| lost[usize::from(sequence / 10)] -= 1);
    lost
}

/// Every link that works has a neighbour at both ends, and they agree on its cost. No other link has one.
pub(super) fn verify_links<R: Routing + Send>(network: &Simulation<R>) -> Result<(), String> {
    let ids = &network.world().topology().ids;
    let cost = |from: Index, to: Index| -> Option<Cost> { Some(network.router(from)?.links.hop_to(ids[to])?.cost) };
    for (node, router) in network.routers().enumerate().filter_map(|(node, router)| Some((node, router?))) {
        let mut peers = network.graph().neighbors(node).map(|(peer, _)| peer);
        if router.links.ports().filter(|(neighbor, _)| neighbor.is_some()).count() != peers.len() {
            return Err(format!("node {node} has the wrong number of neighbours"));
        }
        if let Some(peer) = peers.find(|peer| cost(node, *peer).is_none() || cost(node, *peer) != cost(*peer, node)) {
            return Err(format!(
                "the link from {node} to {peer} costs {:?} and {:?}",
                cost(node, peer),
                cost(peer, node)
            ));
        }
    }
    Ok(())
}

pub(super) fn verify_without_tables(network: &Simulation) -> Result<(), String> {
    network.verify_settled()?;
    verify_links(network)?;
    network.verify_delivery()
}

/// For networks whose ports and costs are not the graph's, so that their tables cannot be audited.
pub(super) struct JudgedByLinks<'a>(pub &'a mut Simulation, pub Time);

impl Engine for JudgedByLinks<'_> {
    fn world(&self) -> &World {
        self.0.world()
    }

    fn apply(&mut self, changes: &[Change]) -> anyhow::Result<()> {
        self.0.apply(changes)
    }

    fn clock(&self) -> Duration {
        Duration::from_micros(self.0.now().0 - self.1.0)
    }

    fn run_until(&mut self, time: Duration) -> anyhow::Result<()> {
        self.0.run_for(time.saturating_sub(self.clock()) + Duration::from_micros(1));
        Ok(())
    }

    fn outlines(&self) -> anyhow::Result<Option<Vec<Outline>>> {
        Ok(None)
    }

    fn healed(&mut self) -> anyhow::Result<Option<Healed>> {
        let verdict = verify_without_tables(self.0);
        Ok(verdict.is_ok().then(|| Healed { at: self.clock(), mostly_at: None }))
    }

    fn ping(&mut self, number: usize, pair: Pair, sequence: u16) -> anyhow::Result<()> {
        Simulated::new(self.0).ping(number, pair, sequence)
    }

    fn arrivals(&mut self) -> anyhow::Result<Vec<(usize, u16)>> {
        Simulated::new(self.0).arrivals()
    }
}

/// Sends each packet to every neighbour, and passes none on.
#[derive(Default)]
struct OneHop {
    ports: Vec<Port>,
    received: usize,
    losses: usize,
}

/// The version, and a kind that the link layer does not use.
const ONE_HOP: [u8; 2] = [3, 1];

impl Routing for OneHop {
    type Options = ();
    type Tables = [usize; 2];

    fn new(_: NodeId, _: u64, _: u64, (): ()) -> Self {
        Self::default()
    }

    fn handle_link_event(&mut self, _: Time, _: &mut Links, event: LinkEvent) {
        match event {
            LinkEvent::Up(hop) => self.ports.push(hop.port),
            LinkEvent::Down(hop) => self.losses += self.ports.extract_if(.., |port| *port == hop.port).count(),
            _ => {}
        }
    }

    fn handle_datagram(&mut self, _: Time, _: &mut Links, _: Hop, datagram: &[u8]) -> Result<(), DropReason> {
        self.received += usize::from(datagram.len() == ONE_HOP.len() + Node::MTU);
        Ok(())
    }

    fn handle_packet(&mut self, now: Time, links: &mut Links, packet: &[u8]) -> Result<(), DropReason> {
        self.ports.iter().for_each(|port| links.send(now, *port, Traffic::Data, [&ONE_HOP, packet].concat()));
        Ok(())
    }

    fn handle_timeout(&mut self, _: Time, _: &mut Links) {}

    fn deadline(&self) -> Time {
        Time::NEVER
    }

    fn is_settled(&self, _: &Links) -> bool {
        true
    }

    /// The whole packets that it has received, and the neighbours that it has lost.
    fn tables(&self, _: &Links) -> [usize; 2] {
        [self.received, self.losses]
    }

    fn answer(&self, _: &Links, _: Question) -> Answer {
        unreachable!("only an agent asks")
    }
}

/// A caller and a listener. Both send ten of the largest packets a second, for a minute after the caller's mishap.
/// Returns how many of those each has lost, and checks that neither has lost its neighbour.
fn lost_after(mishap: Mishap, keying: Keying) -> ([usize; 2], Simulation<OneHop>) {
    let world = World::new(Topology::load("line2", 1).unwrap());
    let mut network: Simulation<OneHop> =
        Simulation::start(world, 1, keying.setup(Protocol::Disco), |_, _, _| (), keying.hosts(Wiring::Called));
    assert!(network.run_until(Duration::from_secs(1), |network| verify_links(network).is_ok()), "{keying:?}");
    network.run_for(Duration::from_secs(10));
    network.plan(Duration::ZERO, End(0), mishap);
    for sequence in 0..600 {
        [[0, 1], [1, 0]].into_iter().for_each(|ends| network.echo_with(ends, 0, sequence, &LARGEST));
        network.run_for(Duration::from_millis(100));
    }
    let tables = [1, 0].map(|node| network.router(node).unwrap().tables());
    assert_eq!(tables.map(|[_, losses]| losses), [0, 0], "{keying:?}");
    (tables.map(|[received, _]| 600 - received), network)
}

#[test]
fn a_listener_follows_a_caller_through_a_new_nat_binding_with_its_next_datagram() {
    for keying in [Keying::SharedKey, Keying::Identities, Keying::Both] {
        assert_eq!(lost_after(Mishap::Rebind, keying).0, [0, 1], "{keying:?}");
    }
}

#[test]
fn a_path_that_shrinks_loses_large_packets_for_five_seconds_and_is_not_taken_for_a_lossy_one() {
    for (keying, mtu) in [(Keying::SharedKey, 1280), (Keying::Identities, 576), (Keying::Both, 1000)] {
        let (lost, network) = lost_after(Mishap::Mtu(mtu), keying);
        assert!((1..=51).contains(&lost[0]) && lost[1] == 0, "{keying:?}: {lost:?}");
        let links = &network.router(0).unwrap().links;
        assert_eq!(links.status(network.now())[0].mtu, Some(mtu));
        assert_eq!(links.hop(Port(0)).unwrap().cost, network.graph().edges(0)[0].cost);
    }
}
