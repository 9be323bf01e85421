//! Numbers and keys as words.

use crate::chart;

pub(super) fn count(number: usize) -> String {
    chart::number(number as f64, 0)
}

/// Such as `1 pair` and `1,000 pairs`.
pub(super) fn counted(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// A key or a column name as a title.
pub(super) fn capitalised(key: &str) -> String {
    let mut letters = key.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect::<String>().replace('_', " ")
}
