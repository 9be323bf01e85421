//! Matrices, in which the cell in row A and column B is about the link from A to B.

use std::{borrow::Cow, collections::HashSet};

use super::{
    attribute::Attribute,
    draft::Draft,
    flaw::{Flaw, Read, quoted},
    table::{
        Table,
        fields::{Row, Separator},
    },
    units::{is_missing, meaning, number, quantity},
};

/// From this size on, a square of numbers is a matrix whatever its diagonal holds.
const LARGE: usize = 6;

/// Where a matrix has the names of its nodes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Labels {
    Nowhere,
    /// Above the columns or before the rows, as any table of numbers could.
    OnOneSide,
    OnBothSides,
}

pub(super) struct Matrix<'a> {
    labels: Labels,
    /// What the values are, if the corner or a key says so.
    pub quantity: Option<String>,
    columns: Vec<Cow<'a, str>>,
    /// The first field of each is its node.
    rows: Vec<Row<'a>>,
}

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let shape = "expected a square matrix of numbers, with or without names in its first row and column";
    candidates(text).next().ok_or_else(|| Flaw::new(0, shape))?.read(draft)
}

pub(super) fn is_one(text: &str) -> bool {
    candidates(text).any(|matrix| matrix.is_unmistakable())
}

/// A cell may be empty, so each separator is tried before blanks are.
fn candidates(text: &str) -> impl Iterator<Item = Matrix<'_>> {
    let table = Table::of(text);
    let separators = ['|', '\t', ';', ','].map(Separator::Char).into_iter().chain([Separator::Blank]);
    separators.filter_map(move |separator| {
        let mut rows = table.split_at(separator).rows().skip_while(|row| row.fields.len() < 2).peekable();
        let most = 2 * rows.peek()?.fields.len() + 2;
        Some(rows.take(most).collect::<Vec<_>>()).filter(|rows| rows.len() < most).and_then(Matrix::of)
    })
}

impl<'a> Matrix<'a> {
    /// Finds the labels, if these rows have the shape of a matrix.
    pub(super) fn of(mut rows: Vec<Row<'a>>) -> Option<Self> {
        let top = rows.first().filter(|_| rows.iter().all(|row| !row.fields.is_empty()))?.fields.clone();
        let size = rows.len();
        let has_corner = top[0].is_empty() || !is_cell(&top[0]);
        let is_square_below = |labels| size == top.len() + 1 && are_full(&rows[1..], labels, top.len());
        if has_corner && are_named_by(&rows[1..], &top[1..]) {
            let quantity = Some(top[0].to_string()).filter(|corner| meaning(corner).is_some());
            Some(Self { labels: Labels::OnBothSides, quantity, columns: top[1..].to_vec(), rows: rows.split_off(1) })
        } else if is_square_below(1) && are_named_by(&rows[1..], &top) {
            Some(Self { labels: Labels::OnBothSides, quantity: None, columns: top, rows: rows.split_off(1) })
        } else if are_full(&rows, 0, size) {
            Some(Self::of_cells(Labels::Nowhere, (0..size).map(|node| node.to_string().into()).collect(), rows))
        } else if is_square_below(0) && !top.iter().any(|label| is_cell(label)) {
            Some(Self::of_cells(Labels::OnOneSide, top, rows.split_off(1)))
        } else if are_full(&rows, 1, size) && !rows.iter().any(|row| is_cell(row.field(0))) {
            let columns = rows.iter().map(|row| row.fields[0].clone()).collect();
            Some(Self { labels: Labels::OnOneSide, quantity: None, columns, rows })
        } else {
            None
        }
    }

    /// For rows that hold only cells, in the order of the columns.
    fn of_cells(labels: Labels, columns: Vec<Cow<'a, str>>, mut rows: Vec<Row<'a>>) -> Self {
        rows.iter_mut().zip(&columns).for_each(|(row, node)| row.fields.insert(0, node.clone()));
        Self { labels, quantity: None, columns, rows }
    }

    /// Gives a matrix without labels these, if there is one for each node.
    pub(super) fn name_nodes(&mut self, names: Vec<Cow<'a, str>>) {
        if self.labels == Labels::Nowhere && names.len() == self.rows.len() {
            self.rows.iter_mut().zip(&names).for_each(|(row, name)| row.fields[0] = name.clone());
            self.columns = names;
            self.labels = Labels::OnBothSides;
        }
    }

    /// Whether it cannot as well be a short list of links.
    pub(super) fn is_unmistakable(&self) -> bool {
        let mut diagonal = self.cells().filter(|(from, to, ..)| from == to);
        let has_empty_diagonal = diagonal.all(|(_, _, cell, _)| !is_link(cell));
        let is_named = self.columns.iter().all(|label| number(label).is_none());
        match (self.labels, self.columns.len()) {
            (Labels::OnBothSides, _) if is_named => true,
            (Labels::Nowhere | Labels::OnBothSides, LARGE..) => true,
            (Labels::Nowhere, ..=2) => has_empty_diagonal && self.cells().any(|(_, _, cell, _)| cell.contains('.')),
            (Labels::OnOneSide, ..=2) => false,
            _ => has_empty_diagonal,
        }
    }

    /// Each with its row's and its column's node, and its place in the text.
    fn cells(&self) -> impl Iterator<Item = (&str, &str, &str, usize)> {
        let cells = |row| self.columns.iter().zip(1..).map(move |(to, column)| (row, &**to, column));
        self.rows
            .iter()
            .flat_map(cells)
            .map(|(row, to, column): (&Row, _, _)| (row.field(0), to, row.field(column), row.at))
    }

    pub(super) fn read(&self, draft: &mut Draft) -> Read {
        let at = self.rows.first().map_or(0, |row| row.at);
        if let Some(label) = self.columns.iter().find(|label| self.rows.iter().all(|row| row.field(0) != **label)) {
            draft.warn(at, format!("{} has a column and no row; is the matrix cut off?", quoted(label)));
        }
        self.columns.iter().try_for_each(|label| draft.mention(label, at))?;
        let links = || self.cells().filter(|(from, to, cell, _)| from != to && is_link(cell));
        let is_adjacency = self.quantity.is_none() && links().all(|(_, _, cell, _)| number(cell) == Some(1.0));
        let key = if is_adjacency { "adjacency" } else { self.quantity.as_deref().unwrap_or(super::latency::CELLS) };
        for (from, to, cell, at) in links() {
            draft.link([from, to], at, &[Attribute::new(key, cell, at)][..usize::from(!is_adjacency)])?;
        }
        if !is_adjacency {
            draft.note_directions(self.quantity.is_none());
        }
        Ok(())
    }
}

/// Whether each row has this many labels, and then this many cells.
fn are_full(rows: &[Row], labels: usize, cells: usize) -> bool {
    rows.iter().all(|row| row.fields.len() == labels + cells && row.fields[labels..].iter().all(|cell| is_cell(cell)))
}

/// Whether most rows begin with one of the columns' labels, and all go on with cells. Empty ones may be left off the end.
fn are_named_by(rows: &[Row], labels: &[Cow<str>]) -> bool {
    let known: HashSet<&str> = labels.iter().map(|label| &**label).collect();
    let named = rows.iter().filter(|row| known.contains(row.field(0))).count();
    let fits = |row: &Row| row.fields.len() <= labels.len() + 1 && row.fields[1..].iter().all(|cell| is_cell(cell));
    known.len() == labels.len() && named >= 2 && 2 * named > rows.len() && rows.iter().all(fits)
}

fn is_cell(text: &str) -> bool {
    is_missing(text) || text == "-" || quantity(text).is_some()
}

/// Measurements mark a pair that has none with 0, -1 or infinity.
fn is_link(cell: &str) -> bool {
    quantity(cell).is_some_and(|(value, _)| value > 0.0 && value.is_finite())
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, links, links_with, read};

    #[test]
    fn every_layout_gives_one_graph() {
        for text in [
            ",a,b,c\na,0,4,\nb,4,0,6\nc,NA,6,0",
            "\ta\tb\tc\na\t\t4\t\nb\t\t\t6\nc",
            "a b c\na 0 4 0\nb 4 0 6\nc 0 7 0",
            "a;b;c\n0;4;-1\n4,0;0;6\ninf;6;0",
            "3\na 0 4 0\nb 4 0 6\nc 0 6 0",
            "RTT (ms),a,b,c\nb,8,0.1,12\nc,-,12,0.1\na,0.1,8,-",
            "| | a | b | c |\n|--|--|--|--|\n| **a** | 0 | 4 ms | 0 |\n| b | 4 ms | 0 | 6 ms |\n| c | 0 | 6 ms | 0 |",
        ] {
            assert_eq!(links(text).replace("b-a", "a-b"), "a-b 4, b-c 6", "{text}");
        }
        assert_eq!(links(",0,1,2\n0,0,1,0\n1,1,0,1\n2,0,1,0"), "0-1 10, 1-2 10");
        assert_eq!(links_with("0 0.5\n0.5 0", "--latency-unit s"), "0-1 500");
    }

    #[test]
    fn it_says_how_the_values_were_taken() {
        let notes = read("0 4 9\n5 0 6\n9 6 0", "").unwrap().1.notes.join("; ");
        assert!(notes.contains("taken as one-way") && notes.contains("1 pair differs"), "{notes}");
    }

    #[test]
    fn a_short_list_of_links_is_no_matrix_and_a_cut_matrix_is_no_list() {
        assert_eq!(links("0 1 2\n1 2 3\n2 3 4"), "0-1 2, 1-2 3, 2-3 4");
        assert_eq!(links(",0,1,2\n0,1,2,7\n1,2,3,8\n2,3,1,9"), "1-2 7, 2-3 8, 3-1 9");
        let cut = "0 1 2 3 4 5 6 7 8\n".repeat(5);
        assert_errors(&[(&cut, "1: this looks like a matrix, but it has 5 rows and 9 columns")]);
        assert!(read(&cut, "--latency-attr 3").is_err());
    }
}
