//! GraphML. Nested graphs are flattened, and ports are left out.

use std::collections::HashMap;

use super::{
    attribute::Attribute,
    draft::Draft,
    flaw::{Flaw, Read, second_graph},
    limits,
    xml::{self, Element},
};

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let (mut keys, mut graphs) = (Keys::default(), 0);
    xml::walk(text, "graphml", |element, around| {
        let (parent, at) = (around.last().map_or("", |parent| &parent.name), element.at);
        match (parent, &*element.name) {
            ("graphml", "key") => keys.declare(element)?,
            ("graphml", "graph") if graphs > 0 => return Err(second_graph(at)),
            ("graphml", "graph") => {
                graphs += 1;
                draft.graph(&element.attributes);
                draft.graph(&keys.attributes(element));
            }
            ("graph", "node") => draft.node(element.require("id")?, at, &keys.attributes(element))?,
            ("graph", "edge") => {
                draft.link([element.require("source")?, element.require("target")?], at, &keys.attributes(element))?
            }
            ("graph", "hyperedge") => {
                let ends =
                    element.children_named("endpoint").map(|end| end.require("node")).collect::<Read<Vec<_>>>()?;
                let fault = |_| Flaw::new(at, "a link joins two nodes, and this hyperedge does not; make it a node");
                draft.link(ends.try_into().map_err(fault)?, at, &keys.attributes(element))?
            }
            _ => return Ok(false),
        }
        Ok(true)
    })
}

#[derive(Default)]
struct Keys {
    /// By id.
    names: HashMap<String, String>,
    /// With the kind of element that each is for.
    defaults: Vec<(String, Attribute<'static>)>,
}

impl Keys {
    fn declare(&mut self, key: &Element) -> Read {
        let id = key.require("id")?;
        let name = key.get("attr.name").unwrap_or(id);
        self.names.insert(id.into(), name.into());
        if let Some(default) = key.children_named("default").next() {
            let attribute = Attribute::new(name.to_owned(), default.text.trim().to_owned(), default.at);
            self.defaults.push((key.get("for").unwrap_or("all").into(), attribute));
        }
        limits::ATTRIBUTES.check(self.defaults.len(), key.at)
    }

    /// In rising order of weight: what yEd draws, defaults, and the element's own.
    fn attributes<'a>(&'a self, element: &'a Element) -> Vec<Attribute<'a>> {
        let data = || element.children_named("data");
        let drawn = |name| data().find_map(|data| data.descendant(name));
        let mut attributes: Vec<Attribute> =
            drawn("Geometry").map(|shape| shape.attributes.clone()).unwrap_or_default();
        attributes.extend(drawn("NodeLabel").or(drawn("EdgeLabel")).map(|label| label.as_attribute("label")));
        let defaults = self.defaults.iter().filter(|(owner, _)| *owner == element.name || owner == "all");
        attributes.extend(defaults.map(|(_, default)| Attribute::new(&*default.key, &*default.value, default.at)));
        attributes.extend(element.attributes.iter().cloned());
        let own = |data: &'a Element| {
            Some(data.as_attribute(data.get("key").map(|id| self.names.get(id).map_or(id, |name| name))?))
        };
        attributes.extend(data().filter_map(own));
        attributes
    }
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, links};

    #[test]
    fn defaults_ports_nested_graphs_and_yed_labels() {
        let text = r#"<graphml xmlns:y="urn:y">
            <key id="d" for="edge" attr.name="delay"><default>3</default></key>
            <key id="u" for="graph" attr.name="delay_unit"/>
            <graph>
              <edge source="n0" target="g::n0" sourceport="p"/>
              <node id="n0"><port name="p"/>
                <data key="g"><y:ShapeNode><y:NodeLabel>A &amp; <![CDATA[<B>]]><y:LabelModel/></y:NodeLabel></y:ShapeNode></data>
              </node>
              <node id="g"><graph><node id="g::n0"/><node id="&#233;"/>
                <hyperedge><endpoint node="g::n0"/><endpoint node="é"/><data key="d"> 0.5 </data></hyperedge>
              </graph></node>
              <data key="u">s</data>
            </graph></graphml>"#;
        assert_eq!(links(text), "A & <B>-g::n0 3000, g::n0-é 500");
    }

    #[test]
    fn errors_name_the_line_and_the_cause() {
        assert_errors(&[
            ("<graphml><graph>\n<edge source='a'/>", "2: this <edge> has no `target`"),
            ("<graphml><graph>\n<edge source='a' target='b'/>\n", "2: the file ends inside <graph>"),
            ("<graphml><graph>\n</node>", "2: this is not well-formed XML"),
            ("<graphml><graph/>\n<graph/></graphml>", "2: the file holds more than one graph"),
            ("<!DOCTYPE g [<!ENTITY e 'x'>]>\n<graphml>&e;</graphml>", "2: this is not well-formed XML"),
            ("<?xml version='1.0'?>\n<svg/>", "2: this XML is \"svg\""),
        ]);
    }
}
