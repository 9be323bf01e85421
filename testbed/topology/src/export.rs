//! Writing a topology, in forms that read back to the same names and latencies.

use std::fmt::{self, Display, Formatter};

use quick_xml::escape::escape;
use serde::Serialize;

use super::{Index, Link, Position, Topology, milliseconds};

pub(super) const EDGES_HEADING: &str = "# source target latency_ms";

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Export {
    /// The form of topology.json
    Json,
    /// `A B MS` on each line, without positions
    Edges,
    /// For NetworkX, igraph, Gephi and yEd
    Graphml,
    /// For Graphviz
    Dot,
}

impl Topology {
    /// The form of `topology.json`.
    pub fn node_link(&self) -> impl Serialize {
        #[derive(Serialize)]
        struct NodeLink<'a> {
            nodes: Vec<JsonNode<'a>>,
            links: Vec<JsonLink<'a>>,
        }
        #[derive(Serialize)]
        struct JsonNode<'a> {
            id: &'a str,
            #[serde(flatten)]
            position: Option<&'a Position>,
        }
        #[derive(Serialize)]
        struct JsonLink<'a> {
            source: &'a str,
            target: &'a str,
            latency_ms: f64,
        }
        let node = |node: Index| JsonNode {
            id: &self.names[node],
            position: self.positions.get(node).and_then(Option::as_ref),
        };
        let link = |&Link { ends: [a, b], latency }| JsonLink {
            source: &self.names[a],
            target: &self.names[b],
            latency_ms: milliseconds(latency),
        };
        NodeLink { nodes: (0..self.len()).map(node).collect(), links: self.links.iter().map(link).collect() }
    }

    /// The text, without a last newline.
    pub fn export(&self, to: Export) -> impl Display {
        Exported(self, to)
    }
}

struct Exported<'a>(&'a Topology, Export);

impl Display for Exported<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self.1 {
            Export::Json => out.write_str(&serde_json::to_string_pretty(&self.0.node_link()).or(Err(fmt::Error))?),
            Export::Edges => self.edges(out),
            Export::Graphml => self.graphml(out),
            Export::Dot => self.dot(out),
        }
    }
}

impl Exported<'_> {
    fn spelled(&self, spell: impl Fn(&str) -> String) -> Vec<String> {
        self.0.names.iter().map(|name| spell(name)).collect()
    }

    fn links(&self) -> impl Iterator<Item = ([Index; 2], f64)> {
        self.0.links.iter().map(|link| (link.ends, milliseconds(link.latency)))
    }

    fn edges(&self, out: &mut Formatter) -> fmt::Result {
        let names = self.spelled(|name| {
            let plain = name.starts_with(char::is_alphanumeric)
                && !name.ends_with([',', ':'])
                && name.chars().all(|c| c.is_alphanumeric() || "_-+.,:/".contains(c));
            if plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
        });
        let mut linked = vec![false; names.len()];
        out.write_str(EDGES_HEADING)?;
        for ([a, b], ms) in self.links() {
            (linked[a], linked[b]) = (true, true);
            write!(out, "\n{} {} {ms}", names[a], names[b])?;
        }
        // Reading drops a self-loop, and keeps its node.
        let mut isolated = names.iter().zip(linked).filter(|(_, linked)| !linked);
        isolated.try_for_each(|(name, _)| write!(out, "\n{name} {name} 0"))
    }

    fn graphml(&self, out: &mut Formatter) -> fmt::Result {
        let names = self.spelled(|name| escape(name).into());
        writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(out, r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#)?;
        let coordinates = self.0.positions.iter().flatten().take(1).flat_map(|position| position.attributes());
        for (key, owner) in coordinates.map(|(key, _)| (key, "node")).chain([("latency_ms", "edge")]) {
            writeln!(out, r#"  <key id="{key}" for="{owner}" attr.name="{key}" attr.type="double"/>"#)?;
        }
        writeln!(out, r#"  <graph edgedefault="undirected">"#)?;
        for (node, name) in names.iter().enumerate() {
            write!(out, r#"    <node id="{name}">"#)?;
            for (key, value) in self.0.position(node).into_iter().flat_map(Position::attributes) {
                write!(out, r#"<data key="{key}">{value}</data>"#)?;
            }
            writeln!(out, "</node>")?;
        }
        for (ends, ms) in self.links() {
            let [a, b] = ends.map(|node| &names[node]);
            writeln!(out, r#"    <edge source="{a}" target="{b}"><data key="latency_ms">{ms}</data></edge>"#)?;
        }
        write!(out, "  </graph>\n</graphml>")
    }

    fn dot(&self, out: &mut Formatter) -> fmt::Result {
        let names = self.spelled(|name| format!("\"{}\"", name.replace('\\', r"\\").replace('"', "\\\"")));
        writeln!(out, "graph {{")?;
        for (node, name) in names.iter().enumerate() {
            match self.0.position(node).map(Position::attributes) {
                Some([(key, value), (other_key, other)]) => {
                    writeln!(out, "  {name} [{key}={value}, {other_key}={other}];")?
                }
                None => writeln!(out, "  {name};")?,
            }
        }
        for ([a, b], ms) in self.links() {
            writeln!(out, "  {} -- {} [latency_ms={ms}];", names[a], names[b])?;
        }
        write!(out, "}}")
    }
}

#[cfg(test)]
mod tests {
    use clap::ValueEnum;
    use serde_json::json;

    use super::*;
    use crate::{ReadOptions, file};

    fn assert_reads_back(topology: &Topology) {
        for &to in Export::value_variants() {
            let text = topology.export(to).to_string();
            let (read, _) = file::parse(&text, "", &ReadOptions::default()).unwrap_or_else(|e| panic!("{e}\n{text}"));
            assert_eq!((&read.names, &read.links), (&topology.names, &topology.links), "{text}");
            assert!(to == Export::Edges || read.positions == topology.positions, "{text}");
        }
    }

    #[test]
    fn hostile_names_read_back_wherever_they_stand() {
        #[rustfmt::skip]
        let names = [
            "a b", " a ", "\"", "\"q\"", "it's", "#1", "a #b", "%", "<b>&amp;", "<?xml", "two\nlines", "\u{1b}[2J", "a,b",
            "1,2,3", "a,", "x;y", "1|2|0", "back\\", "\\\"", "\\N", "{", "[", "graph", "source", "topology:", "Topology:",
            "--", "/*", "007", "1.0", "=1+1", "Αθήνα", "\u{feff}", "\u{a0}", "\u{ffff}", ";", ",", "|", "a\";\"b", "\t",
        ];
        for (a, b) in names.iter().flat_map(|a| names.iter().map(move |b| (a, b))).filter(|(a, b)| a != b) {
            let nodes = json!([{"id": a, "latitude": -0.1, "longitude": 1e-7}, {"id": b}, {"id": "alone"}]);
            let text = json!({"nodes": nodes, "links": [{"source": a, "target": b, "latency_ms": 0.001}]});
            assert_reads_back(&file::parse(&text.to_string(), "", &ReadOptions::default()).unwrap().0);
            let pair = json!({"nodes": [{"id": a}, {"id": b}], "links": [{"source": a, "target": b}]});
            assert_reads_back(&file::parse(&pair.to_string(), "", &ReadOptions::default()).unwrap().0);
        }
    }

    #[test]
    fn planar_positions_and_extreme_latencies_read_back() {
        assert_reads_back(&Topology::load("grid9", 1).unwrap());
        assert_reads_back(&Topology::from_edges("1 2 0\n2 3 10000\n3 4 1.234"));
    }
}
