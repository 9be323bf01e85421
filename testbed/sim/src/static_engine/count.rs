//! Counting the nodes' state: for a sample of them, and for those that have the most.

use std::cmp::Reverse;

use disco_results::{
    scheme::Protocol,
    state::{Census, ID_BYTES, IPV4_BYTES, IPV6_BYTES, NodeState},
};
use disco_topology::{Index, Search};
use fastrand::Rng;
use rayon::prelude::*;

use super::converged::Converged;

/// What can be summed up for every node at once.
struct Totals {
    /// The explicit routes of all nodes before each place on the ring.
    route_bytes: Vec<usize>,
    handed_bytes: Vec<usize>,
    clusters: Vec<usize>,
}

impl Converged<'_> {
    pub fn census(&self, count: usize) -> Census {
        let (n, totals) = (self.ground.graph.len(), self.totals());
        let mut nodes = Rng::with_seed(self.ground.seed ^ 0x6e_6f64_6573).choose_multiple(0..n, count.min(n));
        nodes.sort_unstable();
        let room = || (Search::new(self.ground.graph), vec![0; n]);
        let count = |room: &mut _, &node: &Index| {
            let overlay_hops = self.overlay.waves(&self.ground, node).iter().map(Vec::len).collect();
            NodeState { overlay_hops, ..self.count(node, &totals, room) }
        };
        let sample: Vec<NodeState> = nodes.par_iter().with_min_len(16).map_init(room, count).collect();

        // Only a node whose ceiling is above the best count so far can beat it, and those are few.
        let (mut largest, mut room) = (Vec::<NodeState>::new(), room());
        for name in [None, Some(ID_BYTES), Some(IPV4_BYTES), Some(IPV6_BYTES)].into_iter().filter(|_| sample.len() < n)
        {
            let size = |state: &NodeState| name.map_or(state.entries(), |name| state.bytes_for(name));
            let mut best = sample.iter().chain(&largest).map(size).max().unwrap_or(0);
            let ceilings = (0..n).into_par_iter().map(|node| (size(&self.ceiling(node, &totals)), node));
            let mut ceilings: Vec<_> = ceilings.filter(|(ceiling, _)| *ceiling > best).collect();
            ceilings.sort_unstable_by_key(|&ceiling| Reverse(ceiling));
            for (ceiling, node) in ceilings {
                let state = (ceiling > best).then(|| self.count(node, &totals, &mut room));
                if let Some(state) = state.filter(|state| size(state) > best) {
                    best = size(&state);
                    largest.push(state);
                }
            }
        }
        Census { sample, largest, landmarks: self.ground.landmarks.len() }
    }

    fn totals(&self) -> Totals {
        let (n, mut route_bytes) = (self.ground.graph.len(), vec![0]);
        for &node in &self.ground.ring {
            route_bytes.push(route_bytes[route_bytes.len() - 1] + self.own_route_bytes(node).unwrap_or(0));
        }
        let mut handed_bytes = vec![0; n];
        self.scoped.all().for_each(|handed| handed_bytes[handed.resolver] += handed.bytes);
        Totals {
            route_bytes,
            handed_bytes,
            clusters: if self.ground.scheme.protocol == Protocol::S4 { self.clusters() } else { Vec::new() },
        }
    }

    /// An S4 address is only a landmark, which has a route of its own.
    fn own_route_bytes(&self, node: Index) -> Option<usize> {
        self.ground
            .homes
            .get(node)
            .map(|home| if self.ground.scheme.protocol == Protocol::S4 { 0 } else { home.route_bytes() })
    }

    /// The size of each node's cluster, without the landmarks.
    fn clusters(&self) -> Vec<usize> {
        let n = self.ground.graph.len();
        let count = |members: &[Index]| {
            let (mut search, mut sizes) = (Search::new(self.ground.graph), vec![0; n]);
            for &member in members {
                search.from(member);
                while search.level() < self.ground.homes[member].depth {
                    search.advance(|_, _| {});
                    if search.level() <= self.ground.homes[member].depth {
                        search.layer().iter().for_each(|&node| sizes[node] += 1);
                    }
                }
            }
            sizes
        };
        let add = |a: Vec<usize>, b: Vec<usize>| a.iter().zip(b).map(|(a, b)| a + b).collect();
        self.ground.ring.par_chunks(n.div_ceil(4 * rayon::current_num_threads())).map(count).reduce(|| vec![0; n], add)
    }

    /// A node's state if its vicinity had no landmark and its routes used every link.
    fn ceiling(&self, node: Index, totals: &Totals) -> NodeState {
        let (n, protocol, belief, landmark) = (
            self.ground.graph.len(),
            self.ground.scheme.protocol,
            self.ground.beliefs[node],
            self.ground.is_landmark(node),
        );
        let degree = self.ground.graph.edges(node).len();
        let mut state = NodeState { node, landmark, address_bytes: self.own_route_bytes(node), ..NodeState::default() };
        state.landmark_routes = self.ground.landmarks.len() - usize::from(landmark);
        state.estimate = protocol.has_landmarks().then_some(belief.n);
        match protocol {
            Protocol::PathVector => state.path_routes = n - 1,
            Protocol::Vrr => (state.path_routes, state.two_ended) = self.vrr.entries(node, degree),
            Protocol::S4 => state.vicinity_routes = totals.clusters[node],
            _ => (state.vicinity_routes, state.labels) = (belief.vicinity.min(n - 1), degree),
        }
        let (place, bytes) =
            (self.ground.places[node], |from: usize, to: usize| totals.route_bytes[to] - totals.route_bytes[from]);
        if protocol.has_groups() {
            let group = self.ground.span(node, belief.bits);
            state.group_addresses = group.len() - 1;
            state.route_bytes = bytes(group.start, group.end) - bytes(place, place + 1) + totals.handed_bytes[node];
        }
        if let Ok(at) = self.ground.landmarks.binary_search_by_key(&place, |&landmark| self.ground.places[landmark]) {
            // Its share starts after the landmark before it, and may go round the end of the ring.
            let start = self.ground.places
                [self.ground.landmarks[at.checked_sub(1).unwrap_or(self.ground.landmarks.len() - 1)]]
                + 1;
            let parts = if start <= place { [(start, place + 1), (0, 0)] } else { [(start, n), (0, place + 1)] };
            state.database_addresses = parts.iter().map(|(from, to)| to - from).sum();
            state.route_bytes += parts.iter().map(|&(from, to)| bytes(from, to)).sum::<usize>();
        }
        state
    }

    /// `first_hops` is room for the neighbour through which each destination is reached.
    fn count(&self, node: Index, totals: &Totals, (search, first_hops): &mut (Search, Vec<u32>)) -> NodeState {
        let mut state = self.ceiling(node, totals);
        if self.overlay.is_sloppy() {
            let group = &self.ground.ring[self.ground.span(node, self.ground.beliefs[node].bits)];
            for &missing in
                group.iter().filter(|&&member| member != node && !self.overlay.holds(&self.ground, node, member))
            {
                (state.group_addresses, state.route_bytes) =
                    (state.group_addresses - 1, state.route_bytes - self.ground.homes[missing].route_bytes());
            }
        }
        if !self.ground.scheme.protocol.has_vicinities() {
            return state;
        }
        let (graph, radius, mut used) =
            (self.ground.graph, self.ground.radius(node, search), std::collections::HashSet::new());
        search.from(node);
        while search.level() < radius.0 || (search.level() != Search::UNSEEN && used.len() < state.labels) {
            search.advance(|_, _| {});
            let (distance, layer) = (search.level(), std::mem::take(search.layer()));
            for &reached in &layer {
                let (near, landmark) =
                    (self.ground.rank(reached, distance) <= radius, self.ground.is_landmark(reached));
                state.vicinity_routes -= usize::from(near && landmark);
                if used.len() < state.labels {
                    let closer = graph.neighbors(reached).filter(|&(peer, cost)| search.label(peer) + cost == distance);
                    let firsts =
                        closer.map(|(peer, _)| if peer == node { graph.tie_break(reached) } else { first_hops[peer] });
                    first_hops[reached] = firsts.min().unwrap_or(0);
                    used.extend((near || landmark).then_some(first_hops[reached]));
                }
            }
            *search.layer() = layer;
        }
        NodeState { labels: used.len(), ..state }
    }
}
