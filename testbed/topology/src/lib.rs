//! Networks as data: presets, files, timelines, shortest paths, and `World`, which is a topology after faults.

mod export;
mod file;
mod graph;
mod link;
mod load;
mod moving;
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
    load::Topo,
    moving::{Motion, Timeline},
    position::Position,
    search::Search,
    shape::{QUEUE, Reshape, Shape},
    topology::Topology,
    world::{Change, Condition, LinkAction, LinkStatus, NodeAction, NodeStatus, Told, Touched, World},
};
