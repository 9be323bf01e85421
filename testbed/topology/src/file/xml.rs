//! XML, an element at a time. Entities that a file defines for itself are refused, so nothing expands or is fetched.

use std::fmt::Display;

use quick_xml::{
    Reader, XmlVersion,
    escape::unescape,
    events::{BytesStart, Event},
};

use super::{
    attribute::{Attribute, find},
    flaw::{Flaw, Read, quoted},
    limits,
};

/// Names are without their namespace.
#[derive(Debug)]
pub(super) struct Element {
    pub name: String,
    pub at: usize,
    pub attributes: Vec<Attribute<'static>>,
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub(super) fn get(&self, key: &str) -> Option<&str> {
        find(&self.attributes, &[key]).map(|attribute| &*attribute.value)
    }

    pub(super) fn require(&self, key: &str) -> Read<&str> {
        self.get(key).ok_or_else(|| Flaw::new(self.at, format!("this <{}> has no `{key}`; give it one", self.name)))
    }

    pub(super) fn children_named(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The first element of this name inside, at any depth.
    pub(super) fn descendant(&self, name: &str) -> Option<&Self> {
        self.children.iter().find_map(|child| if child.name == name { Some(child) } else { child.descendant(name) })
    }

    /// Its text, under this key.
    pub(super) fn as_attribute<'a>(&'a self, key: &'a str) -> Attribute<'a> {
        Attribute::new(key, self.text.trim(), self.at)
    }
}

/// Calls `take` with each element as it closes, and the elements around it. One that is not taken stays in its parent.
pub(super) fn walk(text: &str, root: &str, mut take: impl FnMut(&Element, &[Element]) -> Read<bool>) -> Read {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let mut open: Vec<Element> = Vec::new();
    loop {
        let at = reader.buffer_position() as usize;
        let content = match reader.read_event().map_err(|error| malformed(at, error))? {
            Event::Start(start) => {
                let element = element(&start, at)?;
                if open.is_empty() && element.name != root {
                    let found = quoted(&element.name);
                    let message = format!(
                        "this XML is {found}, and not <{root}>; only GraphML, GEXF and SNDlib's XML can be read"
                    );
                    return Err(Flaw::new(at, message));
                }
                open.push(element);
                limits::NESTING.check(open.len(), at)?;
                continue;
            }
            Event::End(_) => {
                if let Some(element) = open.pop()
                    && !take(&element, &open)?
                    && let Some(parent) = open.last_mut()
                {
                    parent.children.push(element);
                }
                continue;
            }
            Event::Text(content) => content.into_inner(),
            Event::CData(content) => content.into_inner(),
            Event::GeneralRef(name) => {
                unescape(&format!("&{};", &*name)).map_err(|error| malformed(at, error))?.into_owned().into()
            }
            Event::Eof => {
                return open.last().map_or(Ok(()), |last| Err(Flaw::cut_off(text, &format!("<{}>", last.name))));
            }
            _ => continue,
        };
        if let Some(element) = open.last_mut() {
            element.text += &content;
        }
    }
}

fn element(start: &BytesStart, at: usize) -> Read<Element> {
    let mut attributes = Vec::new();
    for attribute in start.attributes() {
        let attribute = attribute.map_err(|error| malformed(at, error))?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|error| malformed(at, error))?;
        attributes.push(Attribute::new(attribute.key.local_name().as_ref().to_owned(), value.into_owned(), at));
        limits::ATTRIBUTES.check(attributes.len(), at)?;
    }
    Ok(Element { name: start.local_name().as_ref().into(), at, attributes, text: String::new(), children: Vec::new() })
}

fn malformed(at: usize, error: impl Display) -> Flaw {
    Flaw::new(at, format!("this is not well-formed XML ({error}); is the file cut off or damaged?"))
}
