//! Gephi's GEXF. Nested nodes are flattened, and times in a dynamic graph are left out.

use std::collections::HashMap;

use super::{
    attribute::Attribute,
    draft::Draft,
    flaw::Read,
    limits,
    xml::{self, Element},
};

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let (mut of_nodes, mut of_links) = (Declared::default(), Declared::default());
    xml::walk(text, "gexf", |element, around| {
        let (parent, at) = (around.last(), element.at);
        match (parent.map_or("", |parent| &parent.name), &*element.name) {
            ("attributes", "attribute") if parent.and_then(|list| list.get("class")) == Some("edge") => {
                of_links.add(element)?
            }
            ("attributes", "attribute") => of_nodes.add(element)?,
            ("nodes", "node") => draft.node(element.require("id")?, at, &of_nodes.attributes(element))?,
            ("edges", "edge") => draft.link(
                [element.require("source")?, element.require("target")?],
                at,
                &of_links.attributes(element),
            )?,
            _ => return Ok(false),
        }
        Ok(true)
    })
}

/// The attributes that one class of elements may have.
#[derive(Default)]
struct Declared {
    /// By id.
    titles: HashMap<String, String>,
    defaults: Vec<Attribute<'static>>,
}

impl Declared {
    fn add(&mut self, attribute: &Element) -> Read {
        let id = attribute.require("id")?;
        let title = attribute.get("title").unwrap_or(id);
        self.titles.insert(id.into(), title.into());
        let defaults = attribute.children_named("default").take(1);
        self.defaults.extend(
            defaults.map(|default| Attribute::new(title.to_owned(), default.text.trim().to_owned(), default.at)),
        );
        limits::ATTRIBUTES.check(self.defaults.len(), attribute.at)
    }

    /// In rising order of weight: what is drawn, defaults, and the element's own.
    fn attributes<'a>(&'a self, element: &'a Element) -> Vec<Attribute<'a>> {
        let drawn = element.children_named("position").flat_map(|position| &position.attributes);
        let mut attributes: Vec<Attribute> = drawn.chain(&self.defaults).chain(&element.attributes).cloned().collect();
        let own = |value: &'a Element| {
            let id = value.get("for").or(value.get("id"))?;
            Some(Attribute::new(self.titles.get(id).map_or(id, |title| title), value.get("value")?, value.at))
        };
        attributes.extend(element.children_named("attvalues").flat_map(|values| &values.children).filter_map(own));
        attributes
    }
}

#[cfg(test)]
mod tests {
    use crate::file::tests::links;

    #[test]
    fn an_attribute_goes_by_its_title_and_has_a_default() {
        let text = r#"<gexf><graph><attributes class="node"><attribute id="0" title="size"/></attributes>
            <attributes class="edge"><attribute id="0" title="delay"><default>3</default></attribute></attributes>
            <nodes><node id="1" label="a"><attvalues><attvalue for="0" value="9"/></attvalues></node><node id="2"/><node id="3"/></nodes>
            <edges><edge source="1" target="2" weight="8"/>
              <edge source="2" target="3"><attvalues><attvalue for="0" value="5"/></attvalues></edge></edges></graph></gexf>"#;
        assert_eq!(links(text), "a-2 3, 2-3 5");
    }
}
