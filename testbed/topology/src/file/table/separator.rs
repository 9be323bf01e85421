//! Telling what separates a table's fields.

use std::collections::HashSet;

use super::{
    fields::{MARKS, Row, Separator, has_loose_mark, rows},
    header,
};

/// The rows that decide the separator.
const SAMPLE: usize = 50;

/// `disco topo export` writes any names, and they must come back as they were.
pub(in crate::file) fn is_export(text: &str) -> bool {
    text.lines().next() == Some(crate::export::EDGES_HEADING)
}

impl Separator {
    /// The one that makes the first rows look most like links. Names may hold any of the others.
    pub(in crate::file) fn detect(text: &str) -> Self {
        let text = &text[..text.floor_char_boundary(1 << 20)];
        // Whatever its names hold, an export is read as it was written.
        let is_exported = |row: Row| row.fields.len() == 3 && row.is_number(2) && !row.bare_mark;
        if is_export(text) && rows(text, Self::Blank).take(SAMPLE).all(is_exported) {
            return Self::Blank;
        }
        let score = |separator| {
            let sample: Vec<Row> = rows(text, separator).take(SAMPLE).collect();
            // Split in the right places, some link ends at a node where another starts.
            let starts: HashSet<&str> = sample.iter().map(|row| row.field(0)).collect();
            let joins_up = sample.iter().any(|row| !row.field(1).is_empty() && starts.contains(row.field(1)));
            sample.iter().map(|row| likeness(row, separator) + if joins_up { 12 } else { 0 }).sum::<u32>()
        };
        // Of equals, the last wins.
        let candidates = [Self::Char(','), Self::Char(';'), Self::Char('|'), Self::Char('\t'), Self::Blank];
        candidates.into_iter().max_by_key(|&separator| score(separator)).unwrap_or(Self::Blank)
    }
}

fn likeness(row: &Row, separator: Separator) -> u32 {
    let count = row.fields.len();
    let score: u32 = match count {
        0 | 1 => 0,
        _ if row.field(1).len() == 1 && row.field(1).starts_with(MARKS) => 0,
        // Under a header, cells may be empty, so one tab is not the same as two.
        _ if separator != Separator::Blank && header::has_ends(row) && !row.field(1).is_empty() => 1000,
        2 => 10,
        _ if row.field(2).starts_with('{') => 20,
        _ if row.is_number(2) => 20 - 4 * u32::from(row.field(2).contains(',')) - u32::from(count > 3),
        _ if (3..count).any(|column| row.is_number(column)) => 12,
        _ => 5,
    };
    score.saturating_sub(if row.fields.iter().any(|field| has_loose_mark(field)) { 6 } else { 0 })
}
