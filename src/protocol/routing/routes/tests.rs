use super::*;

fn id(bits: u128) -> NodeId {
    NodeId::from_bits(bits)
}

fn offer(routes: &mut Routes, now: u64, port: u32, destination: u128, cost: u64, landmark: bool) {
    let hop = Hop { port: Port(port), neighbor: id(1000 + u128::from(port)), cost: Cost(1) };
    let (destination, cost, path) = (id(destination), Cost(cost), Path::default().then(hop.neighbor));
    let landmark = landmark.then_some(Term::unsigned(7));
    routes
        .handle_offer(
            Time(now),
            hop,
            Offer {
                destination,
                boot: BootTag::default(),
                landmark,
                scope: Scope::VicinityOnly,
                cost,
                path,
                back: Labels::default(),
            },
        )
        .unwrap();
}

fn table(size: usize) -> Routes {
    let mut routes = Routes::new(id(999), 1);
    routes.resize_vicinity(size);
    routes
}

#[test]
fn state_does_not_grow_with_the_degree() {
    let mut routes = table(3);
    for port in 0..200 {
        (1..=50)
            .rev()
            .for_each(|node| offer(&mut routes, 0, port, node, node as u64 + 200 - u64::from(port), node == 40));
    }
    routes.forget_withdrawn(Time(0), routes.version());
    assert_eq!(BTreeSet::from_iter(routes.entries.keys().copied()), [1, 2, 3, 40].map(id).into());
    assert_eq!(routes.log.len(), 4);
    assert!(routes.iter().all(|(_, route)| route.port() == Some(Port(199))));
}

#[test]
fn a_lost_route_is_held_and_then_asked_for() {
    let mut routes = table(3);
    offer(&mut routes, 0, 0, 1, 5, false);
    assert_eq!(routes.handle_withdrawal(Time(0), Port(1), id(1)), Effect::NoLoss);
    assert_eq!(routes.handle_withdrawal(Time(0), Port(0), id(1)), Effect::RouteLost);
    offer(&mut routes, 1, 1, 1, 9, false);
    assert_eq!((routes.get(id(1)), routes.entries[&id(1)].asked), (None, 0));
    routes.handle_timeout(routes.deadline());
    assert_eq!(routes.entries[&id(1)].asked, routes.version());
    offer(&mut routes, 400_000, 1, 1, 9, false);
    assert_eq!(routes.get(id(1)).unwrap().cost, Cost(10));
}

#[test]
fn a_path_through_this_node_is_refused() {
    let mut routes = table(3);
    let hop = Hop { port: Port(0), neighbor: id(2), cost: Cost(1) };
    let path = Path::default().then(id(999)).then(id(2));
    routes
        .handle_offer(
            Time(0),
            hop,
            Offer {
                destination: id(1),
                boot: BootTag::default(),
                landmark: Some(Term::unsigned(7)),
                scope: Scope::VicinityOnly,
                cost: Cost(1),
                path,
                back: Labels::default(),
            },
        )
        .unwrap();
    assert_eq!(routes.get(id(1)), None);
}

#[test]
fn a_distant_landmark_that_resigns_is_dropped() {
    let mut routes = table(1);
    offer(&mut routes, 0, 0, 1, 1, false);
    offer(&mut routes, 0, 0, 2, 50, true);
    assert_eq!(routes.address().unwrap().landmark, id(2));
    offer(&mut routes, 0, 0, 2, 50, false);
    assert_eq!((routes.get(id(2)), routes.address()), (None, None));
}

#[test]
fn a_resignation_counts_on_any_path_and_outlasts_the_hold() {
    let mut routes = table(1);
    offer(&mut routes, 0, 0, 2, 50, true);
    assert_eq!(routes.handle_resignation(Time(0), id(2), Term::unsigned(7)), Effect::RouteLost);
    routes.handle_timeout(routes.deadline());
    routes.forget_withdrawn(Time(9_000_000), routes.version());
    let told = routes.version();
    offer(&mut routes, 9_000_000, 1, 2, 60, true);
    assert_eq!(routes.get(id(2)), None);
    assert!(routes.entries[&id(2)].resignation.as_ref().unwrap().logged > told);
    routes.forget_withdrawn(Time(700_000_000), routes.version());
    assert!(routes.entries.is_empty());
}

#[test]
fn a_resignation_leaves_another_term_alone() {
    let mut routes = table(1);
    offer(&mut routes, 0, 0, 2, 50, true);
    assert_eq!(routes.handle_resignation(Time(0), id(2), Term::unsigned(6)), Effect::NoLoss);
    assert_eq!(routes.landmarks().len(), 1);
}
