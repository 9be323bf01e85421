//! The options that say how to read a file.

use disco_router::Cost;

use super::{format::Format, units::Unit};
use crate::link::latency_from_ms;

const HEADING: &str = "Reading a file";

/// How to read a file.
#[derive(Debug, Clone, Default, PartialEq, clap::Args)]
pub struct ReadOptions {
    /// The format of the file that is read [default: told from its content]
    #[arg(long, help_heading = HEADING, value_enum, ignore_case = true)]
    pub(crate) format: Option<Format>,
    /// The two columns, or keys, that hold a link's ends: their names, or numbers from 1 [default: told from the table]
    #[arg(long, help_heading = HEADING, value_name = "FROM,TO", value_parser = two_columns)]
    pub(super) columns: Option<[String; 2]>,
    /// The attribute or column that holds a link's latency or length: its name, a column's number, or `none`
    #[arg(long, help_heading = HEADING, value_name = "NAME")]
    pub(super) latency_attr: Option<String>,
    /// The unit of that attribute's bare numbers [default: the one in its name, else ms or km]
    #[arg(long, help_heading = HEADING, value_enum, value_name = "UNIT", ignore_case = true)]
    pub(super) latency_unit: Option<Unit>,
    /// The latency of a link that has neither a latency, a length nor coordinates [default: 10]
    #[arg(long, help_heading = HEADING, value_name = "MS", value_parser = milliseconds, allow_negative_numbers = true)]
    pub(crate) default_latency: Option<Cost>,
    /// What a node's `x` and `y`, or its `pos`, stand for [default: depends on the format]
    #[arg(long, help_heading = HEADING, value_enum, value_name = "AXES")]
    pub(super) xy: Option<Axes>,
    /// Take the file's rates, losses, jitters and unequal directions too, and not only its latencies
    #[arg(long, help_heading = HEADING)]
    pub(super) shapes: bool,
    /// Shapes come only from the keys that `topo export` writes. Python's graphs have many others, for other purposes.
    #[arg(long, hide = true, requires = "shapes")]
    pub(super) own_keys: bool,
    /// The radio range of a movement file: two nodes have a link while they are at most this far apart
    #[arg(long, help_heading = HEADING, value_name = "METRES", value_parser = metres, allow_negative_numbers = true)]
    pub(crate) range: Option<f64>,
    /// In a network that moves, links that go down keep their carrier, so that no router is told
    #[arg(long, help_heading = HEADING)]
    pub(crate) silent: bool,
    /// Reading stops at more nodes than this, when the graph is for a lab.
    #[arg(skip)]
    pub lab_nodes: Option<usize>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Axes {
    /// A drawing, which gives no latencies
    #[default]
    Plane,
    /// Longitude, then latitude
    LonLat,
    /// Latitude, then longitude
    LatLon,
}

impl ReadOptions {
    /// As if `--shapes` had been given.
    pub fn with_shapes(self) -> Self {
        Self { shapes: true, ..self }
    }

    /// Whether the user has given any that a preset has no use for.
    pub(crate) fn are_given(&self) -> bool {
        *self != Self { lab_nodes: self.lab_nodes, shapes: self.shapes, ..Self::default() }
    }

    /// Whether the user has given any that is only for a graph that stands still.
    pub(crate) fn are_for_a_graph(&self) -> bool {
        self.columns.is_some() || self.latency_attr.is_some() || self.latency_unit.is_some() || self.xy.is_some()
    }
}

fn two_columns(text: &str) -> Result<[String; 2], &'static str> {
    let names: Vec<String> = text.split(',').map(|name| name.trim().into()).collect();
    names
        .try_into()
        .ok()
        .filter(|names: &[String; 2]| !names.contains(&String::new()))
        .ok_or("expected two, as in source,target or 1,3")
}

fn milliseconds(text: &str) -> Result<Cost, String> {
    latency_from_ms(text.parse().map_err(|_| "expected a number of milliseconds")?)
}

fn metres(text: &str) -> Result<f64, &'static str> {
    let metres = text.trim_end_matches('m').parse().ok();
    metres.filter(|metres| *metres > 0.0 && *metres <= 1e9).ok_or("expected a positive number of metres, such as 250")
}
