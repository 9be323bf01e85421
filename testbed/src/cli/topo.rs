//! `disco topo`.

use anyhow::Result;
use serde_json::json;

use super::{Output, source::Source};
use crate::{report::Distribution, topology::milliseconds};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Count the nodes, links and components of a topology as read
    Info(Source),
    /// Print a topology in the form of topology.json
    Export(Source),
}

pub(super) fn run(command: Command, output: Output) -> Result<()> {
    match command {
        Command::Export(source) => Output { json: true }.print(&source.load()?.node_link(), ""),
        Command::Info(source) => {
            let topology = source.load()?;
            let components = topology.graph().components();
            let largest = topology.restricted_to(&components[0]);
            let latency = Distribution::of(topology.links.iter().map(|link| milliseconds(link.latency)));
            let (nodes, links) = (topology.len(), topology.links.len());
            let mut text = format!("nodes       {nodes}\nlinks       {links}\ncomponents  {}", components.len());
            if components.len() > 1 {
                text += &format!(", the largest with {} nodes and {} links", largest.len(), largest.links.len());
            }
            if let Some(Distribution { mean, p50, p99, max }) = latency {
                text += &format!("\nlatency     mean {mean:.3} ms, p50 {p50}, p99 {p99}, max {max}");
            }
            let largest = json!({"nodes": largest.len(), "links": largest.links.len()});
            let info = json!({"nodes": nodes, "links": links, "components": components.len(), "largest": largest, "latency_ms": latency});
            output.print(&info, text)
        }
    }
}
