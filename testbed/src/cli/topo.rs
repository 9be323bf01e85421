//! `disco topo`.

use anyhow::Result;
use clap::{ValueEnum, builder::PossibleValue};
use disco_console::{bad_input, warn};
use disco_results::Distribution;
use disco_topology::{Export, Origin, Timeline, Topo, milliseconds};
use serde_json::json;

use super::{output::Output, source::Source};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Describe a topology as read: its nodes, links and components, and where its latencies came from
    Info(Source),
    /// Print a topology as JSON, an edge list, GraphML, DOT or a timeline
    Export {
        #[command(flatten)]
        source: Source,
        /// The format to write
        #[arg(long, value_enum, default_value = "json", value_name = "FORMAT", ignore_case = true)]
        to: Form,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// Of a network that moves, its first state.
    Graph(Export),
    Timeline,
}

impl ValueEnum for Form {
    fn value_variants<'a>() -> &'a [Self] {
        use Export::{Dot, Edges, Graphml, Json};
        &[Self::Graph(Json), Self::Graph(Edges), Self::Graph(Graphml), Self::Graph(Dot), Self::Timeline]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        match self {
            Self::Graph(export) => export.to_possible_value(),
            Self::Timeline => Some(PossibleValue::new("timeline").help("A table of every change, without positions")),
        }
    }
}

pub(super) fn run(command: Command, output: Output) -> Result<()> {
    match command {
        Command::Export { to, .. } if output.json && to != Form::Graph(Export::Json) => {
            Err(bad_input!("--json and --to ask for different formats; leave one out"))
        }
        Command::Export { source, to: Form::Timeline } => {
            let Topo { topology, details } = source.load(None)?;
            let timeline = details.timeline.unwrap_or_else(|| Timeline::of(topology, &details.shapes));
            Output::write(|out| timeline.write(out))
        }
        Command::Export { source, to: Form::Graph(to) } => {
            let mut topo = source.load(None)?;
            if topo.details.timeline.is_some() {
                warn("this is only the network's first state; --to timeline has its changes too");
                topo = topo.into_first_state();
            }
            Output::write(|out| writeln!(out, "{}", topo.topology.export_with(&topo.details.shapes, to)))
        }
        Command::Info(source) => info(&source, output),
    }
}

fn info(source: &Source, output: Output) -> Result<()> {
    let (topo, origin) = source.load_with_origin()?;
    let timeline = topo.details.timeline.as_ref();
    let moves =
        timeline.map(|timeline| (timeline.changes(), timeline.last_change().as_secs_f64(), topo.topology.links.len()));
    let topology = topo.into_first_state().topology;
    let components = topology.graph().components();
    let largest = topology.restricted_to(&components[0]);
    let latency = Distribution::of(topology.links.iter().map(|link| milliseconds(link.latency)));
    let (nodes, links) = (topology.len(), topology.links.len());
    let (format, self_loops, parallel_links, sources) = match &origin {
        Some(Origin { format, self_loops, parallel_links, latency, .. }) => {
            (&**format, *self_loops, *parallel_links, Some(latency))
        }
        None => ("preset", 0, 0, None),
    };
    let mut text = format!("format      {format}\nnodes       {nodes}\nlinks       {links}");
    if self_loops + parallel_links > 0 && moves.is_none() {
        text += &format!(" (repeats merged: {parallel_links}, self-loops dropped: {self_loops})");
    }
    text += &format!("\ncomponents  {}", components.len());
    if components.len() > 1 {
        text += &format!(", the largest with {} nodes and {} links", largest.len(), largest.links.len());
    }
    if let Some(Distribution { mean, p50, p99, max }) = latency {
        text += &format!("\nlatency     mean {mean:.3} ms, p50 {p50}, p99 {p99}, max {max}");
    }
    if let Some(sources) = sources {
        text += &format!("\n            {sources}");
    }
    for choice in origin.iter().flat_map(Origin::choices) {
        text += &format!("\nreading     {choice}");
    }
    let mut info = json!({
        "format": format,
        "nodes": nodes,
        "links": links,
        "components": components.len(),
        "largest": {"nodes": largest.len(), "links": largest.links.len()},
        "self_loops": self_loops,
        "parallel_links": parallel_links,
        "latency_ms": latency,
        "latency_source": sources,
        "ends": origin.as_ref().and_then(|origin| origin.ends.as_ref()),
        "notes": origin.as_ref().map_or(&[][..], |origin| &origin.notes),
    });
    if let Some((changes, seconds, links)) = moves {
        text += &format!("\nmoves       from that first state, by {changes} changes of {links} links in {seconds} s");
        info["timeline"] = json!({"changes": changes, "seconds": seconds, "links": links});
    }
    output.print(&info, text)
}
