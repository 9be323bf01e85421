//! Links whose two directions may differ, and the shapes of a whole topology.

use std::time::Duration;

use anyhow::Result;
use disco_router::{Cost, NodeId};
use serde::{Deserialize, Serialize};

use crate::{Index, Link, Shape, Topology, link::scaled};

/// Both directions of a link: from its first end to its second, and back.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Duplex(pub [Shape; 2]);

impl Duplex {
    pub fn both(shape: Shape) -> Self {
        Self([shape; 2])
    }

    /// The direction that leaves this end comes first.
    pub fn seen_from(self, side: usize) -> Self {
        Self([self.0[side], self.0[1 - side]])
    }

    pub(crate) fn map(self, change: impl Fn(Shape) -> Shape) -> Self {
        Self(self.0.map(change))
    }

    pub fn any(&self, holds: impl Fn(&Shape) -> bool) -> bool {
        self.0.iter().any(holds)
    }

    /// Half of its round trip.
    pub fn latency(&self) -> Cost {
        Cost(self.0[0].latency.0.midpoint(self.0[1].latency.0))
    }

    /// What the link counts as in routing and in stretch, in either direction.
    pub fn cost(&self) -> Cost {
        Shape::delay(self.latency()).cost()
    }

    pub fn is_symmetric(&self) -> bool {
        self.0[0] == self.0[1]
    }

    pub fn has_unequal_latencies(&self) -> bool {
        self.0[0].latency != self.0[1].latency
    }

    /// No router can use a link of which one direction loses every frame.
    pub fn is_silent(&self) -> bool {
        self.any(Shape::is_silent)
    }

    pub fn shortest_delay(&self) -> Duration {
        self.0[0].shortest_delay().min(self.0[1].shortest_delay())
    }

    /// Whether one latency says all about it.
    fn is_plain(&self) -> bool {
        self.is_symmetric() && self.0[0].treats_frames_alike()
    }
}

/// Those links of a topology that are more than one latency. They go by the ids of their ends, so they fit any part of it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Shapes(
    /// Sorted, and with the lesser id first.
    Vec<([NodeId; 2], Duplex)>,
);

impl Shapes {
    /// Takes one for each of the topology's links.
    pub(crate) fn along(topology: &Topology, links: impl Iterator<Item = Duplex>) -> Self {
        let shaped = topology.links.iter().zip(links).filter(|(_, duplex)| !duplex.is_plain());
        let keyed = shaped.map(|(link, duplex)| {
            let (key, side) = key_of(topology, link.ends);
            (key, duplex.seen_from(side))
        });
        let mut shapes = Vec::from_iter(keyed);
        shapes.sort_unstable_by_key(|(key, _)| *key);
        Self(shapes)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The link between two nodes, seen from the first. `None` if it is only a latency.
    pub fn between(&self, topology: &Topology, ends: [Index; 2]) -> Option<Duplex> {
        let (key, side) = key_of(topology, ends);
        let place = self.0.binary_search_by_key(&key, |(key, _)| *key).ok()?;
        Some(self.0[place].1.seen_from(side))
    }

    pub fn of(&self, topology: &Topology, link: &Link) -> Duplex {
        self.between(topology, link.ends).unwrap_or(Duplex::both(Shape::delay(link.latency)))
    }

    /// With every latency multiplied by `scale`.
    pub(crate) fn scaled(mut self, scale: f64) -> Result<Self> {
        for shape in self.0.iter_mut().flat_map(|(_, duplex)| &mut duplex.0) {
            shape.latency = scaled(shape.latency, scale)?;
        }
        Ok(self)
    }

    /// Gives each of the topology's links half of its round trip as its latency.
    pub(crate) fn set_latencies(&self, topology: &mut Topology) {
        for link in 0..topology.links.len() {
            topology.links[link].latency = self.of(topology, &topology.links[link]).latency();
        }
    }
}

/// Also returns which of the ends comes first in the key.
fn key_of(topology: &Topology, ends: [Index; 2]) -> ([NodeId; 2], usize) {
    let [a, b] = ends.map(|node| topology.ids[node]);
    if a < b { ([a, b], 0) } else { ([b, a], 1) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_direction_keeps_its_shape_in_any_part_of_the_topology() {
        let topology = Topology::from_edges("a b 1\nb c 2\nc d 3");
        let uneven = Duplex([Shape::delay(Cost(7000)), Shape { rate: Some(5), ..Shape::delay(Cost(90_000)) }]);
        let plain = |latency| Duplex::both(Shape::delay(Cost(latency)));
        let shapes = Shapes::along(&topology, [plain(1000), uneven, plain(3000)].into_iter());
        let mut part = topology.restricted_to(&[3, 2, 1]);
        assert_eq!(shapes.between(&part, [2, 1]), Some(uneven));
        assert_eq!(shapes.between(&part, [1, 2]), Some(uneven.seen_from(1)));
        assert_eq!(shapes.between(&part, [0, 1]), None);
        shapes.scaled(2.0).unwrap().set_latencies(&mut part);
        assert_eq!(Vec::from_iter(part.links.iter().map(|link| link.latency.0)), [97_000, 3000]);
    }
}
