use super::*;
use crate::{Topology, milliseconds};

fn link(action: LinkAction, a: &str, b: &str) -> Change {
    Change::Link(action, [a.into(), b.into()], Reshape::default())
}

fn node(action: NodeAction, name: &str, neighbors: &[&str]) -> Change {
    Change::Node(action, name.into(), neighbors.iter().map(|name| (*name).into()).collect(), Reshape::default())
}

#[test]
fn a_stopped_node_loses_carrier_and_a_killed_one_does_not() {
    let world = World::new(Topology::from_edges("a b\nb c"));
    let world = world.after(&[node(NodeAction::Stop, "a", &[]), node(NodeAction::Kill, "c", &[])]).unwrap();
    assert_eq!([0, 1].map(|link| (world.has_carrier(link), world.works(link))), [(false, false), (true, false)]);
    assert_eq!(world.after(&[node(NodeAction::Start, "c", &[])]).unwrap().boot(2), Some(2));
}

#[test]
fn a_node_that_moves_back_gets_its_old_ports() {
    let moves = [node(NodeAction::Move, "a", &["c"]), node(NodeAction::Move, "a", &["b"])];
    let world = World::new(Topology::from_edges("a b\nb c")).after(&moves).unwrap();
    assert_eq!((world.working(), world.topology().links.len()), (Topology::from_edges("a b\nb c"), 3));
}

#[test]
fn impossible_changes_say_why() {
    for (change, expected) in [
        (link(LinkAction::Down, "a", "c"), "no link between a and c"),
        (link(LinkAction::Add, "b", "a"), "already have a link"),
        (node(NodeAction::Move, "a", &["a"]), "two different nodes"),
        (node(NodeAction::Add, "a", &["b"]), "already a node"),
    ] {
        let error = World::new(Topology::from_edges("a b\nb c")).after(&[change]).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn an_impossible_change_undoes_those_before_it() {
    let mut world = World::new(Topology::from_edges("a b\nb c"));
    let changes = [
        reshaped(Reshape { latency_ms: Some(3.0), ..Reshape::default() }),
        node(NodeAction::Add, "d", &["a", "c"]),
        node(NodeAction::Move, "b", &["d"]),
        node(NodeAction::Stop, "c", &[]),
    ];
    let facts = |world: &World| {
        let links = (0..world.links.len()).map(|link| (world.condition(link), world.ports(link)));
        (world.topology.clone(), Vec::from_iter(links), world.nodes.clone())
    };
    let (before, after) = (facts(&world), facts(&world.after(&changes).unwrap()));
    assert!(world.apply(&[&changes[..], &[link(LinkAction::Up, "a", "x")]].concat()).is_err());
    assert_eq!(facts(&world), before);
    assert_eq!(world.apply(&changes).unwrap().replaced(&world), [2, 3]);
    assert_eq!(facts(&world), after);
    for (link, Link { ends, .. }) in world.topology.links.iter().enumerate() {
        assert_eq!(world.graph().edge(ends[1], world.ports(link)[1]).unwrap().link, link);
    }
}

fn reshaped(reshape: Reshape) -> Change {
    Change::Link(LinkAction::Set, ["a".into(), "b".into()], reshape)
}

#[test]
fn a_cost_follows_only_changes_beyond_the_threshold() {
    let mut world = World::new(Topology::from_edges("a b 10"));
    world.set_cost_threshold(0.1);
    let costs = [10.6, 11.0, 11.2, 10.2, 10.0, 10.5].map(|latency| {
        world.apply(&[reshaped(Reshape { latency_ms: Some(latency), ..Reshape::default() })]).unwrap();
        assert_eq!(milliseconds(world.configured_shape(0).latency), latency);
        milliseconds(world.graph().edges(0)[0].cost)
    });
    assert_eq!(costs, [10.0, 10.0, 11.2, 11.2, 10.0, 10.0]);
    assert_eq!(world.set_cost_threshold(0.0).links().count(), 1);
    assert_eq!(milliseconds(world.graph().edges(0)[0].cost), 10.5);
}

#[test]
fn one_direction_changes_alone_and_the_cost_is_half_the_round_trip() {
    let mut world = World::new(Topology::from_edges("a b 10"));
    let back = |reshape| [Edit::OneWay(["b".into(), "a".into()], reshape)];
    world.edit(&back(Reshape { latency_ms: Some(90.0), ..Reshape::default() })).unwrap();
    world.apply(&[reshaped(Reshape { rate_mbit: Some(2.0), ..Reshape::default() })]).unwrap();
    let ways = world.duplex(0).0.map(|shape| (milliseconds(shape.latency), shape.rate));
    assert_eq!(ways, [(10.0, Some(2_000_000)), (90.0, Some(2_000_000))]);
    assert_eq!([0, 1].map(|node| milliseconds(world.graph().edges(node)[0].cost)), [50.0; 2]);
    world.edit(&back(Reshape { loss_percent: Some(100.0), ..Reshape::default() })).unwrap();
    assert!(world.has_carrier(0) && !world.works(0));
}

#[test]
fn a_scale_of_rates_holds_for_later_changes_and_can_be_undone() {
    let mut world = World::new(Topology::from_edges("a b\nb c"));
    let set_rate = |world: &mut World, mbit| {
        world.apply(&[reshaped(Reshape { rate_mbit: Some(mbit), ..Reshape::default() })]).unwrap();
    };
    let facts = |world: &World| (world.condition(0).shapes.0[1].rate, world.condition(0).told.one_by_one);
    set_rate(&mut world, 1000.0);
    assert_eq!(facts(&world), (Some(1_000_000_000), false));
    assert_eq!(world.set_rate_scale(0.01).links().count(), 1);
    set_rate(&mut world, 700.0);
    assert_eq!(facts(&world), (Some(7_000_000), true));
    world.set_rate_scale(1.0);
    assert_eq!(facts(&world), (Some(700_000_000), false));
}

#[test]
fn a_link_that_falls_silent_tells_its_routers_nothing() {
    for loss_before in [0.0, 5.0] {
        let lossy = |percent| Reshape { loss_percent: Some(percent), ..Reshape::default() };
        let world = World::new(Topology::from_edges("a b 10")).after(&[reshaped(lossy(loss_before))]).unwrap();
        let silent = world.after(&[reshaped(Reshape { latency_ms: Some(50.0), ..lossy(100.0) })]).unwrap();
        assert_eq!(silent.condition(0).told, world.condition(0).told);
    }
}

#[test]
fn a_black_hole_stays_one_through_a_restart_and_a_failed_change() {
    let mut world = World::new(Topology::from_edges("a b\nb c"));
    let hole = |name: &str, is_one| Edit::BlackHole(name.into(), is_one);
    assert_eq!(world.edit(&[hole("a", false), hole("b", true)]).unwrap().black_holes(&world), [1]);
    world.apply(&[node(NodeAction::Stop, "b", &[]), node(NodeAction::Start, "b", &[])]).unwrap();
    assert!(world.edit(&[hole("b", false), hole("c", true), hole("x", true)]).is_err());
    assert_eq!([0, 1, 2].map(|node| world.is_black_hole(node)), [false, true, false]);
}
