//! Graphviz's DOT language.

use std::{borrow::Cow, collections::HashMap, rc::Rc};

use super::{
    attribute::Attribute,
    dot_links::{Attributes, Links},
    dot_tokens::{Kind, Token, Tokens},
    draft::Draft,
    flaw::{Read, second_graph},
    limits,
};

/// Whether the text starts like `strict digraph NAME {`.
pub(super) fn starts(text: &str) -> bool {
    Tokens::new(text).and_then(|mut tokens| opening(&mut tokens)).is_ok()
}

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let mut tokens = Tokens::new(text)?;
    let links = opening(&mut tokens)?;
    let mut parser = Parser { tokens, draft, links, subgraphs: HashMap::new() };
    parser.block(&mut Scope::default())?;
    parser.tokens.skip(";")?;
    match parser.tokens.peek() {
        Token { kind: Kind::End, .. } => {
            parser.draft.has_directions = parser.links.directed;
            parser.links.finish(parser.draft)
        }
        Token { at, .. } if starts(&text[at..]) => Err(second_graph(at)),
        _ => Err(parser.tokens.expected("nothing after the last `}`")),
    }
}

fn opening<'a>(tokens: &mut Tokens<'a>) -> Read<Links<'a>> {
    let (strict, directed) = (tokens.skip("strict")?, tokens.skip("digraph")?);
    if !directed {
        tokens.require("graph")?;
    }
    name_and_brace(tokens).map(|_| Links::new(strict, directed))
}

fn name_and_brace<'a>(tokens: &mut Tokens<'a>) -> Read<Option<Token<'a>>> {
    let name = (!tokens.peek().is("{")).then(|| tokens.id()).transpose()?;
    tokens.require("{").map(|()| name)
}

/// The defaults in force. A subgraph starts with those around it.
#[derive(Clone, Default)]
struct Scope<'a> {
    depth: usize,
    /// Where the subgraph was first opened, which tells it from all others.
    at: usize,
    node: Rc<Attributes<'a>>,
    edge: Rc<Attributes<'a>>,
}

/// One with a name can be opened again. It still has its nodes then, and the defaults that were set in it.
#[derive(Default)]
struct Subgraph<'a> {
    at: usize,
    members: Vec<Cow<'a, str>>,
    defaults: [Attributes<'a>; 2],
}

struct Parser<'a, 'b, 'c> {
    tokens: Tokens<'a>,
    draft: &'b mut Draft<'c>,
    links: Links<'a>,
    /// By the `at` of the scope around each, and its name.
    subgraphs: HashMap<(usize, Cow<'a, str>), Subgraph<'a>>,
}

impl<'a> Parser<'a, '_, '_> {
    /// Reads up to a `}`, and returns the nodes on the way.
    fn block(&mut self, scope: &mut Scope<'a>) -> Read<Vec<Cow<'a, str>>> {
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
                let nodes = self.statement(scope)?;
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
        let mut groups = vec![self.group(scope, false)?];
        while self.tokens.skip("--")? || self.tokens.skip("->")? {
            groups.push(self.group(scope, true)?);
        }
        let mut attributes = Attributes::new();
        self.attributes(&mut attributes)?;
        match &groups[..] {
            [_] if attributes.is_empty() => {}
            [nodes] => nodes.iter().try_for_each(|id| self.node(id, at, &attributes))?,
            _ => self.links.add(&groups, at, [scope.edge.clone(), attributes.into()], self.draft)?,
        }
        Ok(groups.concat())
    }

    /// A subgraph, or nodes with commas between them.
    fn group(&mut self, scope: &Scope<'a>, ends_link: bool) -> Read<Vec<Cow<'a, str>>> {
        if self.tokens.skip("subgraph")? || self.tokens.peek().is("{") {
            return self.subgraph(scope, ends_link);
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

    fn subgraph(&mut self, around: &Scope<'a>, ends_link: bool) -> Read<Vec<Cow<'a, str>>> {
        let at = self.tokens.peek().at;
        let mut scope = Scope { depth: around.depth + 1, at, ..around.clone() };
        let Some(name) = name_and_brace(&mut self.tokens)? else { return self.block(&mut scope) };
        let key = (around.at, name.name());
        let mut known = self.subgraphs.remove(&key).unwrap_or(Subgraph { at, ..Subgraph::default() });
        scope.at = known.at;
        for (own, all) in
            known.defaults.iter().zip([&mut scope.node, &mut scope.edge]).filter(|(own, _)| !own.is_empty())
        {
            Rc::make_mut(all).extend(own.clone());
        }
        let mut members = self.block(&mut scope)?;
        for (own, all) in known.defaults.iter_mut().zip([scope.node, scope.edge]) {
            own.extend(all.iter().filter(|(_, one)| one.at > at).map(|(key, one)| (key.clone(), one.clone())));
        }
        known.members.extend_from_slice(&members);
        if ends_link || self.tokens.peek().is("--") || self.tokens.peek().is("->") {
            self.links.imply(known.members.len() - members.len(), at)?;
            members.clone_from(&known.members);
        }
        self.subgraphs.insert(key, known);
        Ok(members)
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
    use crate::file::tests::{assert_errors, links};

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

    /// The expected links are those that Graphviz 2.43's `gvpr` lists.
    #[test]
    fn links_and_subgraphs_that_are_mentioned_again() {
        for (text, expected) in [
            ("strict graph { a--b [delay=1]; b--a [delay=5] }", "a-b 5"),
            ("strict graph { a--b; a--b [delay=50]; edge [delay=2]; a--b }", "a-b 50"),
            ("strict digraph { a->b [delay=1]; b->a [delay=5]; a->b [delay=7] }", "a-b 5"),
            ("graph { a--b [key=k, delay=1]; a--b [key=k, delay=5]; a--b [key=l, delay=6] }", "a-b 5"),
            ("graph { subgraph s {a b} c -- subgraph s {d} [delay=1] }", "c-a 1, c-b 1, c-d 1"),
            ("graph { subgraph s {edge [delay=3]} subgraph s {a--b} { subgraph s {b--c} } }", "a-b 3, b-c 10"),
            ("graph { edge [delay=2] subgraph s {} edge [delay=3] subgraph s {a--b} }", "a-b 3"),
        ] {
            assert_eq!(links(text), expected, "{text}");
        }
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
