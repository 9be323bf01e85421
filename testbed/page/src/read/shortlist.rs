//! Which pairs the map holds, when a run has more than a small page can.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::pair::Pair;

const MOST_PAIRS: usize = 2000;
/// Of the worst by first packet, and again of the worst by later packet.
const MOST_WORST: usize = 200;
const MOST_UNDELIVERED: usize = 1000;
/// Over all paths, since those on a ring or a line have thousands of hops each.
const MOST_HOPS: usize = 250_000;

/// The pairs with the highest scores, by score and then by their place in the file, earliest best.
struct Best {
    most: usize,
    pairs: BTreeMap<(u64, std::cmp::Reverse<usize>), Pair>,
}

impl Best {
    fn offer(&mut self, score: u64, place: usize, pair: &Pair) {
        let key = (score, std::cmp::Reverse(place));
        if self.pairs.len() == self.most {
            if self.pairs.first_key_value().is_some_and(|(least, _)| key < *least) {
                return;
            }
            self.pairs.pop_first();
        }
        self.pairs.insert(key, pair.clone());
    }
}

pub(super) struct Shortlist {
    /// The worst by first and by later packet, the undelivered, and a random sample.
    lists: [Best; 4],
    offered: usize,
    rng: Rng,
}

impl Shortlist {
    pub(super) fn new() -> Self {
        let lists =
            [MOST_WORST, MOST_WORST, MOST_UNDELIVERED, MOST_PAIRS].map(|most| Best { most, pairs: BTreeMap::new() });
        Self { lists, offered: 0, rng: Rng::with_seed(1) }
    }

    pub(super) fn offer(&mut self, pair: &Pair) {
        // The bits of positive numbers are in the numbers' order.
        let [first, later] = pair.trips.each_ref().map(|trip| trip.as_ref().map(|trip| trip.stretch.to_bits()));
        let scores = [first, later, (!pair.is_delivered()).then_some(0), Some(self.rng.u64(..))];
        for (list, score) in self.lists.iter_mut().zip(scores) {
            score.inspect(|score| list.offer(*score, self.offered, pair));
        }
        self.offered += 1;
    }

    /// In the file's order. The worst and the undelivered take turns at the room, and the sample gets what is left.
    pub(super) fn finish(self) -> Vec<Pair> {
        let mut candidates = Vec::new();
        for (is_sample, list) in [false, false, false, true].into_iter().zip(self.lists) {
            let ranked = list.pairs.into_iter().rev().enumerate();
            candidates.extend(ranked.map(|(rank, ((_, place), pair))| ((is_sample, rank), place.0, pair)));
        }
        candidates.sort_by_key(|(turn, ..)| *turn);
        let (mut chosen, mut hops) = (BTreeMap::new(), 0);
        for (_, place, pair) in candidates {
            if chosen.len() == MOST_PAIRS || hops > MOST_HOPS {
                break;
            }
            chosen.entry(place).or_insert_with(|| {
                hops += pair.trips.iter().flatten().map(|trip| trip.path.len()).sum::<usize>();
                pair
            });
        }
        chosen.into_values().collect()
    }
}
