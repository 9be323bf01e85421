//! Files that are known and cannot be read. Each gets its name, and a way on.

use std::collections::HashSet;

use super::{
    flaw::Flaw,
    table::{
        SAMPLE, WRITE_A_TABLE,
        fields::{Row, Separator, rows},
    },
    units::number,
};

struct Foreign {
    /// In lower case. All of them must be near the start of the file.
    signs: &'static [&'static str],
    what: &'static str,
    way_on: &'static str,
}

const fn foreign(signs: &'static [&'static str], what: &'static str, way_on: &'static str) -> Foreign {
    Foreign { signs, what, way_on }
}

/// These signs could be in a file that can be read too. So they only explain why reading has failed.
const KNOWN: [Foreign; 19] = [
    foreign(&["[0]=", "[1]="], "a Kathara lab, whose links are shared segments", WRITE_A_TABLE),
    foreign(&["lab_description="], "a Kathara lab, whose links are shared segments", WRITE_A_TABLE),
    foreign(&["<scenario", "<devices"], "a CORE scenario", WRITE_A_TABLE),
    foreign(&["node n", "link l", "nodes {"], "a CORE or IMUNES file", WRITE_A_TABLE),
    foreign(&["\"links\"", "\"peers\""], "an IMUNES file", WRITE_A_TABLE),
    foreign(&["\"topology\"", "\"adapter_number\""], "a GNS3 project", WRITE_A_TABLE),
    foreign(
        &["\"lasthopip\""],
        "the topology from OLSR's jsoninfo",
        "ask olsrd's netjson plugin for /NetworkGraph instead",
    ),
    foreign(&["\"entity\"", "\"link\""], "a YAFS topology", "rename its `link` to `links`"),
    foreign(
        &["<shadow", "<topology"],
        "a configuration of Shadow 1",
        "save the GraphML inside its <topology> as a file of its own",
    ),
    foreign(
        &["network:", "graph:", "type: gml"],
        "a configuration of Shadow",
        "use the GML file that it names, or save its inline graph as one",
    ),
    foreign(
        &["version:", "endpoints:", "driver:"],
        "a docker-topo file",
        "indent its `links` under a line `topology:`, as containerlab has them",
    ),
    foreign(
        &["topology:", "\nlinks:", "endpoints:"],
        "a containerlab file whose `links` are outside its `topology`",
        "indent them",
    ),
    foreign(
        &["nodes:", "links:", "module:"],
        "a netlab topology",
        "run `netlab create -p clab`, and use the clab.yml that it writes",
    ),
    foreign(
        &["nodes:", "links:", "provider:"],
        "a netlab topology",
        "run `netlab create -p clab`, and use the clab.yml that it writes",
    ),
    foreign(
        &["<->", "-eth", "(ok"],
        "the output of Mininet's `links`",
        "keep only the two interfaces on each line, with a space between them",
    ),
    foreign(&["from mininet"], "a Mininet script, which is never run", WRITE_A_TABLE),
    foreign(&["\np sp ", "\na "], "a DIMACS graph", "keep the lines that start with `a`, without that letter"),
    foreign(&["p edge ", "\ne "], "a DIMACS graph", "keep the lines that start with `e`, without that letter"),
    foreign(
        &["d\t", "\ni\t"],
        "CAIDA's AS links",
        "keep the second and third fields of the lines that start with D or I",
    ),
];

fn refusal(what: &str, way_on: &str) -> Flaw {
    Flaw::new(0, format!("this looks like {what}, and cannot be read; {way_on}"))
}

/// A better reason than a reader's own, for a file that it has failed on. `head` is its start, in lower case.
pub(super) fn explain(head: &str) -> Option<Flaw> {
    let head = format!("\n{head}");
    let known = KNOWN.iter().find(|known| known.signs.iter().all(|sign| head.contains(sign)))?;
    Some(refusal(known.what, known.way_on))
}

/// Refuses what would pass for a list of links, and be misread.
pub(super) fn recognise(head: &str) -> Option<Flaw> {
    let sample: Vec<Row> = rows(head, Separator::Blank).take(SAMPLE).collect();
    if head.starts_with("```") {
        Some(Flaw::new(0, "this is a fence from Markdown; remove it, and the one at the end"))
    } else if head.starts_with("version https://git-lfs") {
        Some(Flaw::new(0, "this is a Git LFS pointer; fetch the file itself with `git lfs pull`"))
    } else if is_tgf(head) {
        Some(refusal("Trivial Graph Format", "keep only the lines after the #, or save the graph as GraphML"))
    } else if is_lgl(head) {
        let way_on = "put the name from each `#` line before the lines under it, and use --format edges";
        Some(refusal("LGL, in which `# NAME` is a node and its neighbours follow", way_on))
    } else if is_metis(&sample) {
        Some(refusal(
            "a METIS graph",
            "remove its first line, start each other with its number, and use --format adjacency-list",
        ))
    } else if sample.len() > 1
        && sample
            .iter()
            .all(|row| ["d", "i", "t", "m"].contains(&row.field(0)) && row.fields.len() > 3 && row.is_number(1))
    {
        KNOWN.last().map(|caida| refusal(caida.what, caida.way_on))
    } else {
        None
    }
}

/// Nodes with their labels, a line `#`, and links between those nodes.
fn is_tgf(head: &str) -> bool {
    let Some((nodes, links)) = head.split_once("\n#\n") else { return false };
    let ids: Vec<String> = rows(nodes, Separator::Blank).map(|row| row.field(0).to_owned()).collect();
    let distinct: HashSet<&str> = ids.iter().map(String::as_str).collect();
    let links: Vec<Row> = rows(links, Separator::Blank).take(20).collect();
    let joins_nodes = |row: &Row| distinct.contains(row.field(0)) && distinct.contains(row.field(1));
    let has_labels =
        rows(nodes, Separator::Blank).all(|row| !distinct.contains(row.field(1)) || row.field(0) == row.field(1));
    distinct.len() == ids.len() && has_labels && !links.is_empty() && links.iter().all(joins_nodes)
}

/// A line `# HUB`, and under it a line for each neighbour, with or without a weight.
fn is_lgl(head: &str) -> bool {
    let (mut hubs, mut neighbors, mut weights) = (Vec::new(), HashSet::new(), Vec::new());
    for line in head.lines().take(SAMPLE) {
        match (&line.split_whitespace().collect::<Vec<_>>()[..], hubs.last()) {
            ([], _) => {}
            (&["#", hub], _) => hubs.push(hub),
            // In a list of links, a comment may name the node whose links follow.
            (&[neighbor, ..], Some(hub)) if neighbor == *hub || neighbor.contains([',', ';', '|']) => return false,
            (&[neighbor], Some(_)) => _ = neighbors.insert(neighbor),
            (&[neighbor, weight], Some(hub)) if number(weight).is_some() && weight != *hub => {
                neighbors.insert(neighbor);
                weights.push(weight);
            }
            _ => return false,
        }
    }
    let hubs_are_linked = hubs.len() > 1 && hubs.iter().any(|hub| neighbors.contains(hub));
    // Numbers that stand beside names, and never come twice, are no nodes.
    let weights_differ = weights.len() > 1 && HashSet::<&&str>::from_iter(&weights).len() == weights.len();
    let are_named = neighbors.iter().all(|neighbor| number(neighbor).is_none());
    hubs_are_linked || hubs.len() > 1 && weights_differ && are_named
}

/// The counts, and then each node's neighbours on the line of its number.
fn is_metis(sample: &[Row]) -> bool {
    let [counts, lists @ ..] = sample else { return false };
    let neighbors = |node: &str| lists.get(node.parse::<usize>().ok()?.checked_sub(1)?);
    let is_returned = |node: usize, other: &str| {
        neighbors(other).is_some_and(|row| row.fields.iter().any(|back| back.parse() == Ok(node)))
    };
    let entries: usize = lists.iter().map(|row| row.fields.len()).sum();
    counts.field(0).parse() == Ok(lists.len())
        && counts.field(1).parse() == Ok(entries / 2)
        && lists.len() > 2
        && (1..)
            .zip(lists)
            .all(|(node, row)| row.fields.iter().all(|other| other.parse() != Ok(node) && is_returned(node, other)))
}
