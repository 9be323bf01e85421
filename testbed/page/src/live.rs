//! The page of `disco watch`. It has the report's map, with a script that keeps it up to date.

use anyhow::Result;
use disco_topology::{Position, Topology};
use serde_json::json;

use super::{
    chart::escape,
    layout::Layout,
    map::{VIEW, inert},
    read::{MAX_LINKS, MAX_NODES, Place},
    words::count,
};

const STYLE: &str = concat!(include_str!("assets/page.css"), include_str!("assets/live/live.css"));
const MARKUP: &str = include_str!("assets/live/live.html");
const SCRIPT: &str = concat!(
    include_str!("assets/graph.js"),
    include_str!("assets/view.js"),
    include_str!("assets/load.js"),
    include_str!("assets/live/lab.js"),
    include_str!("assets/live/strip.js"),
    include_str!("assets/live/panel.js"),
);

pub fn live_page(lab: &str, topology: &Topology) -> Result<String> {
    let fits = topology.len() <= MAX_NODES && topology.links.len() <= MAX_LINKS;
    anyhow::ensure!(fits, "this lab is too large for a map, which holds up to {} nodes", count(MAX_NODES));
    let place = |node| match topology.position(node) {
        Some(Position::Geographic { latitude, longitude }) => {
            Place { geographic: Some([longitude, latitude]), planar: None }
        }
        Some(Position::Planar { x, y }) => Place { geographic: None, planar: Some([x, y]) },
        None => Place::default(),
    };
    let layout = Layout::of(&topology.ids, &topology.links, &Vec::from_iter((0..topology.len()).map(place)));
    // The script gets the links and the nodes' states from the lab.
    let data = json!({"names": topology.names, "points": layout.whole_points(), "links": [], "by_tie_break": [], "states": []});
    Ok(format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<link rel=\"icon\" href=\"data:,\">\n\
         <title>{lab}, live</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n<h1>{lab}</h1>\n{markup}\
         <script type=\"application/json\" id=\"data\">{data}</script>\n<script type=\"module\">\n{SCRIPT}</script>\n\
         </body>\n</html>\n",
        lab = escape(lab),
        markup = MARKUP.replace("<!-- the map -->\n", VIEW),
        data = inert(&data.to_string()),
    ))
}
