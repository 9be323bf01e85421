//! Node-link JSON: NetworkX, TopoHub, meshnet-lab, NetJSON, D3, Cytoscape, and `topology.json`.

use std::{borrow::Cow, collections::HashSet, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

use super::{
    attribute::{Attribute, find, is_any},
    draft::{Draft, ends},
    flaw::{Flaw, Read, offset, second_graph},
    latency::THIRD_COLUMN,
    limits,
    nodes::Axes,
    units,
};

/// The keys of objects that hold more attributes of their node or link.
const WRAPPERS: [&str; 8] = ["properties", "data", "attributes", "attrs", "metadata", "location", "position", "pos"];
const LINKS: [&str; 2] = ["links", "edges"];

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    check_depth(text)?;
    let json = Json { text };
    let Graph { nodes, links, metric } = json.graph(json.parse(text)?, draft)?;
    let ids = nodes.map(|nodes| json.nodes(nodes, draft)).transpose()?.unwrap_or_default();
    let links = json.parse::<Vec<&RawValue>>(links.get())?;
    let is_indexed = json.is_indexed(&links, &ids)?;
    for link in links {
        let (at, mut attributes) = (json.at(link), json.link(link)?);
        if find(&attributes, &["source_tq", "target_tq"]).is_some() {
            draft.axes = Axes::LatLon; // meshnet-lab
        } else if find(&attributes, &["dist"]).is_some() {
            draft.axes = Axes::LonLat; // TopoHub
        }
        if let (Some(metric), Some(cost)) = (&metric, find(&attributes, &["cost"])) {
            attributes.push(Attribute { key: metric.clone(), ..cost.clone() });
        }
        let at_index = |end: &str| ids.get(end.parse::<usize>().ok()?).filter(|_| is_indexed);
        draft.link(ends(at, &attributes)?.map(|end| at_index(end).map_or(end, |id| id)), at, &attributes)?;
    }
    Ok(())
}

struct Graph<'a> {
    nodes: Option<&'a RawValue>,
    links: &'a RawValue,
    /// NetJSON's name for what `cost` is, if that is a time.
    metric: Option<Cow<'a, str>>,
}

/// Values are parsed only when needed, from slices of the text, which keeps their places known.
#[derive(Clone, Copy)]
struct Json<'a> {
    text: &'a str,
}

impl<'a> Json<'a> {
    fn graph(self, value: &'a RawValue, draft: &mut Draft) -> Read<Graph<'a>> {
        if value.get().starts_with('[') {
            return Ok(Graph { nodes: None, links: value, metric: None });
        }
        let Object(members) = self.parse(value.get())?;
        let member = |keys: &[&str]| members.iter().find(|(key, _)| is_any(key, keys)).map(|(_, value)| *value);
        if let Some(links) = member(&LINKS) {
            if let Some(graph) = member(&["graph"]).filter(|graph| graph.get().starts_with('{')) {
                draft.graph(&self.attributes(graph)?);
            }
            let metric = member(&["metric"]).map(|metric| self.scalar(metric)).transpose()?;
            let metric = metric.filter(|name| units::meaning(name).is_some());
            return Ok(Graph { nodes: member(&["nodes", "vertices"]), links, metric });
        }
        if let Some(graphs) = member(&["collection", "graphs"]) {
            match self.parse::<Vec<&RawValue>>(graphs.get())?[..] {
                [] => {}
                [graph] => return self.graph(graph, draft),
                [_, second, ..] => return Err(second_graph(self.at(second))),
            }
        }
        match member(&["graph", "elements", "topology"]).filter(|_| member(&["nodes"]).is_none()) {
            Some(inner) => self.graph(inner, draft),
            None => {
                Err(Flaw::new(self.at(value), "there is no list of `links` or `edges` here; save it as node-link JSON"))
            }
        }
    }

    /// Declares them, and returns their ids. They are a list, or an object by id.
    fn nodes(self, nodes: &'a RawValue, draft: &mut Draft) -> Read<Vec<Cow<'a, str>>> {
        let nodes: Vec<(Option<String>, &RawValue)> = if nodes.get().starts_with('{') {
            self.parse::<Object>(nodes.get())?.0.into_iter().map(|(id, node)| (Some(id), node)).collect()
        } else {
            self.parse::<Vec<_>>(nodes.get())?.into_iter().map(|node| (None, node)).collect()
        };
        let declare = |(index, (key, node)): (usize, (Option<String>, &'a RawValue))| {
            let at = self.at(node);
            let attributes = match node.get().starts_with('{') {
                true => self.attributes(node)?,
                false => vec![Attribute::new("id", self.scalar(node)?, at)],
            };
            let own = find(&attributes, &["id", "node_id", "key", "name", "label"]).map(|id| id.value.clone());
            let id = key.map(Cow::from).or(own).unwrap_or_else(|| index.to_string().into());
            draft.node(&id, at, &attributes).map(|()| id)
        };
        nodes.into_iter().enumerate().map(declare).collect()
    }

    /// D3 and NetworkX 1 give a link's ends as places in the list of nodes.
    fn is_indexed(self, links: &[&'a RawValue], ids: &[Cow<str>]) -> Read<bool> {
        let known: HashSet<&str> = ids.iter().map(|id| &**id).collect();
        let is_index = |end: &&str| !known.contains(end) && end.parse().is_ok_and(|index: usize| index < ids.len());
        for link in links {
            if !ends(self.at(link), &self.link(link)?)?.iter().all(is_index) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// An object, or a list such as `["a", "b", 5]` or `["a", "b", {"delay": 5}]`.
    fn link(self, link: &'a RawValue) -> Read<Vec<Attribute<'a>>> {
        if !link.get().starts_with('[') {
            return self.attributes(link);
        }
        let mut attributes = Vec::new();
        for (key, value) in
            ["source", "target", THIRD_COLUMN].into_iter().zip(self.parse::<Vec<&RawValue>>(link.get())?)
        {
            if key == THIRD_COLUMN && value.get().starts_with('{') {
                attributes.splice(..0, self.attributes(value)?);
            } else {
                attributes.push(Attribute::new(key, self.scalar(value)?, self.at(value)));
            }
        }
        Ok(attributes)
    }

    /// An object's own members come last, and so count for more than those in its wrappers.
    fn attributes(self, object: &'a RawValue) -> Read<Vec<Attribute<'a>>> {
        let (mut wrapped, mut own) = (Vec::new(), Vec::new());
        for (key, value) in self.parse::<Object>(object.get())?.0 {
            let is_object = value.get().starts_with('{');
            if is_object && is_any(&key, &WRAPPERS) {
                wrapped.extend(self.attributes(value)?);
            } else if is_object && is_any(&key, &["source", "target"]) {
                // D3 puts the node itself there once it has run.
                own.extend(
                    find(&self.attributes(value)?, &["id", "name"])
                        .map(|id| Attribute { key: key.into(), ..id.clone() }),
                );
            } else {
                own.push(Attribute::new(key, self.scalar(value)?, self.at(value)));
            }
        }
        wrapped.extend(own);
        Ok(wrapped)
    }

    /// Any value as text, so that `8`, `8.0` and `"8"` are one id. `null` is empty.
    fn scalar(self, value: &'a RawValue) -> Read<Cow<'a, str>> {
        Ok(match value.get() {
            "null" => "".into(),
            string if string.starts_with('"') => self.parse::<String>(string)?.into(),
            list if list.starts_with('[') => list.split_whitespace().collect::<String>().into(),
            other => other.strip_suffix(".0").unwrap_or(other).into(),
        })
    }

    fn at(self, value: &RawValue) -> usize {
        offset(self.text, value.get())
    }

    fn parse<T: Deserialize<'a>>(self, part: &'a str) -> Read<T> {
        serde_json::from_str(part).map_err(|error| {
            if error.is_eof() {
                return Flaw::cut_off(self.text, "its JSON");
            }
            let line = part.split('\n').nth(error.line().saturating_sub(1)).unwrap_or(part);
            let whole = error.to_string();
            let cause = whole.rsplit_once(" at line ").map_or(&*whole, |(cause, _)| cause);
            let message = match error.is_data() {
                true => format!("{}; nodes and links are lists of objects", &cause[..cause.floor_char_boundary(200)]),
                false => format!("this is not valid JSON ({cause} at column {}); correct it", error.column()),
            };
            Flaw::new(offset(self.text, line), message)
        })
    }
}

/// An object's members, in order.
struct Object<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// serde_json's own limit does not hold for raw values.
fn check_depth(text: &str) -> Read {
    let (mut bytes, mut depth, mut in_string) = (text.bytes().enumerate(), 0usize, false);
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        limits::NESTING.check(depth, at)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, links, links_with};

    #[test]
    fn every_dialect_gives_one_graph() {
        for text in [
            r#"{"nodes": [{"id": 8, "name": "a"}, {"id": "9", "label": "b"}], "links": [{"source": "8", "target": 9, "delay": 2}]}"#,
            r#"{"Edges": [{"From": "a", "To": "b", "dist": 400}]}"#,
            r#"{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1, "value": 7, "latency": "2ms"}]}"#,
            r#"{"graph": {"nodes": {"1": {"label": "a"}, "b": {}}, "edges": [{"source": "1", "target": "b", "metadata": {"rtt": 4}}]}}"#,
            r#"{"elements": {"edges": [{"data": {"source": "a", "target": "b", "latency_us": 2000}}]}}"#,
            r#"{"collection": [{"metric": "RTT", "links": [{"source": "a", "target": "b", "cost": 4}]}]}"#,
            r#"[["a", "b", 2]]"#,
        ] {
            assert_eq!(links(text), "a-b 2", "{text}");
        }
    }

    #[test]
    fn quality_and_etx_are_not_times_and_a_drawing_is_not_a_map() {
        let graph = |link: &str| {
            let nodes = r#"[{"id": 1, "x": 60, "y": 0}, {"id": 2, "x": 60, "y": 9}]"#;
            format!(r#"{{"metric": "ETX", "nodes": {nodes}, "links": [{{"source": 1, "target": 2, {link}}}]}}"#)
        };
        assert_eq!(links(&graph(r#""cost": 1.5"#)), "1-2 10");
        assert_eq!(links(&graph(r#""source_tq": 0.5"#)), "1-2 2.5");
        assert_eq!(links_with(&graph(r#""latency": null"#), "--xy lon-lat"), "1-2 5.004");
    }

    #[test]
    fn errors_name_the_line_and_the_cause() {
        assert_errors(&[
            ("{\"links\": [\n{\"source\": 1,\n\"target\": 2", "3: the file ends inside its JSON"),
            ("{\"links\": [\n{\"source\": 1,}]}", "2: this is not valid JSON"),
            ("{\"links\": [{\"source\": 1, \"target\": 2,\n\"delay\": true}]}", "2: the latency \"true\" is not"),
            ("{\"links\": [\n{\"source\": null, \"target\": 2}]}", "2: this link has no `source`"),
            ("// map\n{\"links\": []}", "1: this is not valid JSON"),
            ("{\"links\":\n7}", "2: invalid type"),
            ("{\"graph\": {}, \"nodes\": []}", "1: there is no list of `links`"),
        ]);
    }
}
