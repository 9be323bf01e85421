//! The network as it really is at each moment, against which pings are judged. The routers may have been told less.

use std::{collections::VecDeque, time::Duration};

use disco_results::probe::Pair;
use disco_router::{Cost, Port};
use disco_topology::{Condition, Edit, Index, Search, World};
use fastrand::Rng;

/// A link's earlier latencies are kept this long, for pings whose paths have yet to be reported.
const MEMORY: Duration = Duration::from_secs(120);

pub(crate) struct Truth {
    /// Its costs follow the latencies exactly.
    world: World,
    /// By link: when its latency changed, and what it was until then.
    earlier: Vec<VecDeque<(Duration, Cost)>>,
    /// Those of two nodes or more. They are worked out when they are first needed after a link has come or gone.
    components: Option<Vec<Vec<Index>>>,
    pub had_unequal_latencies: bool,
}

impl Truth {
    pub(crate) fn new(mut world: World) -> Self {
        world.set_cost_threshold(0.0);
        let had_unequal_latencies =
            (0..world.topology().links.len()).any(|link| world.duplex(link).has_unequal_latencies());
        Self { world, earlier: Vec::new(), components: None, had_unequal_latencies }
    }

    pub(crate) fn world(&self) -> &World {
        &self.world
    }

    pub(crate) fn apply(&mut self, now: Duration, edits: &[Edit]) -> Result<(), String> {
        let touched = self.world.edit(edits)?;
        self.earlier.resize_with(self.world.topology().links.len(), VecDeque::new);
        let passes = |link: Condition| link.has_carrier && !link.shapes.is_silent();
        let mut is_rewired = !touched.replaced(&self.world).is_empty();
        for (link, before) in touched.links() {
            let after = self.world.condition(link);
            is_rewired |= before.is_some_and(passes) != passes(after);
            self.had_unequal_latencies |= after.shapes.has_unequal_latencies();
            if let Some(before) = before.filter(|before| before.shapes.cost() != after.shapes.cost()) {
                let earlier = &mut self.earlier[link];
                earlier.drain(..earlier.partition_point(|(until, _)| *until + MEMORY < now));
                earlier.push_back((now, before.shapes.cost()));
            }
        }
        self.components.take_if(|_| is_rewired);
        Ok(())
    }

    /// `None` if no path joins the two.
    pub(crate) fn pair(&self, [source, target]: [Index; 2]) -> Option<Pair> {
        let shortest = Search::new(self.world.graph()).from(source).distance_to(target)?;
        Some(Pair { source, target, shortest })
    }

    /// Every ordered pair of connected nodes is as likely.
    pub(crate) fn random_pair(&mut self, rng: &mut Rng) -> Option<Pair> {
        let joined = || Vec::from_iter(self.world.graph().components().into_iter().filter(|nodes| nodes.len() > 1));
        let components = self.components.get_or_insert_with(joined);
        let pairs_in = |nodes: &Vec<Index>| nodes.len() * (nodes.len() - 1);
        let mut number = rng.choice(0..components.iter().map(pairs_in).sum())?;
        for nodes in components.iter() {
            if number < pairs_in(nodes) {
                let (row, column) = (number / (nodes.len() - 1), number % (nodes.len() - 1));
                let ends = [nodes[row], nodes[column + usize::from(column >= row)]];
                return self.pair(ends);
            }
            number -= pairs_in(nodes);
        }
        None
    }

    /// The latency of the hops of a request that left at `sent`, each as it was when the request could have come to it.
    /// `None` if those ports do not lead back to the source.
    pub(crate) fn path_latency(&self, sent: Duration, pair: Pair, ports: &[Port]) -> Option<Cost> {
        let (mut links, mut node) = (Vec::new(), pair.target);
        for port in ports.iter().rev() {
            let edge = self.world.graph().edge(node, *port)?;
            links.push(edge.link);
            node = edge.peer;
        }
        let add = |so_far: Cost, link: &usize| so_far + self.latency(*link, sent + Duration::from_micros(so_far.0));
        (node == pair.source).then(|| links.iter().rev().fold(Cost(0), add))
    }

    fn latency(&self, link: usize, at: Duration) -> Cost {
        let then = |earlier: &VecDeque<_>| earlier.get(earlier.partition_point(|(until, _)| *until <= at)).copied();
        self.earlier.get(link).and_then(then).map_or(self.world.duplex(link).cost(), |(_, latency)| latency)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use disco_topology::{Change, LinkAction, Reshape, Topology};

    use super::*;

    #[test]
    fn a_path_has_the_latencies_that_its_request_met() {
        let mut truth = Truth::new(World::new(Topology::from_edges("a b 10\nb c 10")));
        let pair = truth.pair([0, 2]).unwrap();
        let slower = Reshape { latency_ms: Some(30.0), ..Reshape::default() };
        let changes =
            [["a", "b"], ["b", "c"]].map(|ends| Change::Link(LinkAction::Set, ends.map(String::from), slower));
        truth.apply(Duration::from_millis(100), &Edit::each_of(&changes)).unwrap();
        let path = |sent| truth.path_latency(Duration::from_millis(sent), pair, &[Port(0), Port(0)]).unwrap().0 / 1000;
        assert_eq!([0, 95, 100].map(path), [20, 40, 60]);
        assert_eq!(truth.path_latency(Duration::ZERO, pair, &[Port(0)]), None);
    }

    #[test]
    fn random_pairs_are_all_those_that_are_connected_now() {
        let (mut truth, mut rng) = (Truth::new(World::new(Topology::from_edges("a b\nb c\nd e"))), Rng::with_seed(1));
        let mut drawn = |truth: &mut Truth| {
            BTreeSet::from_iter((0..200).map(|_| truth.random_pair(&mut rng).map(|pair| [pair.source, pair.target])))
        };
        assert_eq!(drawn(&mut truth).len(), 8);
        let cut = Change::Link(LinkAction::Down, ["a".into(), "b".into()], Reshape::default());
        truth.apply(Duration::ZERO, &[Edit::Change(cut)]).unwrap();
        assert_eq!(drawn(&mut truth), [[1, 2], [2, 1], [3, 4], [4, 3]].map(Some).into());
    }
}
