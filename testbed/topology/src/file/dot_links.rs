//! The links of a DOT graph. In a strict graph, or with the same `key`, a later statement changes an earlier link.

use std::{
    borrow::Cow,
    collections::{BTreeMap, HashMap, hash_map::Entry},
    rc::Rc,
};

use super::{attribute::Attribute, draft::Draft, flaw::Read, limits};

pub(super) type Attributes<'a> = BTreeMap<Cow<'a, str>, Attribute<'a>>;

type Id<'a> = Cow<'a, str>;

/// A link that may still change.
struct Open<'a> {
    ends: [Id<'a>; 2],
    at: usize,
    /// The defaults when it was made, and then what each statement said.
    layers: Vec<Rc<Attributes<'a>>>,
}

#[derive(Default)]
pub(super) struct Links<'a> {
    strict: bool,
    pub directed: bool,
    implied: usize,
    open: Vec<Open<'a>>,
    /// Positions in `open`, by ends and key.
    known: HashMap<([Id<'a>; 2], Option<Id<'a>>), usize>,
}

impl<'a> Links<'a> {
    pub(super) fn new(strict: bool, directed: bool) -> Self {
        Self { strict, directed, ..Self::default() }
    }

    /// Counts links that are not written out one by one.
    pub(super) fn imply(&mut self, count: usize, at: usize) -> Read {
        self.implied += count;
        limits::IMPLIED_LINKS.check(self.implied, at)
    }

    /// Links each group of nodes with the next. `layers` are the defaults, and the statement's own attributes.
    pub(super) fn add(
        &mut self,
        groups: &[Vec<Id<'a>>],
        at: usize,
        layers: [Rc<Attributes<'a>>; 2],
        draft: &mut Draft,
    ) -> Read {
        let key = layers[1].get("key").filter(|_| !self.strict).map(|key| key.value.clone());
        let final_attributes = (!self.strict && key.is_none()).then(|| flatten(&layers));
        for pair in groups.windows(2) {
            self.imply((pair[0].len() * pair[1].len()).saturating_sub(pair[0].len() + pair[1].len()), at)?;
            for (a, b) in pair[0].iter().flat_map(|a| pair[1].iter().map(move |b| (a, b))) {
                if let Some(attributes) = &final_attributes {
                    draft.link([a, b], at, attributes)?;
                    continue;
                }
                let ends = if self.directed || a <= b { [a, b] } else { [b, a] };
                match self.known.entry((ends.map(Id::clone), key.clone())) {
                    Entry::Occupied(entry) => self.open[*entry.get()].layers.push(layers[1].clone()),
                    Entry::Vacant(entry) => {
                        entry.insert(self.open.len());
                        self.open.push(Open { ends: [a.clone(), b.clone()], at, layers: layers.to_vec() });
                    }
                }
            }
        }
        Ok(())
    }

    pub(super) fn finish(self, draft: &mut Draft) -> Read {
        self.open.iter().try_for_each(|Open { ends: [a, b], at, layers }| draft.link([a, b], *at, &flatten(layers)))
    }
}

fn flatten<'a>(layers: &[Rc<Attributes<'a>>]) -> Vec<Attribute<'a>> {
    let mut merged = Attributes::new();
    layers.iter().for_each(|layer| merged.extend(Attributes::clone(layer)));
    merged.into_values().collect()
}
