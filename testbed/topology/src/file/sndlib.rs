//! SNDlib's XML. Its demands also have a source and a target, and are not links.

use super::{
    attribute::{Attribute, find},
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
            ("links", "link") => {
                // The additional modules are only what could be bought.
                let installed = element.children_named("preInstalledModule").flat_map(contents);
                let capacity = installed.filter(|attribute| attribute.key == "capacity");
                let attributes = Vec::from_iter(contents(element).into_iter().chain(capacity));
                draft.link_record(element.at, &attributes)?
            }
            ("meta", "unit") => draft.default_rate_unit(element.at, &element.text),
            (_, "nodes") if element.get("coordinatesType") != Some("pixel") => draft.axes = Axes::LonLat,
            ("demands", _) => {
                let attributes = contents(element);
                let text = |key| find(&attributes, &[key]).map_or("", |attribute| &attribute.value);
                draft.demand([text("source"), text("target")], element.at, text("demandValue"));
            }
            _ => return Ok(false),
        }
        Ok(true)
    })
}

fn contents(element: &Element) -> Vec<Attribute<'_>> {
    element.children.iter().map(|child| child.as_attribute(&child.name)).collect()
}
