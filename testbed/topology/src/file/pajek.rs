//! Pajek's `.net`. Nodes are numbered from 1, and a link's value is a weight, not a time.

use super::{
    attribute::Attribute,
    datasets::check_complete,
    draft::Draft,
    flaw::{Flaw, Read, quoted, second_graph},
    limits,
    table::fields::{Row, Separator, rows},
    units::number,
};

const LINK_SECTIONS: [&str; 5] = ["*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Section {
    Start,
    Vertices,
    Links,
    /// A node and its neighbours on each line.
    Lists,
    /// With the number of cells so far.
    Matrix(usize),
    Other,
}

pub(super) fn starts(head: &str) -> bool {
    let mut keywords = lines(head).take_while(|row| row.field(0).starts_with('*'));
    keywords.any(|row| ["*vertices", "*network"].contains(&row.field(0)))
}

fn lines(text: &str) -> impl Iterator<Item = Row<'_>> {
    rows(text, Separator::Blank).filter(|row| !row.field(0).starts_with('%'))
}

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let (mut section, mut size) = (Section::Start, Size::default());
    for row in lines(text) {
        section = match (&*row.field(0).to_lowercase(), section) {
            ("*network", Section::Start) | ("*description", _) => section,
            ("*vertices", Section::Start) => {
                size = declare_all(&row, draft)?;
                Section::Vertices
            }
            // A partition or a vector lists the nodes again.
            ("*vertices", Section::Other) => section,
            ("*network" | "*vertices", _) => return Err(second_graph(row.at)),
            // Any other line about the network, such as its author.
            (keyword, Section::Start) if keyword.starts_with('*') && !LINK_SECTIONS.contains(&keyword) => section,
            (_, Section::Start) => return Err(Flaw::new(row.at, "expected `*Vertices` and the number of nodes")),
            ("*edges" | "*arcs", _) => Section::Links,
            ("*edgeslist" | "*arcslist", _) => Section::Lists,
            ("*matrix", _) => Section::Matrix(0),
            (keyword, _) if keyword.starts_with('*') => {
                draft.warn(row.at, format!("the section {} holds no links, and was left out", quoted(row.field(0))));
                Section::Other
            }
            _ => read_line(&row, section, size, draft)?,
        };
    }
    match section {
        Section::Matrix(cells) => check_complete(text, "cells", cells, Some(size.rows * size.columns)),
        _ => Ok(()),
    }
}

/// Of the matrix. In a network with two modes, its rows are the first nodes and its columns the rest.
#[derive(Debug, Clone, Copy, Default)]
struct Size {
    rows: usize,
    columns: usize,
    first_column: usize,
}

fn declare_all(row: &Row, draft: &mut Draft) -> Read<Size> {
    let nodes: usize =
        row.field(1).parse().map_err(|_| Flaw::new(row.at, "expected the number of nodes after `*Vertices`"))?;
    limits::check_nodes(nodes, draft.options, row.at)?;
    (1..=nodes).try_for_each(|id| draft.node(&id.to_string(), row.at, &[]))?;
    Ok(match row.field(2).parse() {
        Ok(rows) if (1..nodes).contains(&rows) => Size { rows, columns: nodes - rows, first_column: rows + 1 },
        _ => Size { rows: nodes, columns: nodes, first_column: 1 },
    })
}

/// Returns the section as it is after this line.
fn read_line(row: &Row, section: Section, size: Size, draft: &mut Draft) -> Read<Section> {
    let link = |draft: &mut Draft, ends: [&str; 2], weight: &str| {
        let ends = [known(ends[0], row, draft)?, known(ends[1], row, draft)?];
        let mut attributes = vec![Attribute::new("weight", weight, row.at)];
        if section == Section::Links {
            // The weight may be left out.
            attributes.extend(named_values(row, if row.is_number(2) { 3 } else { 2 }));
        }
        draft.link(ends, row.at, &attributes)
    };
    match section {
        Section::Vertices => {
            let named = [("label", 1), ("x", 2), ("y", 3)]
                .into_iter()
                .filter(|(_, column)| *column == 1 || row.is_number(*column));
            // NetworkX writes a node's own attributes after its shape.
            let mut attributes: Vec<_> = named_values(row, 5).collect();
            attributes.extend(named.map(|(key, column)| Attribute::new(key, row.field(column), row.at)));
            draft.node(known(row.field(0), row, draft)?, row.at, &attributes)?;
        }
        Section::Links => link(draft, [row.field(0), row.field(1)], row.field(2))?,
        Section::Lists => row.fields[1..].iter().try_for_each(|other| link(draft, [row.field(0), other], ""))?,
        Section::Matrix(before) => {
            for (place, cell) in (before..).zip(&row.fields).filter(|(_, cell)| number(cell) != Some(0.0)) {
                let columns = size.columns.max(1);
                let ends = [1 + place / columns, size.first_column + place % columns].map(|id| id.to_string());
                link(draft, [&ends[0], &ends[1]], cell)?;
            }
            return Ok(Section::Matrix(before + row.fields.len()));
        }
        Section::Start | Section::Other => {}
    }
    Ok(section)
}

/// The names and values that take turns from this field on, as in `c Red delay 7.0`.
fn named_values<'a>(row: &'a Row, first: usize) -> impl Iterator<Item = Attribute<'a>> {
    let pairs = row.fields.get(first..).unwrap_or_default().chunks_exact(2);
    pairs.map(|pair| Attribute::new(&*pair[0], &*pair[1], row.at))
}

fn known<'a>(id: &'a str, row: &Row, draft: &Draft) -> Read<&'a str> {
    let unknown =
        || Flaw::new(row.at, format!("{} is not the number of a node; check the count after `*Vertices`", quoted(id)));
    if draft.has_node(id) { Ok(id) } else { Err(unknown()) }
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, links};

    #[test]
    fn every_kind_of_section_gives_one_graph() {
        for rest in [
            "*Arcs :1 \"x\"\n1 2 5\n*Edges\n1 3 c Red",
            "*edgeslist\n1 2 3",
            "*Matrix\n0 1 1\n0 0 0\n0 0 0\n*Partition p\n*Vertices 3\n1",
        ] {
            assert_eq!(
                links(&format!("% map\n*Vertices 3\n1 \"New York\" 0.1 0.2 0.5\n{rest}")),
                "New York-2 10, New York-3 10"
            );
        }
        assert_eq!(links("*vertices 3 1\n*matrix\n1 1"), "1-2 10, 1-3 10");
        assert_errors(&[("*Vertices 2\n*Edges\n0 1", "3: \"0\" is not the number of a node")]);
    }

    #[test]
    fn lines_about_the_network_are_passed_over() {
        for text in [
            "*Network n\n*Description \"a pair\"\n*Author me\n*Vertices 2\n*Edges\n1 2",
            "*Description pair\n*Vertices 2\n*Edges\n*Description cables\n1 2",
        ] {
            assert_eq!(links(text), "1-2 10", "{text}");
        }
        assert_errors(&[("*Network n\n*Edges\n1 2", "2: expected `*Vertices`")]);
    }

    #[test]
    fn named_values_are_attributes() {
        let nodes = "*vertices 2\n1 a 0.0 0.0 ellipse lat 60 lon 0\n2 b 0.0 0.0 ellipse lat 60 lon 9";
        for (rest, latency) in [("1.0 delay 7.0", "7"), ("c Red rtt \"8 ms\"", "4"), ("3 w 2 s 5 l delay", "2.5")] {
            assert_eq!(links(&format!("{nodes}\n*edges\n1 2 {rest}")), format!("a-b {latency}"));
        }
    }
}
