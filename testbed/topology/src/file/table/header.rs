//! The top of a table: title rows, and whether a header follows them.

use super::{
    columns::Columns,
    fields::{Row, Separator, rows},
    names::{self, Pair, Stem},
    values,
};
use crate::file::{attribute::is_any, options::ReadOptions};

const MAX_TITLE_ROWS: usize = 20;

/// The columns called `source` and `target`, or the like.
fn directed_ends(row: &Row) -> Option<[usize; 2]> {
    let is_telling = |pair: &Pair| pair.is_directed && pair.stem <= Stem::Label;
    pairs(row).into_iter().find(is_telling).map(|pair| pair.ends)
}

/// The columns called `node1` and `node2`, or the like.
fn paired_ends(row: &Row) -> Option<Pair> {
    let is_telling = |pair: &Pair| !pair.shared.is_empty() || is_any(row.field(pair.ends[0]), &["u"]);
    pairs(row).into_iter().find(|pair| pair.stem <= Stem::Label && is_telling(pair))
}

fn pairs(row: &Row) -> Vec<Pair> {
    if has_number(row) || row.fields.len() > 1000 { Vec::new() } else { names::pairs(&row.fields) }
}

/// Whether the row reads like a header, whatever is under it.
pub(in crate::file) fn has_ends(row: &Row) -> bool {
    directed_ends(row).is_some() || row.fields.len() > 2 && paired_ends(row).is_some()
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
    pub titles: usize,
    pub has_header: bool,
}

/// `sample` is the table's first rows.
pub(super) fn top(sample: &[Row], separator: Separator, options: &ReadOptions) -> Top {
    let mut found = None;
    for (index, row) in sample.iter().enumerate().take(MAX_TITLE_ROWS) {
        let below = &sample[index + 1..];
        let follows_link = sample[..index].iter().any(|above| above.is_number(2));
        let is_header = is_header(row, below, separator, options) && (!follows_link || directed_ends(row).is_some());
        match found {
            Some(_) if !(is_header && has_ends(row)) => break,
            _ if is_header
                && sample[..index].iter().all(|above| above.fields.len() != row.fields.len() || has_ends(row)) =>
            {
                found = Some(index)
            }
            _ if recurs(row, below) => break,
            _ => {}
        }
    }
    let is_title = |index: &usize| is_title(&sample[*index], &sample[index + 1..], separator);
    let titles = found.unwrap_or_else(|| (0..sample.len().min(MAX_TITLE_ROWS)).take_while(is_title).count());
    Top { titles, has_header: found.is_some() }
}

fn is_title(row: &Row, below: &[Row], separator: Separator) -> bool {
    let last = row.fields.len() - 1;
    let is_year = row.field(last).parse().is_ok_and(|year: u32| (1900..2100).contains(&year));
    // A link whose names have spaces ends in its latency, and looks like the rows below.
    let could_be_link = row.is_number(last) && !is_year
        || row.has_dictionary()
        || below.iter().all(|other| other.fields.len() > 2 && !other.is_number(2) && !other.field(2).starts_with('{'));
    let is_sentence = separator == Separator::Blank && last >= 2 && !row.is_number(2) && !could_be_link;
    last == 0 && !below.is_empty() || (is_sentence || are_counts(row, below)) && below.len() > 1 && !recurs(row, below)
}

/// As `3 2` is, above wider rows whose nodes have names.
fn are_counts(row: &Row, below: &[Row]) -> bool {
    let is_unlike = |other: &Row| other.fields.len() > row.fields.len() && !other.is_number(0) && !other.is_number(1);
    row.fields.iter().all(|field| field.parse::<usize>().is_ok()) && below.iter().all(is_unlike)
}

/// Nodes may be called `source` or `node1` too, and `fast` is a faulty latency.
fn is_header(row: &Row, below: &[Row], separator: Separator, options: &ReadOptions) -> bool {
    let count = row.fields.len();
    if count < 2 || row.has_dictionary() {
        return false;
    }
    let has_field =
        |wanted: &String| row.fields.iter().any(|field| is_any(field, &[wanted])) && wanted.parse::<usize>().is_err();
    if only_counts_columns(row, below) || options.columns.as_ref().is_some_and(|wanted| wanted.iter().all(has_field)) {
        return true;
    }
    if has_number(row) {
        return false;
    }
    let fits = below.first().is_none_or(|next| next.fields.len() == count);
    if let Some(ends) = directed_ends(row) {
        let is_sentence = separator == Separator::Blank && !fits && ends != [0, 1];
        return !is_sentence && (count > 2 || !recurs(row, below));
    }
    let is_value = |name: &str| {
        names::is_value(name) || options.latency_attr.as_ref().is_some_and(|wanted| is_any(name, &[wanted]))
    };
    let names_a_value = row.fields[2..].iter().any(|name| is_value(name));
    if names_a_value && (fits || separator != Separator::Blank || count <= 4) {
        return true;
    }
    let comes_again = |field: &str| below.iter().any(|other| other.fields.iter().any(|cell| cell == field));
    if below.is_empty() || row.fields.iter().any(|field| !field.is_empty() && comes_again(field)) {
        return false;
    }
    if let Some(Pair { ends, shared, .. }) = paired_ends(row) {
        let is_alike = |other: &Row| !shared.is_empty() && other.field(ends[0]).to_lowercase().starts_with(&shared);
        return !below.iter().any(is_alike);
    }
    let heads_numbers = (0..count).any(|column| values::is_numeric(below, column));
    let known_words = row.fields.iter().filter(|field| names::is_known(field)).count();
    let is_as_wide = below.iter().any(|other| other.fields.len() == count);
    is_as_wide && (heads_numbers || 2 * known_words > count || count > 2 && known_words > 0)
}

/// A header such as pandas' `,0,1,2` or R's `V1,V2`. Without an index, `0,1,2` is one only above names.
fn only_counts_columns(row: &Row, below: &[Row]) -> bool {
    let indices = row.fields.iter().take_while(|name| names::is_index(name)).count();
    let is_unlike_nodes = match row.field(0).chars().next() {
        _ if indices > 0 => true,
        Some('0') => !below.is_empty() && below.iter().all(|other| !other.is_number(0)),
        Some(letter) => {
            !below.is_empty() && !below.iter().any(|other| other.field(0).starts_with(letter)) && !recurs(row, below)
        }
        None => false,
    };
    names::only_count(&row.fields[indices..]) && is_unlike_nodes
}

/// The columns that a header in the last of these comments names.
pub(in crate::file) fn commented(
    comments: &str,
    body: &[Row],
    separator: Separator,
    options: &ReadOptions,
) -> Option<Columns> {
    let comment = comments.trim_end().lines().next_back()?.trim_start().strip_prefix(['#', '%'])?;
    let first = body.first()?;
    // The first link may leave its last values out.
    let fits = |row: &Row| {
        row.fields.len() >= first.fields.len() && body.iter().any(|other| other.fields.len() == row.fields.len())
    };
    // `A B` alone could be any words, and `A B cost` is a header.
    let names_a_value = |row: &Row| row.fields.iter().any(|name| names::is_value(name));
    let is_header = |row: &Row| has_ends(row) || names_a_value(row) && !pairs(row).is_empty();
    let row = rows(comment, separator).next().filter(|row| fits(row) && is_header(row))?;
    Columns::choose(Some(&row), body, options).ok()
}
