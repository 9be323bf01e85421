//! A connected part of the network, as far as one audit sees it.

use std::collections::{BTreeMap, BTreeSet};

use disco_router::{
    NodeId,
    inspect::{Route, Snapshot},
};
use disco_topology::{Graph, Index};

use crate::outline::{Outline, Tables};

pub(super) struct Component<'a> {
    pub graph: &'a Graph,
    pub names: &'a [String],
    /// Of all its nodes.
    pub outlines: BTreeMap<Index, &'a Outline>,
    /// Of those that are being audited.
    pub tables: Tables<'a>,
    pub index: BTreeMap<NodeId, Index>,
    pub landmarks: BTreeSet<NodeId>,
}

pub(super) fn route_to(snapshot: &Snapshot, destination: NodeId) -> Option<&Route> {
    snapshot.routes.binary_search_by_key(&destination, |route| route.destination).ok().map(|at| &snapshot.routes[at])
}

impl<'a> Component<'a> {
    /// Those with more than one node.
    pub(super) fn all(graph: &'a Graph, names: &'a [String], outlines: &'a [Outline], share: &Tables<'a>) -> Vec<Self> {
        let by_node: BTreeMap<Index, &Outline> = outlines.iter().map(|outline| (outline.node, outline)).collect();
        let component = |nodes: Vec<Index>| {
            let outlines = only(&by_node, &nodes);
            let index = outlines.values().map(|outline| (outline.id, outline.node)).collect();
            let landmarks = outlines.values().filter(|outline| outline.landmark).map(|outline| outline.id).collect();
            Self { graph, names, outlines, tables: only(share, &nodes), index, landmarks }
        };
        graph.components().into_iter().filter(|nodes| nodes.len() > 1).map(component).collect()
    }

    pub(super) fn id(&self, node: Index) -> NodeId {
        self.outlines[&node].id
    }

    pub(super) fn name(&self, id: NodeId) -> String {
        self.index.get(&id).map_or(format!("the absent node {id}"), |&node| self.names[node].clone())
    }

    /// Checks each node that is being audited. An error is a sentence without its subject, which is that node.
    pub(super) fn check_each(&self, mut check: impl FnMut(Index) -> Result<(), String>) -> Result<(), String> {
        self.tables.keys().try_for_each(|&node| self.about(node, check(node)))
    }

    pub(super) fn about(&self, node: Index, outcome: Result<(), String>) -> Result<(), String> {
        outcome.map_err(|error| format!("{} {error}", self.names[node]))
    }
}

fn only<T: Copy>(all: &BTreeMap<Index, T>, nodes: &[Index]) -> BTreeMap<Index, T> {
    nodes.iter().filter_map(|node| Some((*node, *all.get(node)?))).collect()
}
