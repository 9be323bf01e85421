//! Writing a topology, in forms that read back to the same names, latencies and shapes.

use std::{
    borrow::Cow,
    collections::HashSet,
    fmt::{self, Display, Formatter},
};

use quick_xml::escape::escape;
use serde::{Serialize, Serializer};

use super::{Duplex, Index, Link, Position, Reshape, Shape, Shapes, Topology};

pub(super) const EDGES_HEADING: &str = "# source target latency_ms";
pub(crate) const KEYS: [&str; 4] = ["latency_ms", "rate_mbit", "loss_percent", "jitter_ms"];
/// For the direction from the target to the source, in the formats that have no nested objects.
const REVERSE_KEYS: [&str; 4] =
    ["reverse_latency_ms", "reverse_rate_mbit", "reverse_loss_percent", "reverse_jitter_ms"];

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
        self.node_link_with(&Shapes::default())
    }

    /// The same, with the shapes of its links.
    pub fn node_link_with<'a>(&'a self, shapes: &Shapes) -> impl Serialize + use<'a> {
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
            #[serde(flatten)]
            there: Members,
            #[serde(skip_serializing_if = "Members::is_empty")]
            reverse: Members,
        }
        let node = |node: Index| JsonNode {
            id: &self.names[node],
            position: self.positions.get(node).and_then(Option::as_ref),
        };
        let link = |link: &Link| {
            let ([source, target], [there, reverse]) =
                (link.ends.map(|node| &*self.names[node]), members(shapes.of(self, link)));
            JsonLink { source, target, there, reverse }
        };
        NodeLink { nodes: (0..self.len()).map(node).collect(), links: self.links.iter().map(link).collect() }
    }

    /// The text, without a last newline.
    pub fn export(&self, to: Export) -> impl Display {
        Exported { topology: self, shapes: Cow::Owned(Shapes::default()), to }
    }

    /// The same, with the shapes of its links.
    pub fn export_with<'a>(&'a self, shapes: &'a Shapes, to: Export) -> impl Display {
        Exported { topology: self, shapes: Cow::Borrowed(shapes), to }
    }
}

/// The values for `KEYS` that are written.
struct Members([Option<f64>; 4]);

impl Members {
    fn is_empty(&self) -> bool {
        self.0 == [None; 4]
    }

    fn under(&self, keys: [&'static str; 4]) -> impl Iterator<Item = (&'static str, f64)> + use<> {
        keys.into_iter().zip(self.0).filter_map(|(key, value)| Some((key, value?)))
    }
}

impl Serialize for Members {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.under(KEYS))
    }
}

/// From the source: the latency, and what else is not 0. Back: what differs from that.
fn members(Duplex([there, back]): Duplex) -> [Members; 2] {
    let values = |shape: Shape| {
        let Reshape { latency_ms, rate_mbit, loss_percent, jitter_ms } = Reshape::to(shape);
        [latency_ms, rate_mbit, loss_percent, jitter_ms]
    };
    let unlike = |values: [Option<f64>; 4], usual: [Option<f64>; 4]| {
        Members(std::array::from_fn(|key| values[key].filter(|_| values[key] != usual[key])))
    };
    [unlike(values(there), [None, Some(0.0), Some(0.0), Some(0.0)]), unlike(values(back), values(there))]
}

struct Exported<'a> {
    topology: &'a Topology,
    shapes: Cow<'a, Shapes>,
    to: Export,
}

impl Display for Exported<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self.to {
            Export::Json => {
                let json = serde_json::to_string_pretty(&self.topology.node_link_with(&self.shapes));
                out.write_str(&json.or(Err(fmt::Error))?)
            }
            Export::Edges => self.edges(out),
            Export::Graphml => self.graphml(out),
            Export::Dot => self.dot(out),
        }
    }
}

impl Exported<'_> {
    fn spelled(&self, spell: impl Fn(&str) -> String) -> Vec<String> {
        self.topology.names.iter().map(|name| spell(name)).collect()
    }

    /// Each link's ends, and its keys with their values.
    fn links(&self) -> impl Iterator<Item = ([Index; 2], Vec<(&'static str, f64)>)> {
        self.topology.links.iter().map(|link| {
            let [there, back] = members(self.shapes.of(self.topology, link));
            (link.ends, there.under(KEYS).chain(back.under(REVERSE_KEYS)).collect())
        })
    }

    /// Those after the latency that some link has.
    fn further_keys(&self) -> Vec<&'static str> {
        let used: HashSet<&str> = self.links().flat_map(|(_, values)| values).map(|(key, _)| key).collect();
        KEYS.into_iter().skip(1).chain(REVERSE_KEYS).filter(|key| used.contains(key)).collect()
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
        let further = self.further_keys();
        further.iter().try_for_each(|key| write!(out, " {key}"))?;
        for ([a, b], values) in self.links() {
            (linked[a], linked[b]) = (true, true);
            write!(out, "\n{} {}", names[a], names[b])?;
            for key in KEYS[..1].iter().chain(&further) {
                match values.iter().find(|(other, _)| other == key) {
                    Some((_, value)) => write!(out, " {value}")?,
                    None => out.write_str(" NA")?,
                }
            }
        }
        // Reading drops a self-loop, and keeps its node.
        let mut isolated = names.iter().zip(linked).filter(|(_, linked)| !linked);
        isolated.try_for_each(|(name, _)| write!(out, "\n{name} {name} 0{}", " NA".repeat(further.len())))
    }

    fn graphml(&self, out: &mut Formatter) -> fmt::Result {
        let names = self.spelled(|name| escape(name).into());
        writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(out, r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#)?;
        let coordinates = self.topology.positions.iter().flatten().take(1).flat_map(|position| position.attributes());
        let of_links = [KEYS[0]].into_iter().chain(self.further_keys()).map(|key| (key, "edge"));
        for (key, owner) in coordinates.map(|(key, _)| (key, "node")).chain(of_links) {
            writeln!(out, r#"  <key id="{key}" for="{owner}" attr.name="{key}" attr.type="double"/>"#)?;
        }
        writeln!(out, r#"  <graph edgedefault="undirected">"#)?;
        for (node, name) in names.iter().enumerate() {
            write!(out, r#"    <node id="{name}">"#)?;
            for (key, value) in self.topology.position(node).into_iter().flat_map(Position::attributes) {
                write!(out, r#"<data key="{key}">{value}</data>"#)?;
            }
            writeln!(out, "</node>")?;
        }
        for (ends, values) in self.links() {
            let [a, b] = ends.map(|node| &names[node]);
            write!(out, r#"    <edge source="{a}" target="{b}">"#)?;
            values.iter().try_for_each(|(key, value)| write!(out, r#"<data key="{key}">{value}</data>"#))?;
            writeln!(out, "</edge>")?;
        }
        write!(out, "  </graph>\n</graphml>")
    }

    fn dot(&self, out: &mut Formatter) -> fmt::Result {
        let names = self.spelled(|name| format!("\"{}\"", name.replace('\\', r"\\").replace('"', "\\\"")));
        writeln!(out, "graph {{")?;
        for (node, name) in names.iter().enumerate() {
            match self.topology.position(node).map(Position::attributes) {
                Some([(key, value), (other_key, other)]) => {
                    writeln!(out, "  {name} [{key}={value}, {other_key}={other}];")?
                }
                None => writeln!(out, "  {name};")?,
            }
        }
        for ([a, b], values) in self.links() {
            let values = Vec::from_iter(values.iter().map(|(key, value)| format!("{key}={value}")));
            writeln!(out, "  {} -- {} [{}];", names[a], names[b], values.join(", "))?;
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
    fn shapes_and_directions_read_back() {
        let options = ReadOptions::default().with_shapes();
        let links = json!([
            {"source": "a", "target": "b", "latency_ms": 7.0, "rate_mbit": 20.0, "reverse": {"latency_ms": 90.0, "rate_mbit": 0.0}},
            {"source": "b", "target": "c", "latency_ms": 1.0, "loss_percent": 7.0, "jitter_ms": 0.5},
            {"source": "c", "target": "a", "latency_ms": 2.0},
        ]);
        let graph = json!({"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}, {"id": "d"}], "links": links});
        let (first, _) = file::read(&graph.to_string(), "", &options).unwrap();
        assert_eq!(json!(first.topology.node_link_with(&first.details.shapes)), graph);
        for &to in Export::value_variants() {
            let text = first.topology.export_with(&first.details.shapes, to).to_string();
            let (again, _) = file::read(&text, "", &options).unwrap_or_else(|error| panic!("{error}\n{text}"));
            assert_eq!((&again.topology, &again.details.shapes), (&first.topology, &first.details.shapes), "{text}");
        }
    }

    #[test]
    fn planar_positions_and_extreme_latencies_read_back() {
        assert_reads_back(&Topology::load("grid9", 1).unwrap());
        assert_reads_back(&Topology::from_edges("1 2 0\n2 3 10000\n3 4 1.234"));
    }
}
