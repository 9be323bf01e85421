//! Networks as data: presets, files, timelines, loads, shortest paths, and `World`, which is a topology after faults.

mod duplex;
mod export;
mod file;
mod graph;
mod link;
mod moving;
mod names;
mod position;
mod preset;
mod search;
mod shape;
mod sheet;
pub mod text;
mod topo;
mod topology;
mod traffic;
mod world;

pub use self::{
    duplex::{Duplex, Shapes},
    export::Export,
    file::{Origin, ReadOptions, parse},
    graph::{Edge, Graph},
    link::{Index, Link, latency_from_ms, milliseconds},
    moving::{Motion, Timeline},
    position::Position,
    search::Search,
    shape::{QUEUE, Reshape, Shape},
    topo::{Details, Topo},
    topology::Topology,
    traffic::{Demands, Flow, Load, permutation},
    world::{Change, Condition, Edit, LinkAction, LinkStatus, NodeAction, NodeStatus, Told, Touched, World},
};
