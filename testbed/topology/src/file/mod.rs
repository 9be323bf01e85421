//! Reading topology files. A reader for each format fills a `Draft`, which decides names, positions and latencies.

mod attribute;
mod brite;
mod containerlab;
mod datasets;
mod detect;
mod dot;
mod dot_links;
mod dot_tokens;
mod draft;
mod edge_list;
mod fields;
mod flaw;
mod format;
mod gml;
mod graphml;
mod header;
mod json;
mod latency;
mod limits;
mod nodes;
mod options;
mod origin;
mod separator;
mod sndlib;
#[cfg(test)]
mod tests;
mod units;
mod xml;
mod yaml;

use self::{draft::Draft, format::Format};
pub use self::{options::ReadOptions, origin::Origin};
use crate::topology::Topology;

/// An error starts with its line number. `file_name` tells apart the formats whose content is alike.
pub fn parse(text: &str, file_name: &str, options: &ReadOptions) -> Result<(Topology, Origin), String> {
    let read = || {
        let format = options.format.map_or_else(|| Format::detect(text, file_name), Ok)?;
        let mut draft = Draft::new(text, options);
        match format {
            Format::Edges => edge_list::read(text, &mut draft),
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
        }?;
        draft.finish(format)
    };
    read().map_err(|flaw| flaw.located(text))
}
