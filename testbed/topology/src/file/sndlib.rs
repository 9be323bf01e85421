//! SNDlib's XML. Its demands also have a source and a target, and are not links.

use super::{
    attribute::Attribute,
    draft::Draft,
    flaw::Read,
    options::Axes,
    xml::{self, Element},
};

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    xml::walk(text, "network", |element, around| {
        match (around.last().map_or("", |parent| &parent.name), &*element.name) {
            ("nodes", "node") => {
                let coordinates: Vec<_> = element.children_named("coordinates").flat_map(contents).collect();
                draft.node(element.require("id")?, element.at, &coordinates)?
            }
            ("links", "link") => draft.link_record(element.at, &contents(element))?,
            (_, "nodes") if element.get("coordinatesType") != Some("pixel") => draft.axes = Axes::LonLat,
            ("demands", _) => {}
            _ => return Ok(false),
        }
        Ok(true)
    })
}

fn contents(element: &Element) -> Vec<Attribute<'_>> {
    element.children.iter().map(|child| child.as_attribute(&child.name)).collect()
}
