//! YAML as a tree. An alias shares its anchor's value, and counts towards the limits as if it were written out.

use std::{collections::HashMap, rc::Rc};

use saphyr_parser::{Event, Parser, ScalarStyle};

use super::{
    attribute::is_any,
    flaw::{Flaw, Read, offset, second_graph},
    limits,
};

#[derive(Debug, Default)]
pub(super) struct Value {
    pub at: usize,
    /// Empty unless it is a scalar other than null.
    pub text: String,
    /// A list's items, or a mapping's keys and values in turn.
    children: Vec<Rc<Value>>,
    is_mapping: bool,
    /// The number of values inside it, and of levels.
    size: usize,
    height: usize,
}

impl Value {
    pub(super) fn items(&self) -> &[Rc<Self>] {
        if self.is_mapping { &[] } else { &self.children }
    }

    /// Those merged in with `<<` come first, so that of equal keys the last counts.
    pub(super) fn entries(&self) -> Vec<(&Self, &Self)> {
        let pairs = self.children.chunks_exact(2).filter(|_| self.is_mapping).map(|pair| (&*pair[0], &*pair[1]));
        let (merges, own): (Vec<_>, Vec<_>) = pairs.partition(|(key, _)| key.text == "<<");
        let sources =
            merges.into_iter().flat_map(|(_, value)| value.items().iter().rev().map(|item| &**item).chain([value]));
        sources.flat_map(Self::entries).chain(own).collect()
    }

    pub(super) fn get(&self, key: &str) -> Option<&Self> {
        self.entries().into_iter().rfind(|(other, _)| is_any(&other.text, &[key])).map(|(_, value)| value)
    }
}

pub(super) fn parse(text: &str) -> Read<Rc<Value>> {
    let lines: Vec<usize> = text.lines().map(|line| offset(text, line)).collect();
    let start_of = |line: usize| lines.get(line.saturating_sub(1)).copied().unwrap_or(text.len());
    let (mut open, mut anchors) = (Vec::<(Value, usize)>::new(), HashMap::<usize, Rc<Value>>::new());
    let (mut root, mut aliased) = (None, 0);
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| {
            let fix = "check the indentation, and whether the file is cut off or is a template";
            Flaw::new(start_of(error.marker().line()), format!("this is not valid YAML ({}); {fix}", error.info()))
        })?;
        let at = start_of(span.start.line());
        let (value, anchor) = match event {
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                open.push((
                    Value { at, is_mapping: matches!(event, Event::MappingStart(..)), ..Value::default() },
                    anchor,
                ));
                limits::NESTING.check(open.len(), at)?;
                continue;
            }
            Event::SequenceEnd | Event::MappingEnd => {
                open.pop().map(|(value, anchor)| (value.into(), anchor)).unwrap_or_default()
            }
            Event::Scalar(text, style, anchor, _) => {
                let is_null = style == ScalarStyle::Plain && is_any(&text, &["~", "null"]);
                (
                    Rc::new(Value { at, text: if is_null { String::new() } else { text.into() }, ..Value::default() }),
                    anchor,
                )
            }
            Event::Alias(anchor) => {
                let inside = || Flaw::new(at, "this alias is inside the value that it stands for; write the value out");
                let value = anchors.get(&anchor).ok_or_else(inside)?.clone();
                aliased += value.size;
                limits::ALIASED_VALUES.check(aliased, at)?;
                limits::NESTING.check(open.len() + value.height, at)?;
                (value, 0)
            }
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, value.clone());
        }
        match open.last_mut() {
            Some((parent, _)) => {
                parent.size += 1 + value.size;
                parent.height = parent.height.max(1 + value.height);
                parent.children.push(value);
            }
            None if value.children.is_empty() => {}
            None if root.is_some() => return Err(second_graph(value.at)),
            None => root = Some(value),
        }
    }
    Ok(root.unwrap_or_default())
}
