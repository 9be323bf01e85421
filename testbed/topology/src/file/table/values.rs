//! What a column's values say about its role.

use std::{
    borrow::Cow,
    collections::{HashMap, HashSet},
    net::IpAddr,
};

use super::fields::Row;
use crate::file::{
    attribute::is_any,
    units::{is_missing, number, quantity},
};

/// The search for pairs among columns takes the square of this.
const MOST_COLUMNS: usize = 32;
/// How the names of interfaces begin.
const PORT_WORDS: [&str; 13] =
    ["eth", "ethernet", "gigabitethernet", "e", "et", "ge", "gi", "xe", "te", "fa", "swp", "port", "p"];

/// Two columns of nodes have the same sort of values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sort {
    Empty,
    WholeNumbers,
    Fractions,
    Addresses,
    Text,
}

pub(super) fn column<'a>(rows: &'a [Row], column: usize) -> impl Iterator<Item = &'a str> + Clone {
    rows.iter().map(move |row| row.field(column)).filter(|value| !value.is_empty())
}

pub(super) fn sort(rows: &[Row], place: usize) -> Sort {
    let values = column(rows, place).filter(|value| !is_missing(value));
    let all = |holds: fn(&str) -> bool| values.clone().all(holds);
    if values.clone().next().is_none() {
        Sort::Empty
    } else if all(|value| whole_number(value).is_some()) {
        Sort::WholeNumbers
    } else if all(|value| quantity(value).is_some()) {
        Sort::Fractions
    } else if all(|value| value.parse::<IpAddr>().is_ok()) {
        Sort::Addresses
    } else {
        Sort::Text
    }
}

pub(super) fn is_numeric(rows: &[Row], place: usize) -> bool {
    matches!(sort(rows, place), Sort::WholeNumbers | Sort::Fractions)
}

/// The digits of `2`, or of `2.0` and `2.000e+00`, which is how pandas and NumPy write that id.
pub(super) fn whole_number(text: &str) -> Option<Cow<'_, str>> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(text.into());
    }
    let value = number(text).filter(|value| text.contains('.') && value.fract() == 0.0 && value.abs() < 1e15)?;
    Some((value as i64).to_string().into())
}

/// Whether some value is in both columns. Wherever one link ends and another starts, that is so.
pub(super) fn overlap(rows: &[Row], [first, second]: [usize; 2]) -> bool {
    let plain = |value| whole_number(value).unwrap_or(value.into());
    let starts: HashSet<_> = column(rows, first).map(plain).collect();
    column(rows, second).any(|value| starts.contains(&plain(value)))
}

/// Whether no value is there twice, in which case no two links would meet.
pub(super) fn all_differ(rows: &[Row], columns: &[usize]) -> bool {
    let mut seen = HashSet::new();
    columns.iter().flat_map(|place| column(rows, *place)).all(|value| seen.insert(value))
}

/// Whether two ends are one node once their ports are taken off, as `s1-p1` and `s1-p2` are.
pub(super) fn meet_without_ports(rows: &[Row], ends: [usize; 2]) -> bool {
    let mut seen = HashSet::new();
    let mut nodes = ends.iter().flat_map(|place| column(rows, *place)).map(|end| without_port(end).unwrap_or(end));
    nodes.any(|node| !seen.insert(node))
}

/// Whether two pairs of columns name the same nodes in two ways, as ids and labels do.
pub(super) fn agree(rows: &[Row], one: [usize; 2], other: [usize; 2]) -> bool {
    let (mut forth, mut back) = (HashMap::new(), HashMap::new());
    let mut names = rows.iter().flat_map(|row| [0, 1].map(|end| (row.field(one[end]), row.field(other[end]))));
    names.all(|(a, b)| *forth.entry(a).or_insert(b) == b && *back.entry(b).or_insert(a) == a)
}

/// Whether the column numbers the rows, from 0 or from 1.
pub(super) fn counts_rows(rows: &[Row], place: usize) -> bool {
    [0usize, 1]
        .into_iter()
        .any(|first| rows.iter().zip(first..).all(|(row, number)| row.field(place).parse() == Ok(number)))
}

/// The pairs of columns whose values could be the ends of links.
pub(super) fn plausible_pairs(rows: &[Row], columns: &[usize]) -> Vec<[usize; 2]> {
    let is_filled = |place: &&usize| column(rows, **place).count() == rows.len();
    let sorted = columns.iter().filter(is_filled).take(MOST_COLUMNS).map(|place| (*place, sort(rows, *place)));
    let sorted: Vec<(usize, Sort)> = sorted.filter(|(_, sort)| *sort != Sort::Fractions).collect();
    let mut pairs = Vec::new();
    for (index, &(first, sort)) in sorted.iter().enumerate() {
        for &(second, _) in sorted[index + 1..].iter().filter(|(_, other)| *other == sort) {
            let self_loops = rows.iter().filter(|row| row.field(first) == row.field(second)).count();
            if overlap(rows, [first, second]) && 2 * self_loops < rows.len() {
                pairs.push([first, second]);
            }
        }
    }
    pairs
}

/// The node in an end such as `ash:eth1` or `s1-p2`.
pub(in crate::file) fn without_port(end: &str) -> Option<&str> {
    let numbered = end.trim_end_matches(|c: char| c.is_ascii_digit() || "/.-".contains(c));
    let (node, port) = numbered.rsplit_once([':', '-', '.', ' '])?;
    let is_port = numbered.len() < end.len() && is_any(port, &PORT_WORDS);
    (is_port && !node.is_empty()).then_some(node)
}
