//! A list of nodes and a list of links: NetworkX, TopoHub, meshnet-lab, NetJSON, D3, Cytoscape, MiniEdit, `topology.json`.

use std::{
    borrow::Cow,
    collections::{HashMap, HashSet},
};

use super::syntax::{Json, Object, Value, is_list, is_object};
use crate::file::{
    attribute::{Attribute, find},
    draft::Draft,
    flaw::{Flaw, Read},
    options::Axes,
    table::{Columns, SAMPLE, WRITE_A_TABLE, fields::Row, without_port},
    units::{self, Unit},
};

/// An emulator lists each kind of node by itself.
const NODE_LISTS: [&str; 5] = ["nodes", "vertices", "hosts", "switches", "routers"];
/// The keys under which a node may have its neighbours.
const NEIGHBOR_LISTS: [&str; 6] = ["links", "edges", "neighbors", "neighbours", "peers", "connections"];
/// D3 puts the node itself into a link once it has run.
const USUAL_ENDS: [[&str; 2]; 2] = [["source", "target"], ["source id", "target id"]];

/// The nodes that a file lists.
#[derive(Default)]
struct Listed<'a> {
    ids: Vec<Cow<'a, str>>,
    /// Labels and further addresses, by which links may name a node. One that two nodes have stands for neither.
    aliases: HashMap<String, Option<usize>>,
}

/// Where a link has its ends.
enum Ends {
    Keys([String; 2]),
    /// Each link is a list, such as `["a", "b", 5]` or `["a", "b", {"delay": 5}]`.
    Places(Columns),
}

type Link<'a> = ([String; 2], Vec<Attribute<'a>>);

/// `graph` is the object around the links, or empty.
pub(super) fn read<'a>(json: Json<'a>, graph: &Object<'a>, links: &[Value<'a>], draft: &mut Draft) -> Read {
    let listed = declare(json, graph, draft)?;
    // NetJSON says what `cost` is.
    let metric = graph
        .get(&["metric"])
        .map(|metric| json.scalar(metric))
        .transpose()?
        .filter(|name| units::meaning(name).is_some());
    let sample = &links[..links.len().min(SAMPLE)];
    let refusal = |first: Value| {
        let what = "this looks like a list of nodes, each with its neighbours, and cannot be read";
        Flaw::new(json.at(first), format!("{what}; {WRITE_A_TABLE}"))
    };
    let ends = match (Ends::choose(json, sample, draft), sample.first()) {
        (Err(_), Some(first)) if has_neighbors(json, first) => return Err(refusal(first)),
        (Ok(ends), Some(first)) if is_one_end_a_list(json, sample, &ends, draft) => return Err(refusal(first)),
        (ends, _) => ends?,
    };
    let is_indexed = is_indexed(json, graph, links, &ends, &listed, draft)?;
    for &link in links {
        let ([a, b], mut attributes) = ends.split(json, link, draft)?;
        if find(&attributes, &["source_tq", "target_tq"]).is_some() {
            draft.axes = Axes::LatLon; // meshnet-lab
        } else if find(&attributes, &["dist"]).is_some() {
            draft.axes = Axes::LonLat; // TopoHub
        }
        if let (Some(metric), Some(cost)) = (&metric, find(&attributes, &["cost"])) {
            attributes.push(Attribute { key: metric.clone(), ..cost.clone() });
        }
        let ends = [&a, &b]
            .map(|end| if is_indexed { listed.at_place(end).unwrap_or(end) } else { listed.resolve(end, draft) });
        draft.link(ends, json.at(link), &attributes)?;
    }
    Ok(())
}

fn has_neighbors<'a>(json: Json<'a>, record: Value<'a>) -> bool {
    let neighbors = json.object(record).ok().and_then(|record| record.get(&NEIGHBOR_LISTS));
    neighbors.is_some_and(|neighbors| is_list(neighbors) || is_object(neighbors))
}

/// A tuple such as `[0, 1]` can be a node. If only one of the two ends is ever a list, it holds a node's neighbours.
fn is_one_end_a_list<'a>(json: Json<'a>, sample: &[Value<'a>], ends: &Ends, draft: &Draft) -> bool {
    let is_list = |end: &str| !draft.has_node(end) && serde_json::from_str::<Vec<Value>>(end).is_ok();
    let links = sample.iter().filter_map(|link| ends.split(json, link, draft).ok());
    let kinds: HashSet<[bool; 2]> = links.map(|(ends, _)| ends.map(|end| is_list(&end))).collect();
    kinds.len() == 1 && kinds.iter().all(|[first, second]| first != second)
}

/// NetworkX's `adjacency_data`: a list of neighbours for each node, in the order of the nodes.
pub(super) fn adjacency<'a>(json: Json<'a>, graph: &Object<'a>, lists: Value<'a>, draft: &mut Draft) -> Read {
    let (listed, rows) = (declare(json, graph, draft)?, json.list(lists)?);
    if rows.len() != listed.ids.len() {
        let message =
            format!("there are {} nodes and {} lists of neighbours; each node needs one", listed.ids.len(), rows.len());
        return Err(Flaw::new(json.at(lists), message));
    }
    for (id, row) in listed.ids.iter().zip(rows) {
        for neighbor in json.list(row)? {
            let (at, attributes) = (json.at(neighbor), json.attributes(neighbor)?);
            let other =
                find(&attributes, &["id"]).ok_or_else(|| Flaw::new(at, "this neighbour has no `id`; give it one"))?;
            draft.link([id, &other.value], at, &attributes)?;
        }
    }
    Ok(())
}

/// Nodes are in lists, or in objects by id.
fn declare<'a>(json: Json<'a>, graph: &Object<'a>, draft: &mut Draft) -> Read<Listed<'a>> {
    if let Some(own) = graph.get(&["graph"]).filter(|own| is_object(own)) {
        draft.graph(&json.attributes(own)?);
    }
    if let Some(directed) = graph.get(&["directed"]) {
        draft.has_directions = directed.get() == "true";
    }
    let is_miniedit = graph.get(&["version"]).is_some() && graph.get(&["switches"]).is_some_and(is_list);
    if is_miniedit {
        // Its delays go to `tc` as they are.
        draft.default_unit(Unit::Us);
    }
    let kinds = if graph.get(&NODE_LISTS[..2]).is_some() { &NODE_LISTS[..2] } else { &NODE_LISTS[2..] };
    let mut listed = Listed::default();
    for list in kinds.iter().filter_map(|kind| graph.get(&[kind])) {
        let nodes: Vec<(Option<String>, Value)> = match is_object(list) {
            true => json.object(list)?.0.into_iter().map(|(id, node)| (Some(id), node)).collect(),
            false => json.list(list)?.into_iter().map(|node| (None, node)).collect(),
        };
        nodes.into_iter().try_for_each(|(key, node)| listed.add(json, key, node, draft))?;
    }
    Ok(listed)
}

impl<'a> Listed<'a> {
    fn add(&mut self, json: Json<'a>, key: Option<String>, node: Value<'a>, draft: &mut Draft) -> Read {
        let (at, place) = (json.at(node), self.ids.len());
        let attributes =
            if is_object(node) { json.attributes(node)? } else { vec![Attribute::new("id", json.scalar(node)?, at)] };
        let own = find(&attributes, &["id", "node_id", "key", "name", "label", "hostname"]).map(|id| id.value.clone());
        let id = key.map(Cow::from).or(own).unwrap_or_else(|| place.to_string().into());
        draft.node(&id, at, &attributes)?;
        let addresses = find(&attributes, &["local_addresses"])
            .and_then(|list| serde_json::from_str::<Vec<String>>(&list.value).ok());
        let label = find(&attributes, &["label", "name", "hostname"]).map(|label| label.value.to_string());
        for alias in addresses.into_iter().flatten().chain(label.filter(|label| *label != id)) {
            self.aliases
                .entry(alias)
                .and_modify(|owner| *owner = owner.filter(|owner| *owner == place))
                .or_insert(Some(place));
        }
        self.ids.push(id);
        Ok(())
    }

    fn at_place(&self, end: &str) -> Option<&str> {
        self.ids.get(end.parse::<usize>().ok()?).map(|id| &**id)
    }

    /// The id of the node that an end means: by itself, by an alias, or with a port after it.
    fn resolve<'b>(&'b self, end: &'b str, draft: &Draft) -> &'b str {
        let by_alias = || Some(&*self.ids[(*self.aliases.get(end)?)?]);
        let by_port = || without_port(end).filter(|node| !self.ids.is_empty() && draft.has_node(node));
        if draft.has_node(end) { end } else { by_alias().or_else(by_port).unwrap_or(end) }
    }
}

/// D3 and NetworkX 1 give a link's ends as places in the list of nodes. That shows when some end is no id, or by the list
/// that old NetworkX has for its `graph`.
fn is_indexed<'a>(
    json: Json<'a>,
    graph: &Object,
    links: &[Value<'a>],
    ends: &Ends,
    listed: &Listed,
    draft: &Draft,
) -> Read<bool> {
    let mut is_evident = graph.get(&["graph"]).is_some_and(is_list);
    for &link in links {
        let (ends, _) = ends.split(json, link, draft)?;
        if ends.iter().any(|end| listed.at_place(end).is_none()) {
            return Ok(false);
        }
        is_evident |= ends.iter().any(|end| !draft.has_node(end));
    }
    Ok(is_evident)
}

impl Ends {
    fn choose<'a>(json: Json<'a>, sample: &[Value<'a>], draft: &mut Draft) -> Read<Self> {
        let Some(&first) = sample.first() else { return Ok(Self::Keys(USUAL_ENDS[0].map(String::from))) };
        if is_list(first) {
            let rows: Vec<Row> = sample.iter().map(|link| row(json, link)).collect::<Read<_>>()?;
            let columns = Columns::choose(None, &rows, draft.options)?;
            draft.took_ends(columns.describe_ends());
            return Ok(Self::Places(columns));
        }
        let records: Vec<_> =
            sample.iter().map(|link| Ok((json.at(link), json.attributes(link)?))).collect::<Read<_>>()?;
        let is_there = |keys: &&[&str; 2]| keys.iter().all(|key| records[0].1.iter().any(|one| one.key == *key));
        let keys = match USUAL_ENDS.iter().find(is_there).filter(|_| draft.options.columns.is_none()) {
            Some(keys) => keys.map(String::from),
            None => {
                let (header, rows) = as_table(&records);
                Columns::choose(Some(&header), &rows, draft.options)?.ends.map(|end| header.field(end).into())
            }
        };
        draft.took_ends(keys.clone());
        Ok(Self::Keys(keys))
    }

    fn split<'a>(&self, json: Json<'a>, link: Value<'a>, draft: &Draft) -> Read<Link<'a>> {
        match self {
            Self::Keys(keys) => {
                let attributes = json.attributes(link)?;
                let end = |key: &String| match find(&attributes, &[key]) {
                    Some(end) => Ok(end.value.to_string()),
                    None => {
                        Err(Flaw::new(json.at(link), format!("this link has no `{key}`; give it the id of a node")))
                    }
                };
                Ok(([end(&keys[0])?, end(&keys[1])?], attributes))
            }
            Self::Places(columns) => {
                let row = row(json, link)?;
                let own = |one: Attribute| Attribute::new(one.key.into_owned(), one.value.into_owned(), one.at);
                let attributes = match json.list(link)?[..] {
                    [_, _, more] if is_object(more) => json.attributes(more)?,
                    _ => columns.attributes(&row, draft)?.into_iter().map(own).collect(),
                };
                Ok((columns.nodes(&row)?.map(Cow::into_owned), attributes))
            }
        }
    }
}

pub(super) fn row<'a>(json: Json<'a>, list: Value<'a>) -> Read<Row<'a>> {
    Ok(Row::of(json.at(list), json.list(list)?.into_iter().map(|value| json.scalar(value)).collect::<Read<_>>()?))
}

/// Every key becomes a column.
fn as_table<'a>(records: &[(usize, Vec<Attribute<'a>>)]) -> (Row<'a>, Vec<Row<'a>>) {
    let (mut keys, mut places) = (Vec::new(), HashMap::new());
    let mut rows = Vec::new();
    for (at, attributes) in records {
        let mut fields = vec![Cow::from(""); keys.len()];
        for Attribute { key, value, .. } in attributes {
            let place = *places.entry(key).or_insert(keys.len());
            if place == keys.len() && place < 100 {
                keys.push(key.clone());
                fields.push("".into());
            }
            fields.get_mut(place).into_iter().for_each(|field| *field = value.clone());
        }
        rows.push(Row::of(*at, fields));
    }
    (Row::of(records[0].0, keys), rows)
}
