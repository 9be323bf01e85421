//! Graphviz's DOT language.

use std::{borrow::Cow, collections::BTreeMap, rc::Rc};

use super::{
    Attribute, Draft, Read,
    dot_tokens::{Kind, Token, Tokens},
    find, limits, second_graph, units,
};

/// Whether the text starts like `strict digraph NAME {`.
pub(super) fn starts(text: &str) -> bool {
    Tokens::new(text).and_then(|mut tokens| opening(&mut tokens)).is_ok()
}

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let mut parser = Parser { tokens: Tokens::new(text)?, draft, implied_links: 0 };
    opening(&mut parser.tokens)?;
    parser.block(Scope::default())?;
    parser.tokens.skip(";")?;
    match parser.tokens.peek() {
        Token { kind: Kind::End, .. } => Ok(()),
        Token { at, .. } if starts(&text[at..]) => Err(second_graph(at)),
        _ => Err(parser.tokens.expected("nothing after the last `}`")),
    }
}

fn opening(tokens: &mut Tokens) -> Read {
    tokens.skip("strict")?;
    if !tokens.skip("digraph")? {
        tokens.require("graph")?;
    }
    name_and_brace(tokens)
}

fn name_and_brace(tokens: &mut Tokens) -> Read {
    if !tokens.peek().is("{") {
        tokens.id()?;
    }
    tokens.require("{")
}

type Attributes<'a> = BTreeMap<Cow<'a, str>, Attribute<'a>>;

/// The defaults in force. A subgraph starts with those around it.
#[derive(Clone, Default)]
struct Scope<'a> {
    depth: usize,
    node: Rc<Attributes<'a>>,
    edge: Rc<Attributes<'a>>,
}

struct Parser<'a, 'b, 'c> {
    tokens: Tokens<'a>,
    draft: &'b mut Draft<'c>,
    implied_links: usize,
}

impl<'a> Parser<'a, '_, '_> {
    /// Reads up to a `}`, and returns the nodes on the way.
    fn block(&mut self, mut scope: Scope<'a>) -> Read<Vec<Cow<'a, str>>> {
        limits::NESTING.check(scope.depth, self.tokens.peek().at)?;
        let mut members = Vec::new();
        while !self.tokens.skip("}")? {
            if self.tokens.skip("node")? {
                self.attributes(Rc::make_mut(&mut scope.node))?;
            } else if self.tokens.skip("edge")? {
                self.attributes(Rc::make_mut(&mut scope.edge))?;
            } else if self.tokens.skip("graph")? {
                let mut attributes = Attributes::new();
                self.attributes(&mut attributes)?;
                self.draft.graph(&attributes.into_values().collect::<Vec<_>>());
            } else if !self.tokens.skip(";")? {
                let nodes = self.statement(&scope)?;
                members.extend(nodes.into_iter().filter(|_| scope.depth > 0));
            }
        }
        Ok(members)
    }

    /// Nodes, a subgraph, a chain of links between such, or `KEY = VALUE`. Returns its nodes.
    fn statement(&mut self, scope: &Scope<'a>) -> Read<Vec<Cow<'a, str>>> {
        let (at, mut ahead) = (self.tokens.peek().at, self.tokens.clone());
        if let Ok(key) = ahead.id()
            && ahead.skip("=")?
        {
            self.draft.graph(&[Attribute::new(key.name(), ahead.id()?.name(), at)]);
            self.tokens = ahead;
            return Ok(Vec::new());
        }
        let mut groups = vec![self.group(scope)?];
        while self.tokens.skip("--")? || self.tokens.skip("->")? {
            groups.push(self.group(scope)?);
        }
        let mut attributes = if groups.len() > 1 { (*scope.edge).clone() } else { Attributes::new() };
        self.attributes(&mut attributes)?;
        match &groups[..] {
            [_] if attributes.is_empty() => {}
            [nodes] => nodes.iter().try_for_each(|id| self.node(id, at, &attributes))?,
            _ => self.links(&groups, at, attributes)?,
        }
        Ok(groups.concat())
    }

    /// A subgraph, or nodes with commas between them.
    fn group(&mut self, scope: &Scope<'a>) -> Read<Vec<Cow<'a, str>>> {
        if self.tokens.skip("subgraph")? || self.tokens.peek().is("{") {
            name_and_brace(&mut self.tokens)?;
            return self.block(Scope { depth: scope.depth + 1, ..scope.clone() });
        }
        let mut nodes = Vec::new();
        while nodes.is_empty() || self.tokens.skip(",")? {
            let token = self.tokens.id()?;
            // A port, and a point of the compass.
            while self.tokens.skip(":")? {
                self.tokens.id()?;
            }
            let id = token.name();
            if !self.draft.has_node(&id) {
                self.node(&id, token.at, &scope.node)?;
            }
            nodes.push(id);
        }
        Ok(nodes)
    }

    fn node(&mut self, id: &str, at: usize, attributes: &Attributes<'a>) -> Read {
        let mut attributes: Vec<Attribute> = attributes.values().cloned().collect();
        for label in attributes.iter_mut().filter(|attribute| attribute.key == "label") {
            // The label of a record draws its ports.
            let is_record = label.value.contains('|') && label.value.contains(['<', '{']);
            label.value = if is_record || label.value == r"\N" { "".into() } else { shown(&label.value, id).into() };
        }
        self.draft.node(id, at, &attributes)
    }

    fn links(&mut self, groups: &[Vec<Cow<str>>], at: usize, attributes: Attributes) -> Read {
        let mut attributes: Vec<Attribute> = attributes.into_values().collect();
        // A label of `5 ms` or `300 km` says what it is. A bare number could be anything, and `100M` is a rate.
        if let Some(label) = find(&attributes, &["label"])
            && units::quantity(&label.value).is_some_and(|(_, unit)| unit.is_some())
            && !label.value.ends_with('M')
            && attributes.iter().all(|attribute| attribute.value.is_empty() || units::meaning(&attribute.key).is_none())
        {
            attributes.push(Attribute { key: "latency".into(), ..label.clone() });
        }
        for pair in groups.windows(2) {
            self.implied_links += (pair[0].len() * pair[1].len()).saturating_sub(pair[0].len() + pair[1].len());
            limits::IMPLIED_LINKS.check(self.implied_links, at)?;
            for (a, b) in pair[0].iter().flat_map(|a| pair[1].iter().map(move |b| (a, b))) {
                self.draft.link([a, b], at, &attributes)?;
            }
        }
        Ok(())
    }

    /// Any number of lists such as `[a=1, b=2]`.
    fn attributes(&mut self, attributes: &mut Attributes<'a>) -> Read {
        while self.tokens.skip("[")? {
            while !self.tokens.skip("]")? {
                let key = self.tokens.id()?;
                let value = if self.tokens.skip("=")? { self.tokens.id()?.name() } else { "true".into() };
                attributes.insert(key.name(), Attribute::new(key.name(), value, key.at));
                limits::ATTRIBUTES.check(attributes.len(), key.at)?;
                _ = self.tokens.skip(",")? || self.tokens.skip(";")?;
            }
        }
        Ok(())
    }
}

/// A label as Graphviz would show it, on one line.
fn shown(label: &str, id: &str) -> String {
    let label = label.replacen(r"\N", id, 1);
    [r"\n", r"\l", r"\r"].into_iter().fold(label, |label, line_break| label.replace(line_break, " "))
}

#[cfg(test)]
mod tests {
    use crate::topology::file::tests::{assert_errors, links};

    #[test]
    fn chains_subgraphs_defaults_ports_and_comments() {
        let text = r#"/* a map */ strict DiGraph "the map" { rankdir=LR; node [label="\N"] edge [delay=2]
            # 1 "cpp"
            a:p:n -> b->c // a chain
            subgraph s { edge [delay=0.5ms]; d -> e }
            c -> {d; subgraph {e}} [color=red][weight=9]
            "f" + "g" -> -1.5 [delay="", label="4 ms"]
            a [label=<<b>New</b><br/>York &amp; co>]; b [label="two\nlines"] }"#;
        let expected = "New York & co-two lines 2, two lines-c 2, d-e 0.5, c-d 2, c-e 2, fg--1.5 4";
        assert_eq!(links(text), expected);
        assert_eq!(links("graph{a--b[label=5,len=2] b--c[label=\"100M\"]}"), "a-b 10, b-c 10");
    }

    #[test]
    fn errors_name_the_line_and_the_cause() {
        let many = "a ".repeat(3000);
        assert_errors(&[
            ("graph {\na -- b\n", "2: the file ends inside"),
            ("graph {\na -- \"b", "2: the file ends inside a string"),
            ("graph {\na -- ; }", "2: expected a name"),
            ("graph { a -- b\n[latency=fast] }", "2: the latency \"fast\""),
            ("graph { a -- b }\ngraph { }", "2: the file holds more than one graph"),
            (&format!("graph {{ {{{many}}} -- {{{many}}} }}"), "1: there are more links between subgraphs"),
        ]);
    }
}
