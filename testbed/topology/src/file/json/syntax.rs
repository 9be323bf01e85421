//! JSON's values, as slices of the text. They are parsed only when needed, which keeps their places known.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::file::{
    attribute::{Attribute, is_any},
    flaw::{Flaw, Read, offset},
    limits,
};

/// The keys of objects that hold more attributes of their node or link.
const WRAPPERS: [&str; 9] =
    ["properties", "data", "attributes", "attrs", "metadata", "location", "position", "pos", "opts"];
/// What Python writes for numbers that JSON lacks, and a string of the same length for each.
const NOT_NUMBERS: [(&str, &str); 3] = [("NaN", "\"\" "), ("Infinity", "\"inf\"   "), ("-Infinity", "\"-inf\"   ")];

pub(super) type Value<'a> = &'a RawValue;

pub(super) fn is_object(value: Value) -> bool {
    value.get().starts_with('{')
}

pub(super) fn is_list(value: Value) -> bool {
    value.get().starts_with('[')
}

/// An object's members, in order.
pub(super) struct Object<'a>(pub Vec<(String, Value<'a>)>);

impl<'a> Object<'a> {
    pub(super) fn get(&self, keys: &[&str]) -> Option<Value<'a>> {
        self.0.iter().find(|(key, _)| is_any(key, keys)).map(|(_, value)| *value)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Json<'a> {
    pub text: &'a str,
}

impl<'a> Json<'a> {
    pub(super) fn object(self, value: Value<'a>) -> Read<Object<'a>> {
        self.parse(value.get())
    }

    pub(super) fn list(self, value: Value<'a>) -> Read<Vec<Value<'a>>> {
        self.parse(value.get())
    }

    /// An object's own members come last, and so count for more than those in its wrappers. The members of any other
    /// object inside it go by both keys, as in `src device`.
    pub(super) fn attributes(self, object: Value<'a>) -> Read<Vec<Attribute<'a>>> {
        let (mut wrapped, mut own) = (Vec::new(), Vec::new());
        for (key, value) in self.object(object)?.0 {
            if !is_object(value) {
                own.push(Attribute::new(key, self.scalar(value)?, self.at(value)));
            } else if is_any(&key, &WRAPPERS) {
                wrapped.extend(self.attributes(value)?);
            } else {
                let inner = self.attributes(value)?.into_iter();
                own.extend(inner.map(|one| Attribute { key: format!("{key} {}", one.key).into(), ..one }));
            }
            limits::ATTRIBUTES.check(wrapped.len() + own.len(), self.at(value))?;
        }
        wrapped.extend(own);
        Ok(wrapped)
    }

    /// Any value as text, so that `8`, `8.0` and `"8"` are one id. `null` is empty.
    pub(super) fn scalar(self, value: Value<'a>) -> Read<Cow<'a, str>> {
        Ok(match value.get() {
            "null" => "".into(),
            string if string.starts_with('"') => self.parse::<String>(string)?.into(),
            list if list.starts_with('[') => list.split_whitespace().collect::<String>().into(),
            other => other.strip_suffix(".0").unwrap_or(other).into(),
        })
    }

    pub(super) fn at(self, value: Value) -> usize {
        offset(self.text, value.get())
    }

    pub(super) fn parse<T: Deserialize<'a>>(self, part: &'a str) -> Read<T> {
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

/// Checks the depth, for which serde_json's own limit does not hold in raw values, and mends what Python writes.
pub(super) fn prepare(text: &str) -> Read<Cow<'_, str>> {
    let (mut mended, mut depth, mut in_string) = (Cow::from(text), 0usize, false);
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            b'N' | b'I' | b'-' if !in_string => {
                if let Some((word, string)) = NOT_NUMBERS.iter().find(|(word, _)| text[at..].starts_with(word)) {
                    mended.to_mut().replace_range(at..at + word.len(), string);
                    bytes.nth(word.len() - 2);
                }
            }
            _ => {}
        }
        limits::NESTING.check(depth, at)?;
    }
    Ok(mended)
}
