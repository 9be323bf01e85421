//! Lists of links that begin with counts: plain ones, Inet's and HPCC's. The counts are the evidence, so they must add up.

use std::collections::HashSet;

use super::{
    attribute::Attribute,
    datasets::check_complete,
    draft::Draft,
    flaw::{Flaw, Read},
    format::Format,
    limits,
    table::{
        Columns, SAMPLE, Table,
        fields::{Row, Separator, rows},
    },
};

fn whole_numbers(row: &Row) -> Option<Vec<usize>> {
    row.fields.iter().map(|field| field.parse().ok()).collect()
}

pub(super) fn detect(text: &str) -> Option<Format> {
    let mut table = Table::of(text).rows();
    let counts = whole_numbers(&table.next()?)?;
    let sample: Vec<Row> = table.take(SAMPLE).collect();
    let is_rate = |row: &Row| row.field(2).to_lowercase().ends_with("bps");
    let is_inet_node =
        |(id, row): (usize, &Row)| whole_numbers(row).is_some_and(|cells| cells.len() == 3 && cells[0] == id);
    let lists_nodes = |nodes: usize| {
        nodes >= 2 && sample.len() > nodes.min(SAMPLE - 1) && sample.iter().take(nodes).enumerate().all(is_inet_node)
    };
    match counts[..] {
        [_, _, _] if sample.iter().take(2).any(|row| row.fields.len() == 5 && is_rate(row)) => Some(Format::Hpcc),
        [nodes, links] if lists_nodes(nodes) && Table::of(text).rows().count() - 1 != links => Some(Format::Inet),
        _ => Heading::of(text).filter(|heading| heading.fits(text) != Fit::No).map(|_| Format::Counted),
    }
}

/// The counts above a plain list.
#[derive(Debug, Clone, Copy)]
struct Heading {
    rows: usize,
    nodes: usize,
    links: usize,
    /// No link of this list could be written so.
    is_unlike_a_link: bool,
}

#[derive(Debug, PartialEq, Eq)]
enum Fit {
    Exact,
    /// The counts are right for a longer file.
    Short,
    No,
}

impl Heading {
    fn of(text: &str) -> Option<Self> {
        let top: Vec<Row> = Table::of(text).rows().take(4).collect();
        let (first, second) = (whole_numbers(top.first()?)?, top.get(1)?);
        let is_unlike_a_link = top[1..].iter().all(|row| row.fields.len() != first.len());
        match (&first[..], whole_numbers(second).as_deref()) {
            (&[nodes], Some(&[links])) => Some(Self { rows: 2, nodes, links, is_unlike_a_link: true }),
            (&[nodes, links], _) => Some(Self { rows: 1, nodes, links, is_unlike_a_link }),
            (&[nodes, again, links], _) if nodes == again => Some(Self { rows: 1, nodes, links, is_unlike_a_link }),
            _ => None,
        }
    }

    fn fits(self, text: &str) -> Fit {
        let (mut names, mut links, mut highest) = (HashSet::new(), 0, 0);
        for row in Table::of(text).rows().skip(self.rows) {
            for end in row.fields.into_iter().take(2) {
                match end.parse::<usize>() {
                    Ok(id) => highest = highest.max(id),
                    Err(_) if names.len() < SAMPLE => _ = names.insert(end),
                    Err(_) => {}
                }
            }
            links += 1;
            if links > self.links.saturating_mul(2) || highest > self.nodes || names.len() > self.nodes {
                return Fit::No;
            }
        }
        let is_unlike = self.is_unlike_a_link || !names.is_empty();
        // Some list each link in both directions.
        match links {
            _ if links == self.links && (is_unlike || highest + 1 >= self.nodes) => Fit::Exact,
            _ if links == self.links.saturating_mul(2) && is_unlike => Fit::Exact,
            _ if links < self.links && is_unlike => Fit::Short,
            _ => Fit::No,
        }
    }
}

pub(super) fn plain(text: &str, draft: &mut Draft) -> Read {
    let heading =
        Heading::of(text).ok_or_else(|| Flaw::new(0, "expected the counts of nodes and links first, as in `5 4`"))?;
    limits::check_nodes(heading.nodes, draft.options, 0)?;
    let found = Table::of(text).read(heading.rows, draft)?;
    check_complete(text, "links", found, Some(heading.links))?;
    let Heading { nodes, links, .. } = heading;
    draft.note(format!(
        "it begins with counts, of {nodes} nodes and {links} links; if that is a link, use --format edges"
    ));
    // Nodes without links are counted too.
    let first = usize::from(!draft.has_node("0") && draft.has_node(&nodes.to_string()));
    let is_numbered = (0..=nodes).any(|id| draft.has_node(&id.to_string()));
    (first..first + nodes).filter(|_| is_numbered).try_for_each(|id| draft.mention(&id.to_string(), 0))
}

/// The first row, which must be `N` counts, and the rows after it.
fn counts<'a, const N: usize>(
    text: &'a str,
    shape: &str,
) -> Read<([usize; N], impl Iterator<Item = Row<'a>> + use<'a, N>)> {
    let mut table = rows(text, Separator::Blank);
    let counts = table.next().as_ref().and_then(whole_numbers).and_then(|counts| counts.try_into().ok());
    Ok((counts.ok_or_else(|| Flaw::new(0, format!("expected the counts first, as `{shape}`")))?, table))
}

fn declared_link(row: &Row, columns: &Columns, draft: &mut Draft) -> Read {
    match [0, 1].map(|end| row.field(end)).into_iter().find(|end| !draft.has_node(end) && !end.is_empty()) {
        Some(end) => Err(Flaw::new(row.at, format!("there is no node {end:?}; check the counts in the first line"))),
        None => columns.link(row, draft),
    }
}

/// A link's weight is its length in the generator's own square, which has no unit.
pub(super) fn inet(text: &str, draft: &mut Draft) -> Read {
    let ([nodes, links], mut table) = counts(text, "NODES LINKS")?;
    for row in table.by_ref().take(nodes) {
        draft.node(
            row.field(0),
            row.at,
            &[Attribute::new("x", row.field(1), row.at), Attribute::new("y", row.field(2), row.at)],
        )?;
    }
    let columns = Columns::after_ends(&["weight"]);
    let found = table.try_fold(0, |found, row| declared_link(&row, &columns, draft).map(|()| found + 1))?;
    check_complete(text, "links", found, Some(links))
}

/// The simulator reads as many links as the first line says, and its own files have more text after them.
pub(super) fn hpcc(text: &str, draft: &mut Draft) -> Read {
    let ([nodes, switches, links], mut table) = counts(text, "NODES SWITCHES LINKS")?;
    limits::check_nodes(nodes, draft.options, 0)?;
    (0..nodes).try_for_each(|id| draft.node(&id.to_string(), 0, &[]))?;
    let mut listed = 0;
    while listed < switches
        && let Some(row) = table.next()
    {
        listed += whole_numbers(&row)
            .ok_or_else(|| Flaw::new(row.at, format!("expected the ids of {switches} switches")))?
            .len();
    }
    let columns = Columns::after_ends(&["rate", "delay", "error rate"]);
    let found = table
        .by_ref()
        .take(links)
        .try_fold(0, |found, row| declared_link(&row, &columns, draft).map(|()| found + 1))?;
    if let Some(row) = table.next() {
        draft.warn(
            row.at,
            format!("the first line counts {links} links, so the rest was left out, as the simulator does"),
        );
    }
    check_complete(text, "links", found, Some(links))
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, links, links_with, read};

    #[test]
    fn counts_that_add_up_are_no_link() {
        for text in ["3 2\n0 1\n1 2", "3\n2\n0 1 10\n1 2 10", "3 3 2\n0 1\n1 2", "3,2\n0,1,10\n1,2,10"] {
            assert_eq!(links(text), "0-1 10, 1-2 10", "{text}");
        }
        assert_eq!(read("5 2\n1 2 7\n2 5 7", "").unwrap().0.names, ["1", "2", "5", "3", "4"]);
        assert_eq!(links("# lengths in km\n2\n1\n1 2 800"), "1-2 4");
        assert_eq!(links("3 1\n0 1\n1 2"), "3-1 10, 0-1 10, 1-2 10");
        assert_eq!(links_with("3 2\n0 1\n1 2", "--format edges"), "3-2 10, 0-1 10, 1-2 10");
    }

    #[test]
    fn counts_show_what_is_missing() {
        assert_errors(&[
            ("5 4\n0 1 3\n1 2 4\n", "3: the file ends after 2 of the 4 links"),
            ("3 3\n0 5 5\n1 6 6\n2 7 7\n0 1 9\n", "5: the file ends after 1 of the 3 links"),
            ("3 1 2\n2\n0 2 1Gbps 1ms 0\n1 7 1Gbps 1ms 0\n", "4: there is no node \"7\""),
        ]);
    }
}
