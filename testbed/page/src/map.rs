//! The map: its markup, the data that its script draws, and what the reader should know about both.

use anyhow::Result;
use disco_results::scheme::{Protocol, Reach};
use serde_json::json;

use super::{
    layout::{Basis, Layout},
    read::{KINDS, MAX_LINKS, MAX_NODES, Results},
    words::{capitalised, count, counted},
};

/// The map alone, without a panel.
pub(super) const VIEW: &str = include_str!("assets/view.html");
const MARKUP: &str = include_str!("assets/map.html");
const SCRIPT: &str = concat!(
    include_str!("assets/graph.js"),
    include_str!("assets/view.js"),
    include_str!("assets/load.js"),
    include_str!("assets/controls.js")
);

pub(super) fn draw(run: &Results) -> Result<String> {
    if run.summary.pairs.probed == 0 && run.traffic.is_none() {
        return Ok(String::new());
    }
    if !run.summary.has_tables() && run.traffic.is_none() {
        return Ok("<p class=\"note\">This router does not record its paths, so there are none to draw.</p>\n".into());
    }
    let Some(topology) = &run.topology else {
        return Ok(format!(
            "<p class=\"note\">This network is too large for a map, which holds up to {} nodes and {} links.</p>\n",
            count(MAX_NODES),
            count(MAX_LINKS)
        ));
    };
    let layout = Layout::of(&topology.ids, &topology.links, &topology.places);
    let mut by_tie_break: Vec<usize> = (0..topology.ids.len()).collect();
    by_tie_break.sort_unstable_by_key(|&node| topology.ids[node].tie_break());
    let links = topology.links.iter().map(|link| (link.ends[0], link.ends[1], link.latency.0.max(1)));
    let data = json!({
        "names": topology.names,
        "points": layout.whole_points(),
        "links": links.collect::<Vec<_>>(),
        "by_tie_break": by_tie_break,
        "states": run.nodes.mapped,
        "kinds": KINDS.map(capitalised),
        "pairs": run.pairs.mapped,
        "loads": run.traffic.as_ref().map(|traffic| &traffic.mapped),
        "bounds": run.summary.bounds(),
        "vicinity_factor": run.summary.vicinity_factor.unwrap_or(1.0),
        "region": match run.summary.known_protocol().map(Protocol::reach) {
            Some(Reach::Vicinity) => Some("vicinity"),
            Some(Reach::Cluster) => Some("cluster"),
            Some(Reach::Paths) | None => None,
        },
    });
    Ok(format!(
        "{}<p class=\"note\">{}</p>\n<script type=\"application/json\" id=\"data\">{}</script>\n\
         <script type=\"module\">\n{SCRIPT}</script>\n",
        MARKUP.replace("<!-- the map -->\n", VIEW),
        notes(run, layout.basis),
        inert(&serde_json::to_string(&data)?),
    ))
}

fn notes(run: &Results, basis: Basis) -> String {
    let mut notes = match basis {
        Basis::Computed => "Positions are computed from the graph, so lengths on the map are not latencies.".into(),
        Basis::Given { geographic, missing } => {
            let by = if geographic { "latitude and longitude" } else { "their coordinates" };
            match missing {
                0 => format!("Nodes are placed by {by}."),
                _ => format!(
                    "Nodes are placed by {by}; the file gives none for {}, put near their neighbours.",
                    count(missing)
                ),
            }
        }
    };
    let (held, probed) = (run.pairs.mapped.len(), run.summary.pairs.probed);
    if held < probed && run.summary.has_tables() {
        let undelivered = match run.pairs.mapped.iter().filter(|pair| !pair.is_delivered()).count() {
            0 => String::new(),
            held => format!(", {} of the {} undelivered", count(held), count(probed - run.summary.pairs.delivered)),
        };
        notes += &format!(
            " The map holds {} of the {}: the worst{undelivered} and, as room allows, a random sample. \
             The charts count them all.",
            count(held),
            counted(probed, "pair")
        );
    }
    let marked = run.nodes.mapped.iter().filter(|node| node.landmark).count();
    if marked < run.summary.state.landmarks {
        notes += &format!(" Only the {} in nodes.csv can be marked.", counted(marked, "landmark"));
    }
    notes + " Drag or use the arrow keys to pan; double-click, Ctrl-scroll or press + and − to zoom."
}

/// The same JSON, with nothing that could end its script element or open a comment in it.
pub(super) fn inert(json: &str) -> String {
    json.replace('<', "\\u003c").replace('\u{2028}', "\\u2028").replace('\u{2029}', "\\u2029")
}
