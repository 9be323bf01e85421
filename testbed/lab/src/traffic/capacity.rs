//! What each direction of each link could have carried while traffic ran. Its rate may change meanwhile.

use std::{collections::BTreeMap, time::Instant};

use disco_topology::World;

use crate::layout::End;

#[derive(Clone, Copy)]
struct Account {
    /// Until `since`. `None` if it had no rate for some of that time.
    bits: Option<f64>,
    since: Instant,
    rate: Option<u64>,
}

impl Account {
    fn bits_at(self, now: Instant) -> Option<f64> {
        Some(self.bits? + self.rate? as f64 * now.saturating_duration_since(self.since).as_secs_f64())
    }
}

#[derive(Default)]
pub(crate) struct Capacities(BTreeMap<End, Account>);

impl Capacities {
    pub(super) fn starting(world: &World, now: Instant) -> Self {
        let mut capacities = Self::default();
        capacities.follow(world, 0..world.topology().links.len(), now);
        capacities
    }

    /// Takes the rates that these links have from now on.
    pub(crate) fn follow(&mut self, world: &World, links: impl Iterator<Item = usize>, now: Instant) {
        for link in links {
            for (side, shape) in world.condition(link).shapes.0.into_iter().enumerate() {
                let bits = self.0.get(&End::of(link, side)).map_or(Some(0.0), |account| account.bits_at(now));
                self.0.insert(End::of(link, side), Account { bits, since: now, rate: shape.rate });
            }
        }
    }

    /// Of the ends that have had a rate all along.
    pub(super) fn bits_until(&self, now: Instant) -> BTreeMap<End, f64> {
        self.0.iter().filter_map(|(end, account)| Some((*end, account.bits_at(now)?))).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use disco_topology::{Edit, Reshape, Topology};

    use super::*;

    #[test]
    fn each_rate_counts_for_as_long_as_it_held() {
        let (mut world, start) = (World::new(Topology::from_edges("a b")), Instant::now());
        let set_rate = |world: &mut World, ends: [&str; 2], mbit| {
            let reshape = Reshape { rate_mbit: Some(mbit), ..Reshape::default() };
            world.edit(&[Edit::OneWay(ends.map(String::from), reshape)]).unwrap();
        };
        set_rate(&mut world, ["a", "b"], 10.0);
        let mut capacities = Capacities::starting(&world, start);
        set_rate(&mut world, ["a", "b"], 1.0);
        set_rate(&mut world, ["b", "a"], 1.0);
        capacities.follow(&world, 0..1, start + Duration::from_secs(2));
        assert_eq!(capacities.bits_until(start + Duration::from_secs(5)), [(End::of(0, 0), 23e6)].into());
    }
}
