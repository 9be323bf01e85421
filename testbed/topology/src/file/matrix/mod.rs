//! Matrices, in which the cell in row A and column B is about the link from A to B.

mod cells;
mod labels;

use std::{borrow::Cow, collections::HashSet};

pub(super) use self::cells::check_largest;
use self::{
    cells::{is_cell, is_link, may_mean_infinity},
    labels::Labelled,
};
use super::{
    attribute::Attribute,
    draft::Draft,
    flaw::{Flaw, Read, quoted},
    table::{
        Table,
        fields::{Row, Separator},
    },
    units::{meaning, number},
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
    warnings: Vec<Flaw>,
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
        let labelled = |labels| Labelled::of(labels, rows[0].at, &rows[1..]);
        // R writes no corner, so the first label stands there.
        let starts_with_label = has_corner && rows[1..].iter().any(|row| row.field(0) == top[0]);
        let lacks_corner =
            is_square_below(1) || starts_with_label && rows[1..].iter().all(|row| row.fields.len() > top.len());
        if lacks_corner && let Some(matrix) = labelled(&top) {
            Some(Self::of_labelled(matrix, None))
        } else if has_corner && let Some(matrix) = labelled(&top[1..]) {
            let quantity = Some(top[0].to_string()).filter(|corner| meaning(corner).is_some());
            Some(Self::of_labelled(matrix, quantity))
        } else if are_full(&rows, 0, size) {
            Some(Self::of_cells(Labels::Nowhere, (0..size).map(|node| node.to_string().into()).collect(), rows))
        } else if is_square_below(0) && !top.iter().any(|label| is_cell(label)) {
            Some(Self::of_cells(Labels::OnOneSide, top, rows.split_off(1)))
        } else if are_full(&rows, 1, size) && !rows.iter().any(|row| is_cell(row.field(0))) {
            let columns = rows.iter().map(|row| row.fields[0].clone()).collect();
            Some(Self { labels: Labels::OnOneSide, quantity: None, columns, rows, warnings: Vec::new() })
        } else {
            None
        }
    }

    /// For rows that hold only cells, in the order of the columns.
    fn of_cells(labels: Labels, columns: Vec<Cow<'a, str>>, mut rows: Vec<Row<'a>>) -> Self {
        rows.iter_mut().zip(&columns).for_each(|(row, node)| row.fields.insert(0, node.clone()));
        Self { labels, quantity: None, columns, rows, warnings: Vec::new() }
    }

    fn of_labelled(Labelled { columns, rows, warnings }: Labelled<'a>, quantity: Option<String>) -> Self {
        Self { labels: Labels::OnBothSides, quantity, columns, rows, warnings }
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
        let has_empty_diagonal =
            diagonal.all(|(_, _, cell, _)| is_cell(cell) && !is_link(cell) || may_mean_infinity(cell));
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
    fn cells(&self) -> impl Iterator<Item = (&str, &str, &str, usize)> + Clone {
        let cells = |row| self.columns.iter().zip(1..).map(move |(to, column)| (row, &**to, column));
        self.rows
            .iter()
            .flat_map(cells)
            .map(|(row, to, column): (&Row, _, _)| (row.field(0), to, row.field(column), row.at))
    }

    pub(super) fn read(&self, draft: &mut Draft) -> Read {
        let at = self.rows.first().map_or(0, |row| row.at);
        self.check_cells()?;
        self.warnings.iter().for_each(|warning| draft.warn(warning.at, &warning.message));
        self.warn_of_unmatched_labels(at, draft);
        self.columns.iter().try_for_each(|label| draft.mention(label, at))?;
        let links = || self.cells().filter(|(from, to, cell, _)| from != to && is_link(cell));
        check_largest(links().map(|(_, _, cell, at)| (cell, at)), draft)?;
        let is_adjacency = self.quantity.is_none() && links().all(|(_, _, cell, _)| number(cell) == Some(1.0));
        let key = if is_adjacency { "adjacency" } else { self.quantity.as_deref().unwrap_or(super::latency::CELLS) };
        for (from, to, cell, at) in links() {
            draft.link([from, to], at, &[Attribute::new(key, cell, at)][..usize::from(!is_adjacency)])?;
        }
        if !is_adjacency {
            draft.note_matrix(self.quantity.is_none());
        }
        Ok(())
    }

    fn check_cells(&self) -> Read {
        if let Some(row) = self.rows.iter().find(|row| row.fields.len() > self.columns.len() + 1) {
            let message =
                "this row of the matrix has more cells than there are columns; remove those that have no label";
            return Err(Flaw::new(row.at, message));
        }
        let Some((from, to, cell, at)) = self.cells().find(|(from, to, cell, _)| from != to && !is_cell(cell)) else {
            return Ok(());
        };
        let [from, to, cell] = [from, to, cell].map(quoted);
        let message = format!(
            "this looks like a matrix, but {cell} in row {from} and column {to} is not a number; replace it with the \
             latency, or with NA for no link"
        );
        Err(Flaw::new(at, message))
    }

    fn warn_of_unmatched_labels(&self, at: usize, draft: &mut Draft) {
        if let Some(label) = self.columns.iter().find(|label| self.rows.iter().all(|row| row.field(0) != **label)) {
            draft.warn(at, format!("{} has a column and no row; is the matrix cut off?", quoted(label)));
        }
        let labels: HashSet<&str> = self.columns.iter().map(|label| &**label).collect();
        if let Some(row) = self.rows.iter().find(|row| row.fields.len() > 1 && !labels.contains(row.field(0))) {
            let label = quoted(row.field(0));
            draft.warn(row.at, format!("{label} has a row and no column; if it is no node, remove the row"));
        }
    }
}

/// Whether each row has this many labels, and then this many cells. Faulty cells must be too few to be a column of names.
fn are_full(rows: &[Row], labels: usize, cells: usize) -> bool {
    let faulty = rows.iter().flat_map(|row| row.fields.iter().skip(labels)).filter(|cell| !is_cell(cell));
    // This is how pandas begins any table.
    let starts_with_index = rows.first().is_some_and(|row| row.field(0).is_empty() && row.field(1) == "0");
    let most_faulty = if starts_with_index { 0 } else { cells.saturating_sub(2) };
    rows.iter().all(|row| row.fields.len() == labels + cells) && faulty.count() <= most_faulty
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, assert_warns, links, links_with, read};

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

    const TRIANGLE: &str = "a-b 4, a-c 9, b-c 6";

    #[test]
    fn a_number_that_may_mean_no_link_is_refused_with_two_ways_on() {
        for mark in ["99", "255", "999", "1000", "9999", "9999.0", "9999.99", "65535", "1e9", "2147483647"] {
            for layout in [",a,b,c\na,0,4,X\nb,4,0,6\nc,X,6,0", "a b c\nX 4 X\n4 X 6\nX 6 X"] {
                let text = layout.replace('X', mark);
                assert_errors(&[(&text, &format!("2: it is not clear whether \"{mark}\" is a latency"))]);
                assert_eq!(links(&text.replace(mark, "NA")), "a-b 4, b-c 6");
            }
        }
        assert_errors(&[(r#"{"a": {"b": 4, "c": 9999}, "b": {"c": 6}}"#, "1: it is not clear whether \"9999\"")]);
        let slow = "0 4 9999\n4 0 6\n9999 6 0";
        assert_eq!(links_with(slow, "--latency-unit ms"), "0-1 4, 0-2 9999, 1-2 6");
        assert_warns(slow, "--latency-unit ms", "1: \"9999\" was read as a latency");
    }

    #[test]
    fn a_long_link_is_a_link() {
        assert_eq!(links("0 40 99\n40 0 60\n99 60 0"), "0-1 40, 0-2 99, 1-2 60");
        assert_eq!(links("0 4 600\n4 0 6\n600 6 0"), "0-1 4, 0-2 600, 1-2 6");
        assert_eq!(links("0 1000 0\n1000 0 1000\n0 1000 0"), "0-1 1000, 1-2 1000");
    }

    #[test]
    fn totals_means_and_notes_are_left_out_with_a_warning() {
        for (text, warning) in [
            (",a,b,c\na,0,4,9\nb,4,0,6\nc,9,6,0\nTotal,13,10,15", "5: the row \"Total\""),
            (",a,b,c\na,0,4,9\nb,4,0,6\nc,9,6,0\nmin,4,4,6\nmax,9,6,9\nMean (ms),4,3,5", "7: the row \"Mean (ms)\""),
            ("a b c\na 0 4 9\nb 4 0 6\nc 9 6 0\nSum 13 10 15", "5: the row \"Sum\""),
            (",a,b,c,SUM\na,0,4,9,13\nb,4,0,6,10\nc,9,6,0,15", "1: the column \"SUM\""),
            (",a,b,c,All\na,0,4,9,13\nb,4,0,6,10\nc,9,6,0,15\nAll,13,10,15,38", "5: the row \"All\""),
            (",a,b,c,avg\na,0,4,9,4\nb,4,0,6,3\nc,9,6,0,5\navg,4,3,5,", "1: the column \"avg\""),
            (",owner,a,b,c\na,east,0,4,9\nb,,4,0,6\nc,west,9,6,0", "1: the column \"owner\""),
            (",a,b,c,notes\na,0,4,9,2019\nb,4,0,6\nc,9,6,0", "1: the column \"notes\""),
        ] {
            assert_eq!(links(text), TRIANGLE, "{text}");
            assert_eq!(read(text, "").unwrap().0.names, ["a", "b", "c"], "{text}");
            assert_warns(text, "", warning);
        }
    }

    #[test]
    fn a_doubtful_label_stays_a_node() {
        assert_eq!(links(",a,MIN\na,0,4\nMIN,4,0"), "a-MIN 4");
        assert_warns(",a,Max\na,,4\nMax,4,", "", "3: \"Max\" was read as a node");
        assert_warns(",a,b\na,0,4\nb,4,0\nc,9,6", "", "4: \"c\" has a row and no column");
    }

    #[test]
    fn a_column_goes_by_the_name_of_its_row() {
        assert_eq!(links("SITE,A,B,C\na,0,4,9\nb,4,0,6\nc,9,6,0"), TRIANGLE);
        assert_eq!(links(",New.York,ZURICH\nNew York,0,4\nZürich,4,0"), "New York-Zürich 4");
        assert_eq!(links(",a,A\na,0,4\nA,4,0"), "a-A 4");
    }

    #[test]
    fn a_faulty_cell_is_named_unless_it_is_on_the_diagonal() {
        for text in [",a,b,c\na,0,4,9\nb,4,0,lost\nc,9,6,0", "a,b,c\n0,4,9\n4,0,lost\n9,6,0"] {
            assert_errors(&[(text, r#"3: this looks like a matrix, but "lost" in row "b" and column "c""#)]);
            assert_eq!(links(&text.replace("lost", "6")), TRIANGLE);
            assert_eq!(links(&text.replace("lost", "NA")), "a-b 4, a-c 9, c-b 6");
        }
        assert_errors(&[(",a,b,c\na,0,4,9,new\nb,4,0,6\nc,9,6,0", "2: this row of the matrix has more cells")]);
        assert_eq!(links(",a,b,c\na,x,4,9\nb,4,x,6\nc,9,6,x"), TRIANGLE);
        assert_eq!(links(",0,1\n0,0,1\n1,hub,0"), "0-1 10, hub-0 10");
        assert_eq!(links("a all 2\nall max 5\na min 6\nall min 1"), "a-all 2, all-max 5, a-min 6, all-min 1");
        assert_eq!(links(",0,1,2\n0,a,b,4\n1,a,c,9\n2,b,c,6"), TRIANGLE);
    }
}
