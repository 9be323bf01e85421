//! GML, as the Topology Zoo, Shadow, NetworkX, igraph and yEd write it.

use std::borrow::Cow;

use super::{
    attribute::{Attribute, find, is_any},
    draft::Draft,
    flaw::{Flaw, Read, offset, quoted, second_graph},
    limits,
};

/// The names of U+00A0 to U+00FF, in order. GML spells what is not ASCII with them.
const LATIN_1: &str = "nbsp iexcl cent pound curren yen brvbar sect uml copy ordf laquo not shy reg macr deg plusmn sup2 \
    sup3 acute micro para middot cedil sup1 ordm raquo frac14 frac12 frac34 iquest Agrave Aacute Acirc Atilde Auml Aring \
    AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times \
    Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig agrave aacute acirc atilde auml aring aelig ccedil egrave eacute \
    ecirc euml igrave iacute icirc iuml eth ntilde ograve oacute ocirc otilde ouml divide oslash ugrave uacute ucirc \
    uuml yacute thorn yuml";

/// Whether `graph [` comes first, or after a few keys such as `Creator`.
pub(super) fn starts(text: &str) -> bool {
    let mut parser = Parser { text, rest: text };
    let mut entries = std::iter::from_fn(|| parser.entry(0).ok()?).take(10);
    entries.find(|entry| entry.value.is_none()).is_some_and(|entry| is_any(entry.key, &["graph"]))
}

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let (mut parser, mut graphs) = (Parser { text, rest: text }, 0);
    while let Some(Entry { key, value, at }) = parser.entry(0)? {
        match value {
            Some(_) => {}
            None if !is_any(key, &["graph"]) => parser.list(1, &mut Vec::new())?,
            None if graphs > 0 => return Err(second_graph(at)),
            None => {
                graphs += 1;
                parser.graph(draft)?
            }
        }
    }
    Ok(())
}

struct Entry<'a> {
    key: &'a str,
    /// `None` where a list opens.
    value: Option<Cow<'a, str>>,
    at: usize,
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn graph(&mut self, draft: &mut Draft) -> Read {
        while let Some(Entry { key, value, at }) = self.entry(1)? {
            if let Some(value) = value {
                draft.graph(&[Attribute::new(key, value, at)]);
                continue;
            }
            let mut attributes = Vec::new();
            self.list(2, &mut attributes)?;
            if is_any(key, &["node"]) {
                let id = find(&attributes, &["id", "label", "name"]);
                let id = id.ok_or_else(|| Flaw::new(at, "this node has no `id`; give it one"))?;
                draft.node(&id.value, at, &attributes)?;
            } else if is_any(key, &["edge"]) {
                draft.link_record(at, &attributes)?;
            }
        }
        Ok(())
    }

    /// Reads up to the end of a list. Of the lists inside it, only the `x` and `y` of `graphics` are kept.
    fn list(&mut self, depth: usize, attributes: &mut Vec<Attribute<'a>>) -> Read {
        while let Some(Entry { key, value, at }) = self.entry(depth)? {
            if let Some(value) = value {
                attributes.push(Attribute::new(key, value, at));
                continue;
            }
            limits::NESTING.check(depth + 1, at)?;
            let mut inner = Vec::new();
            self.list(depth + 1, &mut inner)?;
            attributes
                .extend(inner.into_iter().filter(|one| is_any(key, &["graphics"]) && is_any(&one.key, &["x", "y"])));
        }
        Ok(())
    }

    /// `None` at the end of the list, which at depth 0 is the end of the file.
    fn entry(&mut self, depth: usize) -> Read<Option<Entry<'a>>> {
        let key = self.token()?;
        let at = offset(self.text, key);
        match (key, depth) {
            ("", 0) | ("]", 1..) => return Ok(None),
            ("", _) => return Err(Flaw::cut_off(self.text, "a `[` list")),
            _ if !key.starts_with(|first: char| first.is_alphabetic() || first == '_') => {
                let fix = "check the brackets, and put a value that has spaces in quotes";
                return Err(Flaw::new(at, format!("expected a key, and found {}; {fix}", quoted(key))));
            }
            _ => {}
        }
        let value = match self.token()? {
            "[" => None,
            "" => return Err(Flaw::cut_off(self.text, &quoted(key))),
            "]" => return Err(Flaw::new(at, format!("{} has no value; give it one", quoted(key)))),
            value => Some(unescape(value.trim_matches('"'))),
        };
        Ok(Some(Entry { key, value, at }))
    }

    /// A bracket, a word, or a string with its quotes. Empty at the end of the file.
    fn token(&mut self) -> Read<&'a str> {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest.trim_start_matches(|c| c != '\n').trim_start();
        }
        let length = match self.rest.chars().next() {
            Some('[' | ']') => 1,
            Some('"') => 2 + self.rest[1..].find('"').ok_or_else(|| Flaw::cut_off(self.text, "a string"))?,
            _ => self.rest.find(|c: char| c.is_whitespace() || matches!(c, '[' | ']' | '"')).unwrap_or(self.rest.len()),
        };
        let token;
        (token, self.rest) = self.rest.split_at(length);
        Ok(token)
    }
}

/// Replaces HTML's entities. An `&` that starts none, as in `AT&T`, stays.
pub(super) fn unescape(text: &str) -> Cow<'_, str> {
    let Some((before, rest)) = text.split_once('&') else { return text.into() };
    let mut plain = before.to_owned();
    for part in rest.split('&') {
        let (c, after) =
            part.split_once(';').and_then(|(name, after)| Some((entity(name)?, after))).unwrap_or(('&', part));
        plain.push(c);
        plain += after;
    }
    plain.into()
}

fn entity(name: &str) -> Option<char> {
    let code = match name.strip_prefix('#') {
        Some(hex) if hex.starts_with(['x', 'X']) => u32::from_str_radix(&hex[1..], 16).ok()?,
        Some(decimal) => decimal.parse().ok()?,
        None => match quick_xml::escape::resolve_xml_entity(name) {
            Some(plain) => return plain.chars().next(),
            None => 0xa0 + LATIN_1.split(' ').position(|known| known == name)? as u32,
        },
    };
    char::from_u32(code)
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, links};

    #[test]
    fn entities_brackets_in_strings_and_units() {
        let text = r#"Creator "me" Version 1 # a comment
            graph
            [ node [ id 1 label "Z&uuml;rich &#91;&#x41;T&T &yuml;&quot;" ] node [ id "2" label "a [b" graphics [ Line [ ] ] ]
              edge [ source "1" target 2 latency "1500 us" jitter "9 ms" ] edge [ source 2 target 2 latency "1 ms" ] ]"#;
        assert_eq!(links(text), "Zürich [AT&T ÿ\"-a [b 1.5");
    }

    #[test]
    fn errors_name_the_line_and_the_cause() {
        assert_errors(&[
            ("graph [\nedge [ source 1 target 2 ]\n", "2: the file ends inside a `[` list"),
            ("graph [\nnode [ label \"Ne", "2: the file ends inside a string"),
            ("graph [\nedge [ source 1 ] ]", "2: this link has no `target`"),
            ("graph [ edge [ source 1 target 2\ndelay -3 ] ]", "2: a latency must be between"),
            ("graph [ ]\n]", "2: expected a key"),
            ("graph [ node [ id 1 ] ]", "1: there is no link"),
        ]);
    }
}
