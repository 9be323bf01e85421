//! The way that a packet takes, with each node using only its own tables and what the packet carries.

use disco_results::scheme::{Protocol, Shortcuts};
use disco_router::{Cost, inspect::Stage};
use disco_topology::{Index, Search};

use super::{converged::Converged, paths::Paths};

/// The routers list no more nodes than this in a greeting.
const MAX_STOPS: usize = 1024;

#[derive(Debug, Clone)]
pub(crate) struct Walk {
    /// Each node, with the cost so far.
    pub stops: Vec<(Index, Cost)>,
    pub turns: Vec<(u16, Stage)>,
    /// It set out for a resolver beyond its source's vicinity.
    pub landmark_resolver: bool,
}

impl Walk {
    fn from(source: Index) -> Self {
        Self { stops: vec![(source, Cost(0))], turns: Vec::new(), landmark_resolver: false }
    }

    fn at(&self) -> Index {
        self.stops[self.stops.len() - 1].0
    }

    pub(crate) fn cost(&self) -> Cost {
        self.stops[self.stops.len() - 1].1
    }

    fn go(&mut self, stage: Stage, hops: impl IntoIterator<Item = (Index, Cost)>) {
        for (node, cost) in hops {
            if self.turns.last().is_none_or(|(_, last)| *last != stage) {
                self.turns.push((u16::try_from(self.stops.len() - 1).unwrap_or(u16::MAX), stage));
            }
            self.stops.push((node, self.cost() + cost));
        }
    }

    fn reversed(&self) -> Self {
        let stops = self.stops.iter().rev().map(|&(node, cost)| (node, Cost(self.cost().0 - cost.0))).collect();
        Self { stops, turns: vec![(0, Stage::Reversed)], landmark_resolver: false }
    }
}

/// One thread's room for searching.
pub(crate) struct Walker<'a> {
    network: &'a Converged<'a>,
    paths: Paths<'a>,
    ball: Search<'a>,
}

impl<'a> Walker<'a> {
    pub(crate) fn new(network: &'a Converged<'a>) -> Self {
        Self {
            network,
            paths: Paths::new(network.ground.graph, &network.ground.trees),
            ball: Search::new(network.ground.graph),
        }
    }

    pub(crate) fn distance(&mut self, source: Index, target: Index) -> Cost {
        self.paths.distance(source, target)
    }

    /// A flow's first packet, and its later ones.
    pub(crate) fn flow(&mut self, source: Index, target: Index) -> [Walk; 2] {
        let (network, mut first) = (self.network, Walk::from(source));
        if network.ground.scheme.protocol == Protocol::Vrr {
            first.go(Stage::Direct, network.vrr.route(&network.ground, source, target));
        } else if !self.go_direct(&mut first, target) {
            self.by_name(&mut first, target);
            return [first, self.after_greetings(source, target)];
        }
        [first.clone(), first]
    }

    fn by_name(&mut self, walk: &mut Walk, target: Index) {
        let (network, source) = (self.network, walk.at());
        let holds =
            |node| network.ground.scheme.protocol.has_groups() && network.overlay.holds(&network.ground, node, target);
        if network.ground.scheme.protocol.has_groups()
            && !holds(source)
            && let Some(resolver) = network.ground.resolver(source, target, &mut self.ball, &mut self.paths)
        {
            if network.ground.is_landmark(resolver) {
                let rank = network.ground.rank(resolver, self.paths.distance(source, resolver));
                walk.landmark_resolver = rank > network.ground.radius(source, &mut self.ball);
            }
            self.head_for(walk, Stage::Resolver, resolver, target);
        }
        if !holds(walk.at()) {
            self.head_for(walk, Stage::Database, network.ground.owner(target), target);
        } else if let Some(handed) = network.scoped.handed(walk.at(), target) {
            let (resolver, home) = (walk.at(), network.ground.homes[target]);
            if handed.cost < self.paths.distance(resolver, home.root) + home.depth {
                let mut inward = Walk::from(handed.by);
                inward.go(Stage::Handed, self.paths.route(handed.by, resolver));
                let outward = inward.stops.windows(2).rev().map(|hop| (hop[0].0, Cost(hop[1].1.0 - hop[0].1.0)));
                let route = outward.chain(self.paths.route(handed.by, target)).collect();
                self.follow(walk, Stage::Handed, route, target);
            }
        }
        self.by_address(walk, target);
    }

    fn by_address(&mut self, walk: &mut Walk, target: Index) {
        self.head_for(walk, Stage::Landmark, self.network.ground.homes[target].root, target);
        self.follow(walk, Stage::Explicit, self.network.ground.homes.descent(target), target);
    }

    /// The route of later packets from a source that has none in its table.
    fn after_greetings(&mut self, source: Index, target: Index) -> Walk {
        let (scheme, mut ours) = (self.network.ground.scheme, Walk::from(source));
        self.by_address(&mut ours, target);
        if scheme.protocol == Protocol::S4 {
            return ours;
        }
        let compare = matches!(
            scheme.shortcuts,
            Shortcuts::ShorterDirection | Shortcuts::NoPathKnowledge | Shortcuts::PathKnowledge
        );
        let mut theirs = Walk::from(target);
        let direct = self.go_direct(&mut theirs, source);
        if compare {
            self.by_address(&mut theirs, source);
        }
        if matches!(scheme.shortcuts, Shortcuts::UpDownStream | Shortcuts::PathKnowledge) {
            let shortest = self.paths.distance(source, target);
            let mut up_and_down = |walk: Walk| (0..2).fold(walk, |walk, _| self.back_along(&walk, shortest));
            ours = Walk { turns: vec![(0, Stage::Reversed)], ..up_and_down(ours) };
            if compare {
                theirs = up_and_down(theirs);
            }
        }
        if (compare || direct) && theirs.cost() < ours.cost() { theirs.reversed() } else { ours }
    }

    /// Goes back along a walk, each node heading for whichever earlier stop makes the rest of the way shortest.
    fn back_along(&mut self, walk: &Walk, shortest: Cost) -> Walk {
        if walk.stops.len() > MAX_STOPS + 1 {
            return walk.reversed();
        }
        let (network, mut ahead, mut back) = (self.network, &walk.stops[..], Walk::from(walk.at()));
        while let Some(left) =
            Some(ahead.iter().position(|(node, _)| *node == back.at()).unwrap_or(ahead.len())).filter(|left| *left > 0)
        {
            let here = back.at();
            ahead = &ahead[..left];
            // On a shortest path nobody knows better than the next stop, and the others need not be looked at.
            let candidates = if walk.cost() == shortest { left - 1 } else { 0 };
            let radius = network.ground.radius(here, &mut self.ball);
            self.ball.from(here);
            while candidates < left - 1 && self.ball.level() < radius.0 {
                self.ball.advance(|_, _| {});
            }
            let mut leg = |index: usize| {
                let node = ahead[index].0;
                let near = Some(self.ball.label(node))
                    .filter(|&label| label != Search::UNSEEN && network.ground.rank(node, label) <= radius);
                let limit = if network.ground.is_landmark(node) { Search::UNSEEN } else { radius.0 };
                let asked = (index == left - 1 || network.ground.is_landmark(node))
                    .then(|| self.paths.within(here, node, limit))
                    .flatten();
                match asked
                    .filter(|&distance| {
                        network.ground.is_landmark(node) || network.ground.rank(node, distance) <= radius
                    })
                    .or(near)
                {
                    Some(distance) => Some((index, distance, true)),
                    None if index == left - 1 => Some((index, network.ground.graph.edge_to(here, node)?.1.cost, false)),
                    None => None,
                }
            };
            let best =
                (candidates..left).rev().filter_map(&mut leg).min_by_key(|&(index, cost, _)| cost + ahead[index].1);
            // Only where estimates of n differ does a node lack the route that the one before it counted on.
            let (index, cost, routed) = best.unwrap_or((left - 1, Cost(0), true));
            let hop = if routed { self.paths.route(here, ahead[index].0)[0] } else { (ahead[index].0, cost) };
            back.go(Stage::Waypoints, [hop]);
            ahead = &ahead[..=index];
        }
        back
    }

    fn head_for(&mut self, walk: &mut Walk, stage: Stage, via: Index, target: Index) {
        if walk.at() != target {
            let route = self.paths.route(walk.at(), via);
            self.follow(walk, stage, route, target);
        }
    }

    /// Stops early at the target, or at a node that takes the packet there.
    fn follow(&mut self, walk: &mut Walk, stage: Stage, route: Vec<(Index, Cost)>, target: Index) {
        let cuts = !matches!(self.network.ground.scheme.shortcuts, Shortcuts::None | Shortcuts::ShorterDirection);
        for hop in route {
            if walk.at() == target || (cuts && walk.stops.len() > 1 && self.go_direct(walk, target)) {
                return;
            }
            walk.go(stage, [hop]);
        }
    }

    /// Returns whether the node that has the packet has a route to the target, and has used it.
    fn go_direct(&mut self, walk: &mut Walk, target: Index) -> bool {
        let known = self.has_route(walk.at(), target);
        if known {
            walk.go(Stage::Direct, self.paths.route(walk.at(), target));
        }
        known
    }

    fn has_route(&mut self, node: Index, target: Index) -> bool {
        let network = self.network;
        let Some(home) = network.ground.homes.get(target).filter(|home| home.root != target) else { return true };
        let radius = match network.ground.scheme.protocol {
            Protocol::S4 => (home.depth, u32::MAX),
            _ => network.ground.radius(node, &mut self.ball),
        };
        // Most nodes of a long path are plainly too far.
        let plausible = network
            .ground
            .trees
            .of(network.ground.graph, home.root)
            .is_none_or(|tree| tree[node] <= radius.0 + home.depth);
        plausible
            && self
                .paths
                .within(node, target, radius.0)
                .is_some_and(|distance| network.ground.rank(target, distance) <= radius)
    }
}
