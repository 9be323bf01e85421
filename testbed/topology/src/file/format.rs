//! The formats that can be read.

use std::fmt::{self, Display, Formatter};

use clap::ValueEnum;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Format {
    #[value(aliases = ["edgelist", "edge-list", "csv", "tsv", "rocketfuel", "markdown"])]
    Edges,
    #[value(alias = "caida")]
    AsRel,
    Konect,
    #[value(alias = "mtx")]
    MatrixMarket,
    Snap,
    RocketfuelWeights,
    RocketfuelCch,
    Graphml,
    Gml,
    #[value(aliases = ["node-link", "netjson", "miniedit"])]
    Json,
    Dot,
    Brite,
    Sndlib,
    #[value(aliases = ["clab", "yaml"])]
    Containerlab,
    Matrix,
    #[value(alias = "adjlist")]
    AdjacencyList,
    Counted,
    Inet,
    Hpcc,
    #[value(alias = "mini-ndn")]
    Minindn,
    Ndnsim,
    Repetita,
    SndlibNative,
    Pajek,
    Gexf,
    Timeline,
    Constellation,
    #[value(name = "ns2", alias = "ns-2")]
    Ns2,
    Bonnmotion,
}

/// The word that `--format` takes.
impl Display for Format {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| out.write_str(value.get_name()))
    }
}

impl Format {
    /// Whether a link from A to B and one from B to A are the two directions of one link, unless the file says.
    pub(super) fn has_directions(self) -> bool {
        use Format::{Edges, Json, Konect, Matrix, MatrixMarket, Repetita, RocketfuelWeights, Snap};
        matches!(self, Edges | Json | Konect | Matrix | MatrixMarket | Repetita | RocketfuelWeights | Snap)
    }
}
