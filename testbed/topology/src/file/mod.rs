//! Reading topology files. A reader for each format fills a `Draft`, which decides names, positions, latencies and shapes.

mod attribute;
mod brite;
mod containerlab;
mod counted;
mod datasets;
mod detect;
mod directions;
mod dot;
mod dot_links;
mod dot_tokens;
mod draft;
mod flaw;
mod foreign;
mod format;
mod gexf;
mod gml;
mod graphml;
mod ids;
mod json;
mod latency;
mod limits;
mod matrix;
mod nodes;
mod options;
mod origin;
mod pajek;
mod separators;
mod shape_key;
mod shaping;
mod simulators;
mod sndlib;
mod table;
#[cfg(test)]
mod tests;
mod units;
mod xml;
mod yaml;

use self::{draft::Draft, flaw::Flaw, table::Table};
pub(crate) use self::{flaw::quoted, format::Format, separators::Separators, units::RateUnit};
pub use self::{options::ReadOptions, origin::Origin};
use crate::{Topo, Topology};

/// An error starts with its line number. `file_name` tells apart the formats whose content is alike.
pub fn parse(text: &str, file_name: &str, options: &ReadOptions) -> Result<(Topology, Origin), String> {
    read(text, file_name, options).map(|(topo, origin)| (topo.topology, origin))
}

/// The same, with what the file says besides its graph.
pub(crate) fn read(text: &str, file_name: &str, options: &ReadOptions) -> Result<(Topo, Origin), String> {
    let read = || {
        let format = options.format.map_or_else(|| Format::detect(text, file_name, options), Ok)?;
        let mut draft = Draft::new(text, format, options);
        match format {
            Format::Edges => Table::of(text).read(0, &mut draft).map(drop),
            Format::AsRel => datasets::as_rel(text, &mut draft),
            Format::Konect => datasets::konect(text, &mut draft),
            Format::MatrixMarket => datasets::matrix_market(text, &mut draft),
            Format::Snap => datasets::snap(text, &mut draft),
            Format::RocketfuelWeights => datasets::rocketfuel_weights(text, &mut draft),
            Format::RocketfuelCch => datasets::rocketfuel_cch(text, &mut draft),
            Format::Graphml => graphml::read(text, &mut draft),
            Format::Gml => gml::read(text, &mut draft),
            Format::Json => json::read(text, &mut draft),
            Format::Dot => dot::read(text, &mut draft),
            Format::Brite => brite::read(text, &mut draft),
            Format::Sndlib => sndlib::read(text, &mut draft),
            Format::Containerlab => containerlab::read(text, &mut draft),
            Format::Matrix => matrix::read(text, &mut draft),
            Format::AdjacencyList => simulators::adjacency_list(text, &mut draft),
            Format::Counted => counted::plain(text, &mut draft),
            Format::Inet => counted::inet(text, &mut draft),
            Format::Hpcc => counted::hpcc(text, &mut draft),
            Format::Minindn => simulators::minindn(text, &mut draft),
            Format::Ndnsim => simulators::ndnsim(text, &mut draft),
            Format::Repetita => simulators::repetita(text, &mut draft),
            Format::SndlibNative => simulators::sndlib_native(text, &mut draft),
            Format::Pajek => pajek::read(text, &mut draft),
            Format::Gexf => gexf::read(text, &mut draft),
            Format::Timeline | Format::Constellation | Format::Ns2 | Format::Bonnmotion => {
                Err(Flaw::new(0, "this format is for a network that moves, and holds more than one graph"))
            }
        }?;
        draft.finish()
    };
    let explained = |flaw| foreign::explain(&detect::head(text)).filter(|_| options.format.is_none()).unwrap_or(flaw);
    read().map_err(|flaw| explained(flaw).located(text))
}
