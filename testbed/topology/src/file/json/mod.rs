//! JSON: finding the graph in it, and telling which of the usual forms that has.

mod maps;
mod node_link;
mod syntax;

use self::syntax::{Json, Object, Value, is_list, is_object};
use super::{
    draft::Draft,
    flaw::{Flaw, Read, second_graph},
};

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let text = syntax::prepare(text)?;
    let json = Json { text: &text };
    read_value(json, "", json.parse(&text)?, draft)
}

/// `key` is the one that the value is under.
fn read_value<'a>(json: Json<'a>, key: &str, value: Value<'a>, draft: &mut Draft) -> Read {
    if is_list(value) {
        let items = json.list(value)?;
        return match maps::matrix(json, &items)?
            .filter(|matrix| matrix.is_unmistakable() && draft.options.columns.is_none())
        {
            Some(matrix) => matrix.read(draft),
            None => node_link::read(json, &Object(Vec::new()), &items, draft),
        };
    }
    let object = json.object(value)?;
    if let Some(links) = object.get(&["links", "edges"]) {
        return node_link::read(json, &object, &json.list(links)?, draft);
    }
    if let Some(matrix) = maps::matrix_inside(json, &object)? {
        return matrix.read(draft);
    }
    if let Some(lists) = object.get(&["adjacency"]).filter(|lists| is_list(lists)) {
        return node_link::adjacency(json, &object, lists, draft);
    }
    if let Some(graphs) = object.get(&["collection", "graphs"]) {
        match json.list(graphs)?[..] {
            [] => {}
            [graph] => return read_value(json, "", graph, draft),
            [_, second, ..] => return Err(second_graph(json.at(second))),
        }
    }
    if maps::is_map(json, &object)? {
        return maps::read_map(json, key, &object, draft);
    }
    let wrapper = object.get(&["graph", "elements", "topology"]).filter(|_| object.get(&["nodes"]).is_none());
    let objects: Vec<_> = object.0.iter().filter(|(_, inner)| is_object(inner)).collect();
    match (wrapper, &objects[..]) {
        (Some(inner), _) => read_value(json, "", inner, draft),
        (None, [(key, inner)]) if maps::is_map(json, &json.object(inner)?)? => read_value(json, key, inner, draft),
        _ => {
            let message = "there is no list of `links` or `edges` here, and no matrix; save it as node-link JSON";
            Err(Flaw::new(json.at(value), message))
        }
    }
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
            r#"[["a", "b", {"delay": 2}]]"#,
            r#"{"links": [{"source": {"id": "a"}, "target": {"id": "b"}, "delay": 2, "loss": NaN}]}"#,
            r#"{"nodes": [{"id": 1, "name": "a"}, {"id": 2, "name": "b"}], "links": [{"source": "a", "target": "b", "delay": 2}]}"#,
            r#"{"rtt": {"a": {"a": 0.1, "b": 4}, "b": {"a": 5}}}"#,
            r#"{"a": {"b": {"delay": 2}}, "b": {}}"#,
            r#"{"labels": ["a", "b"], "matrix": [[0, 2], [2, 0]]}"#,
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

    #[test]
    fn a_list_of_neighbours_is_no_node_and_a_tuple_is() {
        for text in [
            r#"[{"name": "a", "links": [{"name": "b"}]}, {"name": "b", "links": []}, {"name": "c", "links": []}]"#,
            r#"[{"id": "a", "peers": ["b"]}, {"id": "b", "peers": ["a"]}]"#,
            r#"[{"source": "a", "target": ["b", "c"]}]"#,
            r#"[["a", ["b", "c"]], ["b", ["c"]]]"#,
        ] {
            assert_errors(&[(text, "1: this looks like a list of nodes, each with its neighbours")]);
        }
        assert_eq!(links(r#"[{"source": [0, 0], "target": [0, 1]}]"#), "[0,0]-[0,1] 10");
        let mixed = r#"{"nodes": [{"id": "a"}, {"id": [0, 1]}], "links": [{"source": "a", "target": [0, 1]}]}"#;
        assert_eq!(links(mixed), "a-[0,1] 10");
    }
}
