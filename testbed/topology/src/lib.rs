//! Networks as data: presets, files, shortest paths, and `World`, which is a topology after faults.

mod export;
mod file;
mod graph;
mod link;
mod load;
mod names;
mod position;
mod preset;
mod search;
mod shape;
pub mod text;
mod topology;
mod world;

pub use self::{
    export::Export,
    file::{Origin, ReadOptions, parse},
    graph::{Edge, Graph},
    link::{Index, Link, latency_from_ms, milliseconds},
    position::Position,
    search::Search,
    shape::{QUEUE, Reshape, Shape},
    topology::Topology,
    world::{Change, LinkAction, LinkStatus, NodeAction, NodeStatus, World},
};
