//! Matching the labels above a matrix's columns with those before its rows, and finding the ones that name no node.

use std::{
    borrow::Cow,
    collections::{HashMap, HashSet},
};

use super::cells::{is_cell, is_link};
use crate::file::{
    flaw::{Flaw, quoted},
    table::fields::Row,
    units::{is_missing, meaning, number, words},
};

/// What spreadsheets call a row or a column that is about the others.
const MARGIN_WORDS: [&str; 24] = [
    "total",
    "totals",
    "sum",
    "all",
    "mean",
    "average",
    "avg",
    "median",
    "min",
    "minimum",
    "max",
    "maximum",
    "std",
    "stdev",
    "count",
    "summe",
    "gesamt",
    "mittelwert",
    "moyenne",
    "note",
    "notes",
    "comment",
    "comments",
    "remarks",
];
/// These may stand beside such a word, as in `Grand Total`.
const QUALIFIERS: [&str; 4] = ["grand", "row", "column", "col"];

/// A matrix with labels on both sides.
pub(super) struct Labelled<'a> {
    pub columns: Vec<Cow<'a, str>>,
    /// The first field of each is its label.
    pub rows: Vec<Row<'a>>,
    pub warnings: Vec<Flaw>,
}

impl<'a> Labelled<'a> {
    /// `None` unless most rows begin with one of the labels, and go on with cells. Empty cells may be left off the end.
    pub(super) fn of(labels: &[Cow<'a, str>], at: usize, rows: &[Row<'a>]) -> Option<Self> {
        let columns = spelt_as_rows(labels, rows);
        let known: HashSet<&str> = columns.iter().map(|label| &**label).collect();
        let named = rows.iter().filter(|row| known.contains(row.field(0))).count();
        let others = rows.iter().filter(|row| !known.contains(row.field(0)) && !is_margin(row.field(0))).count();
        if known.len() < columns.len() || named < 2 || named <= others {
            return None;
        }
        let copies = rows.iter().map(|row| Row::of(row.at, row.fields.clone())).collect();
        let mut matrix = Self { columns, rows: copies, warnings: Vec::new() };
        let names: HashSet<&str> = rows.iter().map(|row| row.field(0)).collect();
        let was_all_cells = matrix.faulty_cells().next().is_none() && !matrix.is_too_wide();
        matrix.leave_out_margins(at);
        // In a list of links, a node starts several rows.
        let is_matrix = was_all_cells || names.len() == rows.len() && matrix.is_one_despite_text(&names);
        is_matrix.then_some(matrix)
    }

    /// Leaves out the rows and columns of totals, means and notes.
    fn leave_out_margins(&mut self, at: usize) {
        let diagonal = self.diagonal();
        let is_left_out = |label: &str| is_margin(label) && !has_usual_diagonal(label, &diagonal);
        let holds_notes = |column: usize| !diagonal.contains_key(&*self.columns[column]) && self.is_text(column);
        let keeps_column = |column: usize| !is_left_out(&self.columns[column]) && !holds_notes(column);
        let kept: Vec<bool> = (0..self.columns.len()).map(keeps_column).collect();

        for (label, _) in self.columns.iter().zip(&kept).filter(|(_, is_kept)| !**is_kept) {
            self.warnings.push(Flaw::new(at, format!("the column {} is no node, and was left out", quoted(label))));
        }
        for row in self.rows.iter().filter(|row| is_margin(row.field(0))) {
            let label = row.field(0);
            if is_left_out(label) {
                self.warnings
                    .push(Flaw::new(row.at, format!("the row {} is no node, and was left out", quoted(label))));
            } else if diagonal.get(label).and_then(|cell| number(cell)) != Some(0.0) {
                let message = format!("{} was read as a node; if it is none, remove its row and column", quoted(label));
                self.warnings.push(Flaw::new(row.at, message));
            }
        }

        self.rows.retain(|row| !is_left_out(row.field(0)));
        retain(&mut self.columns, kept.iter());
        for row in &mut self.rows {
            retain(&mut row.fields, [true].iter().chain(&kept));
        }
    }

    /// The cell where a label's row and column meet, for each label that has both.
    fn diagonal(&self) -> HashMap<String, String> {
        let places: HashMap<&str, usize> = self.columns.iter().map(|label| &**label).zip(1..).collect();
        let own_cell = |row: &Row| Some((row.field(0).into(), row.field(*places.get(row.field(0))?).into()));
        self.rows.iter().filter_map(own_cell).collect()
    }

    /// Whether the column has more words than latencies.
    fn is_text(&self, column: usize) -> bool {
        let cells = self.rows.iter().map(|row| row.field(column + 1));
        cells.clone().filter(|cell| !is_cell(cell)).count() > cells.filter(|cell| is_link(cell)).count()
    }

    fn cells(&self) -> impl Iterator<Item = &str> {
        self.rows.iter().flat_map(|row| row.fields.iter().skip(1)).map(|cell| &**cell)
    }

    fn faulty_cells(&self) -> impl Iterator<Item = &str> {
        self.cells().filter(|cell| !is_cell(cell))
    }

    fn is_too_wide(&self) -> bool {
        self.rows.iter().any(|row| row.fields.len() > self.columns.len() + 1)
    }

    /// A faulty cell, such as `timeout`, leaves it a matrix. Names of rows among the cells make it a list.
    fn is_one_despite_text(&self, names: &HashSet<&str>) -> bool {
        let is_list = self.faulty_cells().any(|cell| names.contains(cell));
        // pandas numbers the rows and columns of any table.
        let is_numbered = self.columns.iter().any(|label| number(label).is_some());
        let is_nearly_clean = !self.is_too_wide() && self.faulty_cells().count() + 2 <= self.columns.len();
        let could_be_table = is_numbered && (self.columns.len() < 3 || !is_nearly_clean);
        !is_list && !could_be_table && self.cells().any(is_link)
    }
}

/// A label that no row has takes the name of the one row that is spelt much like it, as `New York` is like `NEW.YORK`.
fn spelt_as_rows<'a>(labels: &[Cow<'a, str>], rows: &[Row<'a>]) -> Vec<Cow<'a, str>> {
    let plain = |name: &str| deunicode::deunicode(name).to_lowercase().replace(|c: char| !c.is_alphanumeric(), " ");
    let mut alike: HashMap<String, Vec<&Cow<str>>> = HashMap::new();
    for name in rows.iter().filter_map(|row| row.fields.first()) {
        alike.entry(plain(name)).or_default().push(name);
    }
    let written: HashSet<&Cow<str>> = labels.iter().collect();
    let spelt = |label: &Cow<'a, str>| match alike.get(&plain(label)).map(Vec::as_slice) {
        Some(&[name]) if !written.contains(name) => name.clone(),
        _ => label.clone(),
    };
    labels.iter().map(spelt).collect()
}

/// Whether the label is like `Total` or `Mean RTT (ms)`.
fn is_margin(label: &str) -> bool {
    let (margin_words, rest): (Vec<_>, Vec<_>) =
        words(label).into_iter().partition(|word| MARGIN_WORDS.contains(&&**word));
    !margin_words.is_empty() && rest.iter().all(|word| QUALIFIERS.contains(&&**word) || meaning(word).is_some())
}

/// A node may be called `MIN` or `Max`. It then has a row and a column, which meet in a cell like those of other nodes.
fn has_usual_diagonal(label: &str, diagonal: &HashMap<String, String>) -> bool {
    let sort = |cell: &str| (is_missing(cell), is_link(cell));
    let Some(own) = diagonal.get(label) else { return false };
    diagonal.iter().any(|(other, cell)| sort(cell) == sort(own) && !is_margin(other))
}

/// Keeps each item whose flag is set, and those that have none.
fn retain<'a, T>(items: &mut Vec<T>, mut flags: impl Iterator<Item = &'a bool>) {
    items.retain(|_| flags.next() != Some(&false));
}
