//! What a file may not exceed, so that a small one cannot take all the time, memory or stack.

use super::flaw::{Flaw, Read};
use crate::link::MAX_NODES;

pub(super) struct Limit {
    most: usize,
    what: &'static str,
    fix: &'static str,
}

pub(super) const NODES: Limit = Limit { most: MAX_NODES, what: "nodes", fix: "use a part of the graph" };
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
