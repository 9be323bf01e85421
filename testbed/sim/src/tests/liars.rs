//! What one member can say to everybody, in a secure network. Chaos has it say all of that at once.

use std::collections::BTreeMap;

use disco_router::{
    NodeId,
    identity::Date,
    inspect::{Address, DropReason, Route},
    unstable::{Liar, Lie},
};
use disco_topology::{Index, NodeAction};

use super::*;

const SEED: u64 = 1;
const LIAR: Index = 0;
const SECOND: Duration = Duration::from_secs(1);

fn setup() -> Setup {
    Setup::of(Scheme { secure: true, ..Scheme::of(Protocol::Disco) }).unwrap()
}

fn converged() -> Simulation {
    converged_with("gnm24", SEED, &setup(), (0.0, 0.0))
}

fn snapshot(network: &Simulation, node: Index) -> Snapshot {
    network.router(node).unwrap().tables()
}

/// An honest node that is no landmark.
fn victim(network: &Simulation) -> (Index, NodeId) {
    let node = (LIAR + 1..).find(|node| !snapshot(network, *node).landmark).unwrap();
    (node, network.world().topology().ids[node])
}

fn tell(network: &mut Simulation, liar: &mut Liar, lie: Lie) {
    let (_, victim) = victim(network);
    network.meddle(LIAR, |router, now| liar.tell(now, router, lie, victim));
}

fn dropped(network: &Simulation, reason: DropReason) -> u64 {
    network.snapshots().iter().flatten().filter_map(|node| node.counters.dropped.get(&reason)).sum()
}

/// Tells one honest node of each part of the network. The others must hear it from there.
pub(super) fn revoke(network: &mut Simulation, seed: u64, liar: Index) {
    let revocation = Setup::authority(seed).revoke(network.world().topology().ids[liar], Date(0));
    for part in without(network, liar).graph().components() {
        if part[0] != liar {
            network.meddle(part[0], |router, now| router.change_links(now, |links| links.revoke(now, &[revocation])));
        }
    }
}

/// The world as it would be if that node had never been there.
pub(super) fn without(network: &Simulation, liar: Index) -> World {
    let name = network.world().topology().names[liar].clone();
    network.world().after(&[Change::Node(NodeAction::Stop, name, Vec::new(), Reshape::default())]).unwrap()
}

/// The honest nodes' tables, once they have passed the audit for a network without the liar.
fn audited_without_the_liar(network: &Simulation) -> Vec<Option<Snapshot>> {
    let mut snapshots = network.snapshots();
    snapshots[LIAR] = None;
    assert_eq!(audit(without(network, LIAR).graph(), &network.world().topology().names, &snapshots), Ok(()));
    snapshots
}

/// A node's estimate, whether it is a landmark, its routes and its group.
type Decisions = (Option<u64>, bool, Vec<Route>, BTreeMap<NodeId, Address>);

fn decisions(nodes: Vec<Option<Snapshot>>) -> Vec<Decisions> {
    nodes.into_iter().flatten().map(|node| (node.estimate, node.landmark, node.routes, node.group)).collect()
}

fn decisions_without_the_liar(network: &Simulation) -> Vec<Decisions> {
    let mut never_there = Simulation::new(without(network, LIAR), SEED, setup());
    never_there.converge(PATIENCE).unwrap();
    decisions(never_there.snapshots())
}

#[test]
fn what_only_another_could_sign_is_refused_and_changes_no_table() {
    let mut network = converged();
    let tables = |network: &Simulation| {
        let nodes = network.snapshots().into_iter().flatten();
        Vec::from_iter(nodes.map(|node| (node.routes, node.group, node.database, node.overlay)))
    };
    let before = tables(&network);
    for lie in
        [Lie::FalseLandmark, Lie::InventedLandmarks, Lie::FalseResignations, Lie::Impersonation, Lie::FalseRecords]
    {
        let refusals = dropped(&network, DropReason::Impostor);
        tell(&mut network, &mut Liar::new(SEED), lie);
        network.run_for(3 * SECOND);
        assert!(dropped(&network, DropReason::Impostor) > refusals, "{lie:?}");
        assert!(tables(&network) == before, "{lie:?}: {:?}", network.verify());
    }
}

#[test]
fn a_term_that_is_over_is_disowned_when_somebody_offers_it_again() {
    // Some landmarks resign when the network grows.
    let (mut network, mut liar) = (converged_with("gnm8", SEED, &setup(), (0.0, 0.0)), Liar::new(SEED));
    liar.watch(network.router(LIAR).unwrap());
    let were_landmarks = Vec::from_iter((1..8).filter(|node| snapshot(&network, *node).landmark));
    play(&mut network, SEED, &["action = 'node add'; pick = 24"]);
    let resigned = Vec::from_iter(were_landmarks.into_iter().filter(|node| !snapshot(&network, *node).landmark));
    network.apply(&Vec::from_iter(restarts(&network))).unwrap();
    network.converge(PATIENCE).unwrap();
    assert!(!resigned.is_empty());

    let ids = Vec::from_iter(resigned.iter().map(|node| network.world().topology().ids[*node]));
    let is_believed = |network: &Simulation| {
        let routes = network.snapshots().into_iter().flatten().flat_map(|node| node.routes);
        routes.filter(|route| route.landmark).any(|route| ids.contains(&route.destination))
    };
    tell(&mut network, &mut liar, Lie::EndedTerms);
    network.run_for(SECOND / 20);
    assert!(is_believed(&network), "the terms are truly signed");
    network.run_for(2 * SECOND);
    assert!(!is_believed(&network));
    tell(&mut network, &mut liar, Lie::EndedTerms);
    assert!(!network.run_until(2 * SECOND, is_believed));
}

/// After these changes, nobody remembers any resignation.
fn restarts(network: &Simulation) -> impl Iterator<Item = Change> {
    let change = |name: &String, action| Change::Node(action, name.clone(), Vec::new(), Reshape::default());
    network
        .world()
        .topology()
        .names
        .iter()
        .flat_map(move |name| [NodeAction::Stop, NodeAction::Start].map(|action| change(name, action)))
}

#[test]
fn a_full_sketch_gives_the_largest_n_until_the_liar_is_revoked() {
    let mut network = converged();
    let mut liar = Liar::new(SEED);
    for _ in 0..10 {
        tell(&mut network, &mut liar, Lie::FullSketch);
        network.run_for(3 * SECOND);
    }
    assert_eq!(snapshot(&network, victim(&network).0).estimate, Some(Options::default().max_nodes));
    revoke(&mut network, SEED, LIAR);
    network.run_for(60 * SECOND);
    assert!(decisions(audited_without_the_liar(&network)) == decisions_without_the_liar(&network));
}

#[test]
fn a_signature_proves_only_what_it_was_made_for() {
    let mut network = converged();
    let before = decisions(network.snapshots());
    tell(&mut network, &mut Liar::new(SEED), Lie::ReusedSignatures);
    network.run_for(3 * SECOND);
    // A refused offer withdraws the liar's true one, so the landmarks stay, but the routes to them need not.
    let landmarks =
        |node: &Snapshot| node.routes.iter().filter(|route| route.landmark).count() + usize::from(node.landmark);
    let count = before.iter().filter(|(_, is_landmark, ..)| *is_landmark).count();
    assert!(network.snapshots().iter().flatten().all(|node| landmarks(node) == count));
    assert_eq!(dropped(&network, DropReason::Forged) as usize, 2 * count * network.graph().neighbors(LIAR).len());
}

#[test]
fn landmarks_that_a_false_first_estimate_gave_are_drawn_again() {
    let mut network = Simulation::new(World::new(Topology::load("gnm48", SEED).unwrap()), SEED, setup());
    network.run_for(SECOND);
    tell(&mut network, &mut Liar::new(SEED), Lie::LargerSketch);
    network.run_for(10 * SECOND);
    let never_there = decisions_without_the_liar(&network);
    let misled = decisions(network.snapshots()).split_off(1);
    assert!(misled[0].0 < never_there[0].0.map(|n| 2 * n), "a change of n by a factor of 2 would mend it by itself");
    assert!(misled.iter().zip(&never_there).any(|(misled, rightful)| misled.1 != rightful.1));
    revoke(&mut network, SEED, LIAR);
    network.run_for(60 * SECOND);
    assert!(decisions(audited_without_the_liar(&network)) == never_there);
}

#[test]
fn a_liar_that_brings_its_own_revocation_has_no_say_in_the_new_count() {
    let mut network = converged();
    let revocation = Setup::authority(SEED).revoke(network.world().topology().ids[LIAR], Date(0));
    network.meddle(LIAR, |router, now| router.links.revoke(now, &[revocation]));
    tell(&mut network, &mut Liar::new(SEED), Lie::FullSketch);
    let is_misled = |network: &Simulation| (1..24).any(|node| snapshot(network, node).estimate > Some(100));
    assert!(!network.run_until(10 * SECOND, is_misled) && dropped(&network, DropReason::Revoked) > 0);
}

#[test]
fn a_route_that_loops_ends_after_a_few_times_the_longest_true_one_whatever_n_is_said_to_be() {
    let (mut network, mut liar) = (converged(), Liar::new(SEED));
    tell(&mut network, &mut liar, Lie::FullSketch);
    network.run_for(20 * SECOND);
    tell(&mut network, &mut liar, Lie::Loop);
    network.run_for(5 * SECOND);
    let sent = |node: &Snapshot| node.counters.sent.get(&Traffic::Data).map_or(0, |sent| sent.messages);
    // Its route is so long that it goes in two pieces.
    let crossings = network.snapshots().iter().flatten().map(sent).sum::<u64>() / 2;
    assert!((64..120).contains(&crossings), "{crossings}");
    assert_eq!(dropped(&network, DropReason::HopLimit), 1);
}

#[test]
fn a_huge_cost_does_not_keep_a_handshake_from_being_tried_again() {
    let mut network = converged();
    tell(&mut network, &mut Liar::new(SEED), Lie::HugeCost);
    network.run_for(5 * SECOND);
    let is_misled = |node: &Index| snapshot(&network, *node).routes.iter().any(|route| route.cost.0 > 1 << 50);
    let source = (1..24).rev().find(is_misled).unwrap();
    let (target, _) = network.graph().neighbors(source).find(|(peer, _)| *peer != LIAR).unwrap();

    // The first try is lost, too briefly for the link to be given up.
    let set_loss = |network: &mut Simulation, percent| {
        let ends = [source, target].map(|node| network.world().topology().names[node].clone());
        network.apply(&[Change::Link(
            LinkAction::Set,
            ends,
            Reshape { loss_percent: Some(percent), ..Reshape::default() },
        )])
    };
    set_loss(&mut network, 100.0).unwrap();
    network.echo(source, target, 0, 0);
    set_loss(&mut network, 0.0).unwrap();
    let is_open = |network: &Simulation| network.flow(source, target).unwrap().established;
    assert!(!network.run_until(2 * SECOND, is_open) && network.run_until(2 * SECOND, is_open));
}

#[test]
fn invented_nodes_reach_only_the_vicinities_that_the_liar_is_in() {
    let mut network = converged();
    let (liar, ids) = (network.world().topology().ids[LIAR], network.world().topology().ids.clone());
    let reach = |node: &Snapshot| node.routes.iter().filter(|route| route.vicinity).map(|route| route.cost).max();
    let is_far =
        |node: &Snapshot| node.routes.iter().all(|route| route.destination != liar || Some(route.cost) > reach(node));
    let far = Vec::from_iter((1..24).filter(|node| is_far(&snapshot(&network, *node))));
    tell(&mut network, &mut Liar::new(SEED), Lie::InventedNodes);
    network.run_for(3 * SECOND);
    let is_fooled = |node: Index| snapshot(&network, node).routes.iter().any(|route| !ids.contains(&route.destination));
    assert!((1..24).any(is_fooled) && !far.is_empty() && !far.into_iter().any(is_fooled));
}
