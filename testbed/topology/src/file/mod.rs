//! Reading topology files. A reader for each format fills a `Draft`, which decides names, positions and latencies.

mod brite;
mod containerlab;
mod datasets;
mod dot;
mod dot_links;
mod dot_tokens;
mod draft;
mod edge_list;
mod fields;
mod format;
mod gml;
mod graphml;
mod header;
mod json;
mod latency;
mod limits;
mod nodes;
mod origin;
mod sndlib;
#[cfg(test)]
mod tests;
mod units;
mod xml;
mod yaml;

use std::borrow::Cow;

use disco_router::Cost;

pub use self::origin::Origin;
use self::{draft::Draft, format::Format, nodes::Axes, units::Unit};
use super::{Topology, latency_from_ms, names::printable};

const HEADING: &str = "Reading a file";

/// How to read a file.
#[derive(Debug, Default, PartialEq, clap::Args)]
pub struct ReadOptions {
    /// The format of the file that is read [default: told from its content]
    #[arg(long, help_heading = HEADING, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// The attribute or column that holds a link's latency or length: its name, a column's number, or `none`
    #[arg(long, help_heading = HEADING, value_name = "NAME")]
    latency_attr: Option<String>,
    /// The unit of that attribute's bare numbers [default: the one in its name, else ms or km]
    #[arg(long, help_heading = HEADING, value_enum, value_name = "UNIT", ignore_case = true)]
    latency_unit: Option<Unit>,
    /// The latency of a link that has neither a latency, a length nor coordinates [default: 10]
    #[arg(long, help_heading = HEADING, value_name = "MS", value_parser = milliseconds, allow_negative_numbers = true)]
    default_latency: Option<Cost>,
    /// What a node's `x` and `y`, or its `pos`, stand for [default: depends on the format]
    #[arg(long, help_heading = HEADING, value_enum, value_name = "AXES")]
    xy: Option<Axes>,
}

fn milliseconds(text: &str) -> Result<Cost, String> {
    latency_from_ms(text.parse().map_err(|_| "expected a number of milliseconds")?)
}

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

/// Something wrong, or doubtful, at a byte of the text.
#[derive(Debug)]
struct Flaw {
    at: usize,
    message: String,
}

type Read<T = ()> = Result<T, Flaw>;

impl Flaw {
    fn new(at: usize, message: impl Into<String>) -> Self {
        Self { at, message: message.into() }
    }

    /// `what` is the part that was left open.
    fn cut_off(text: &str, what: &str) -> Self {
        Self::new(text.len(), format!("the file ends inside {what}; is it cut off?"))
    }

    fn located(&self, text: &str) -> String {
        let before = &text.as_bytes()[..self.at.min(text.trim_end().len())];
        format!("{}: {}", 1 + before.iter().filter(|&&byte| byte == b'\n').count(), printable(&self.message))
    }
}

/// A key and a value of a node, a link or the graph, as the file spells them.
#[derive(Debug, Clone)]
struct Attribute<'a> {
    key: Cow<'a, str>,
    value: Cow<'a, str>,
    at: usize,
}

impl<'a> Attribute<'a> {
    fn new(key: impl Into<Cow<'a, str>>, value: impl Into<Cow<'a, str>>, at: usize) -> Self {
        Self { key: key.into(), value: value.into(), at }
    }
}

/// Whether this is one of the words, in any letter case.
fn is_any(word: &str, words: &[&str]) -> bool {
    words.iter().any(|other| other.eq_ignore_ascii_case(word.trim()))
}

/// The last attribute under the first of these keys that has a value.
fn find<'b, 'a>(attributes: &'b [Attribute<'a>], keys: &[&str]) -> Option<&'b Attribute<'a>> {
    keys.iter().find_map(|key| attributes.iter().rfind(|one| is_any(&one.key, &[key]) && !one.value.is_empty()))
}

/// Where `part`, a slice of `text`, starts.
fn offset(text: &str, part: &str) -> usize {
    part.as_ptr().addr().saturating_sub(text.as_ptr().addr())
}

/// A piece of the file for a message: in quotes, and short.
fn quoted(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(60)];
    format!("{shown:?}{}", if shown.len() < text.len() { "..." } else { "" })
}

fn second_graph(at: usize) -> Flaw {
    Flaw::new(at, "the file holds more than one graph; give each a file of its own")
}
