//! The top of a table: title rows, and the header that names its columns.

use std::ops::Range;

use super::{
    attribute::is_any,
    fields::{Row, Separator, rows},
    options::ReadOptions,
    units::{meaning, words},
};

const MAX_TITLE_ROWS: usize = 20;
/// What a column of nodes may be called, before a `1` or an `a`, or beside `source`.
const NODE_WORDS: [&str; 13] =
    ["node", "id", "name", "vertex", "router", "asn", "as", "city", "site", "host", "switch", "endpoint", "end"];
const NOT_TIMES: [&str; 10] =
    ["etx", "tq", "lq", "quality", "rel", "relation", "relationship", "sign", "timestamp", "unixts"];
const OTHER_COLUMNS: [&str; 7] = ["weight", "cost", "metric", "value", "bandwidth", "capacity", "type"];

#[derive(Debug)]
pub(super) struct Columns {
    pub ends: [usize; 2],
    /// A column past these goes by its number.
    pub names: Vec<String>,
}

impl Columns {
    /// The ends come first, and then these.
    pub(super) fn after_ends(names: &[&str]) -> Self {
        Self { ends: [0, 1], names: ["source", "target"].iter().chain(names).map(|&name| name.into()).collect() }
    }

    fn of(header: &Row, ends: [usize; 2]) -> Self {
        Self { ends, names: header.fields.iter().map(|name| name.to_string()).collect() }
    }
}

/// The columns called `source` and `target`, or the like.
fn named_ends(row: &Row) -> Option<[usize; 2]> {
    let column = |names: &[&str]| {
        row.fields.iter().position(|field| {
            let joined = words(field).concat();
            let around = |name: &&str| joined.strip_prefix(name).or_else(|| joined.strip_suffix(name));
            names
                .iter()
                .filter_map(around)
                .any(|rest| rest.is_empty() || rest == "nodeid" || NODE_WORDS.contains(&rest))
        })
    };
    let source = column(&["source", "src", "from", "origin", "start"])?;
    let target = column(&["target", "dst", "dest", "destination", "to", "end", "tgt"])?;
    (source != target && !has_number(row)).then_some([source, target])
}

/// The columns called `node1` and `node2`, or the like, with what the two share.
fn paired_ends(row: &Row) -> Option<([usize; 2], String)> {
    let names: Vec<String> = row.fields.iter().map(|field| words(field).concat()).collect();
    names.iter().enumerate().find_map(|(first, name)| {
        let pairs = [('1', '2'), ('a', 'b'), ('a', 'z'), ('u', 'v')];
        let (stem, other) = pairs.into_iter().find_map(|(one, other)| {
            let stem = name.strip_suffix(one).filter(|stem| NODE_WORDS.contains(stem) || *name == "u")?;
            Some((stem, names.iter().position(|name| name.strip_suffix(other) == Some(stem))?))
        })?;
        Some(([first, other], stem.into()))
    })
}

/// Whether the row reads like a header, whatever is under it.
pub(super) fn has_ends(row: &Row) -> bool {
    named_ends(row).is_some() || row.fields.len() > 2 && paired_ends(row).is_some() && !has_number(row)
}

fn has_number(row: &Row) -> bool {
    (0..row.fields.len()).any(|column| row.is_number(column))
}

/// Whether one of the row's first two fields comes up again as a node, as a title's words do not.
pub(super) fn recurs(row: &Row, below: &[Row]) -> bool {
    let ends = [row.field(0), row.field(1)];
    below.iter().any(|other| ends.iter().any(|end| !end.is_empty() && [other.field(0), other.field(1)].contains(end)))
}

/// What stands above the first link.
pub(super) struct Top {
    pub titles: Range<usize>,
    pub header: Option<Columns>,
}

/// `sample` is the table's first rows.
pub(super) fn top(sample: &[Row], separator: Separator, options: &ReadOptions) -> Top {
    let mut found = None;
    for (index, row) in sample.iter().enumerate().take(MAX_TITLE_ROWS) {
        let below = &sample[index + 1..];
        let follows_link = sample[..index].iter().any(|above| above.is_number(2));
        match header_ends(row, below, separator, options).filter(|_| !follows_link || named_ends(row).is_some()) {
            Some(_) if found.is_some() && !has_ends(row) => break,
            Some(ends) => found = Some(Top { titles: 0..index, header: Some(Columns::of(row, ends)) }),
            None if found.is_some() || recurs(row, below) => break,
            None => {}
        }
    }
    found.unwrap_or_else(|| {
        let is_title = |index: &usize| {
            let (row, below) = (&sample[*index], &sample[index + 1..]);
            let is_sentence = separator == Separator::Blank
                && row.fields.len() > 2
                && !row.is_number(2)
                && !row.field(2).starts_with('{');
            row.fields.len() == 1 && !below.is_empty() || is_sentence && below.len() > 1 && !recurs(row, below)
        };
        Top { titles: 0..(0..sample.len().min(MAX_TITLE_ROWS)).take_while(is_title).count(), header: None }
    })
}

/// `None` if the row is not a header. Nodes may be called `source` or `node1` too, and `fast` is a faulty latency.
fn header_ends(row: &Row, below: &[Row], separator: Separator, options: &ReadOptions) -> Option<[usize; 2]> {
    let count = row.fields.len();
    if count < 2 || has_number(row) || row.field(2).starts_with('{') {
        return None;
    }
    let fits = below.first().is_none_or(|next| next.fields.len() == count);
    if let Some(ends) = named_ends(row) {
        let is_sentence = separator == Separator::Blank && !fits && ends != [0, 1];
        return (!is_sentence && (count > 2 || !recurs(row, below))).then_some(ends);
    }
    let is_known = |name: &str| {
        meaning(name).is_some()
            || is_any(name, &NOT_TIMES)
            || is_any(name, &OTHER_COLUMNS)
            || options.latency_attr.as_ref().is_some_and(|wanted| is_any(name, &[wanted]))
    };
    let names_a_value = row.fields[2..].iter().any(|name| is_known(name));
    if let Some((ends, stem)) = paired_ends(row) {
        let is_alike = |other: &Row| !stem.is_empty() && other.field(ends[0]).to_lowercase().starts_with(&stem);
        let stands_apart = !below.is_empty() && !recurs(row, below) && !below.iter().any(is_alike);
        return (names_a_value || stands_apart).then_some(ends);
    }
    let is_over_numbers = !below.is_empty() && below.iter().all(|other| other.is_number(0) && other.is_number(1));
    let is_delimited = separator != Separator::Blank;
    (names_a_value && (fits || is_delimited || count <= 4) || is_over_numbers && fits && is_delimited).then_some([0, 1])
}

/// A header in the last comment before `first`.
pub(super) fn commented(text: &str, first: &Row, separator: Separator) -> Option<Columns> {
    let comment = text[..first.at].trim_end().lines().next_back()?.trim_start().strip_prefix(['#', '%'])?;
    let row = rows(comment, separator).next().filter(|row| row.fields.len() == first.fields.len())?;
    Some(Columns::of(&row, named_ends(&row)?))
}

/// Whether a column's name overrules the habit that a third column is in milliseconds.
pub(super) fn is_explicit(name: &str) -> bool {
    is_any(name, &NOT_TIMES) || meaning(name).is_some_and(|(_, unit)| unit.is_some())
}
