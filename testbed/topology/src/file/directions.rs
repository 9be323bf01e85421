//! Making one link, with its two directions, of all that a file lists between two nodes.

use std::cmp::Reverse;

use crate::{Duplex, Shape};

/// A link as the file has it.
pub(super) struct Listed {
    /// Its position in the topology.
    pub link: usize,
    /// Which end of that link is its source.
    pub side: usize,
    pub there: Shape,
    /// `None` if the file may list the way back by itself.
    pub back: Option<Shape>,
}

pub(super) struct Merged {
    pub links: Vec<Duplex>,
    /// How many stand for several parallel ones that have rates.
    with_lost_capacity: usize,
}

/// Of parallel links, each direction takes the shortest that passes frames, and of those the fastest.
pub(super) fn merge(links: usize, listed: Vec<Listed>) -> Merged {
    let (mut ways, mut loses_capacity) = (vec![[None::<Shape>; 2]; links], vec![false; links]);
    for Listed { link, side, there, back } in listed {
        for (side, shape) in [(side, there)].into_iter().chain(back.map(|back| (1 - side, back))) {
            let known = ways[link][side];
            loses_capacity[link] |= known.is_some_and(|known| known.rate.or(shape.rate).is_some());
            let rank = |shape: &Shape| (shape.is_silent(), shape.latency, Reverse(shape.rate.unwrap_or(u64::MAX)));
            ways[link][side] = known.into_iter().chain([shape]).min_by_key(rank);
        }
    }
    let duplex =
        |[there, back]: [Option<Shape>; 2]| Duplex([there.or(back), back.or(there)].map(Option::unwrap_or_default));
    let with_lost_capacity = loses_capacity.into_iter().filter(|loses| *loses).count();
    Merged { links: ways.into_iter().map(duplex).collect(), with_lost_capacity }
}

impl Merged {
    /// Such as `a rate on 2 links, loss on 1 link`.
    fn in_words(&self) -> Option<String> {
        let count = |has: &dyn Fn(&Duplex) -> bool| self.links.iter().filter(|link| has(link)).count();
        let counts = [
            ("a rate", count(&|link| link.any(|shape| shape.rate.is_some()))),
            ("loss", count(&|link| link.any(|shape| shape.loss > 0.0))),
            ("jitter", count(&|link| link.any(|shape| shape.jitter.0 > 0))),
            ("unequal directions", count(&|link| !link.is_symmetric())),
        ];
        let found = counts.into_iter().filter(|(_, count)| *count > 0);
        let parts = Vec::from_iter(found.map(|(what, count)| format!("{what} on {}", links(count))));
        (!parts.is_empty()).then(|| parts.join(", "))
    }

    /// The note for a run without `--shapes`.
    pub(super) fn left_out(&self, has_flaw: bool) -> Option<String> {
        let unreadable = has_flaw.then(|| "a rate, loss or jitter that cannot be read".into());
        let parts = Vec::from_iter(self.in_words().into_iter().chain(unreadable));
        (!parts.is_empty()).then(|| format!("left out without --shapes: {}", parts.join(", ")))
    }

    /// The notes for a run with it. `readings` are the attributes that were read, each with its unit.
    pub(super) fn applied(&self, readings: &[String]) -> Vec<String> {
        let sources = if readings.is_empty() { String::new() } else { format!(", from {}", readings.join(", ")) };
        let mut notes = Vec::from_iter(self.in_words().map(|what| format!("shapes: {what}{sources}")));
        if self.with_lost_capacity > 0 {
            notes.push(format!("the rates of parallel links are not added up, for {}", links(self.with_lost_capacity)));
        }
        notes
    }
}

fn links(count: usize) -> String {
    format!("{count} link{}", if count == 1 { "" } else { "s" })
}
