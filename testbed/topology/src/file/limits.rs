//! What a file may not exceed, so that a small one cannot take all the time, memory or stack.

use super::{
    flaw::{Flaw, Read},
    options::ReadOptions,
};
use crate::link::MAX_NODES;

pub(super) struct Limit {
    most: usize,
    what: &'static str,
    fix: &'static str,
}

const NODES: Limit = Limit { most: MAX_NODES, what: "nodes", fix: "use a part of the graph" };
pub(super) const NESTING: Limit = Limit { most: 100, what: "levels of nesting", fix: "flatten the file" };
/// Defaults are repeated for every node or link.
pub(super) const ATTRIBUTES: Limit = Limit { most: 1000, what: "attributes", fix: "remove some" };
/// In DOT, `{a b c} -- {d e f}` makes nine links.
pub(super) const IMPLIED_LINKS: Limit =
    Limit { most: 5_000_000, what: "links between subgraphs", fix: "list them one by one" };
pub(super) const ALIASED_VALUES: Limit =
    Limit { most: 5_000_000, what: "values behind aliases", fix: "use fewer aliases" };

impl Limit {
    pub(super) fn check(&self, count: usize, at: usize) -> Read {
        let Self { most, what, fix } = self;
        if count > *most {
            return Err(Flaw::new(at, format!("there are more {what} than the limit of {most}; {fix}")));
        }
        Ok(())
    }
}

/// A lab takes far fewer nodes than a file may have.
pub(super) fn check_nodes(count: usize, options: &ReadOptions, at: usize) -> Read {
    if let Some(most) = options.lab_nodes {
        let fix = "no lab here could hold more, so use `disco sim`, more hosts, or a part of the graph";
        Limit { most, what: "nodes", fix }.check(count, at)?;
    }
    NODES.check(count, at)
}

pub(super) fn out_of_memory(at: usize) -> Flaw {
    Flaw::new(at, "there is not enough memory to read this graph; raise `ulimit -v`, or use a part of the graph")
}

/// Running out of memory would end the process, so this asks for the room beforehand. It touches none of it.
pub(super) fn check_room(bytes: usize, at: usize) -> Read {
    let mut room = Vec::<u8>::new();
    let reserved = room.try_reserve_exact(bytes);
    std::hint::black_box(room);
    reserved.map_err(|_| out_of_memory(at))
}
