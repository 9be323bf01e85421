//! Choosing the columns of a table that has no header. By habit it is `A B` or `A B MS`, unless its values say otherwise.

use std::collections::HashSet;

use super::{
    advice::{self, Unclear},
    columns::Columns,
    fields::{Row, SAMPLE, Separator},
    header, names,
    values::{self, Sort},
};
use crate::file::{
    draft::Draft,
    flaw::{Flaw, Read},
    latency::THIRD_COLUMN,
    options::ReadOptions,
    shaping::OTHER_COLUMN,
    units::{Unit, is_missing, meaning, quantity},
};

/// Seconds since 1970 have been above this since 1973, and no latency in milliseconds is.
const FIRST_TIMESTAMP: u64 = 100_000_000;
/// No list of links has more columns than this that are all numbers.
const WIDEST_LIST: usize = 8;
/// Among this many links, some two share a node.
const MANY_LINKS: usize = 8;

/// For a text, whose `comments` before the first row may name the columns or their unit.
pub(super) fn in_text(comments: &str, body: &[Row], separator: Separator, draft: &mut Draft) -> Read<Columns> {
    let Some(first) = body.first() else { return Ok(Columns::after_ends(&[THIRD_COLUMN])) };
    // A unit, wherever it is given, makes a latency even of a `weight`.
    let is_bare =
        draft.options.latency_unit.is_none() && unit_in(comments).is_none() && !values::column(body, 2).any(is_time);
    let overrules_habit = |name: &String| names::is_explicit(name) || is_bare && names::is_other_value(name);
    let is_telling = |columns: &Columns| {
        columns.ends != [0, 1] || columns.width() > 3 || columns.names().iter().skip(2).any(overrules_habit)
    };
    if let Some(columns) = header::commented(comments, body, separator, draft.options).filter(is_telling) {
        return Ok(columns);
    }
    if body.len() > 2 && !header::recurs(first, &body[1..]) && first.fields.len() < body[1].fields.len() {
        draft.warn(first.at, "this line was read as a link; if it is a title or a header, start it with #");
    }
    if let Some(unit) = unit_in(comments) {
        draft.default_unit(unit);
    }
    columns(body, 0, draft.options)
}

/// The first `skipped` columns number the rows.
pub(super) fn columns(body: &[Row], skipped: usize, options: &ReadOptions) -> Read<Columns> {
    let width = usual_width(body).max(skipped + 2);
    let refuse = |why| advice::refusal(why, None, body);
    let ends = match &options.columns {
        Some(wanted) => numbered(wanted, width, body)?,
        None => [skipped, skipped + 1],
    };
    if options.columns.is_none() {
        check_ends(body, ends, width).map_err(refuse)?;
    }
    let others: Vec<usize> = (skipped..width).filter(|column| !ends.contains(column)).collect();
    let mut names = vec![String::new(); width.max(ends[1] + 2).max(ends[0] + 1)];
    if options.latency_attr.is_some() {
        // The user has said what to read, so any further columns may be there.
        names.resize(names.len().max(body.iter().map(|row| row.fields.len()).max().unwrap_or(0)), String::new());
    }
    match name_others(body, ends, &others, options) {
        Some(named) => named.into_iter().for_each(|(column, name)| names[column] = name.into()),
        None if options.columns.is_some() || options.latency_attr.is_some() && are_numbers(body, &others) => {
            // `column 3` would be read as milliseconds.
            others.iter().for_each(|column| names[*column] = format!("field {}", column + 1));
        }
        None => return Err(refuse(Unclear::UnknownColumns)),
    }
    Ok(Columns::new(ends, names, body))
}

/// That of most rows, so that the odd one out gets an error of its own. A latency may be on only a few.
fn usual_width(body: &[Row]) -> usize {
    let mut widths: Vec<usize> = body.iter().map(|row| row.fields.len()).collect();
    widths.sort_unstable();
    let median = widths.get(widths.len() / 2).copied().unwrap_or(2);
    if widths.contains(&3) { median.max(3) } else { median }
}

fn numbered(wanted: &[String; 2], width: usize, body: &[Row]) -> Read<[usize; 2]> {
    match wanted.each_ref().map(|number| number.parse::<usize>().ok().filter(|number| (1..=width).contains(number))) {
        [Some(from), Some(to)] if from != to => Ok([from - 1, to - 1]),
        _ => {
            let message = format!("no header has those names; give --columns two numbers from 1 to {width}");
            Err(Flaw::new(body.first().map_or(0, |row| row.at), message))
        }
    }
}

fn check_ends(body: &[Row], ends: [usize; 2], width: usize) -> Result<(), Unclear> {
    let is_syntax = |cell: &str| cell.ends_with(':') || ["-", "=", "{", "("].contains(&cell) || cell.contains("=\"");
    let with_syntax = body.iter().filter(|row| ends.iter().any(|end| is_syntax(row.field(*end)))).count();
    if width > WIDEST_LIST && (1..width).all(|column| values::sort(body, column) != Sort::Text) {
        Err(Unclear::NotSquare { rows: body.len(), columns: width })
    } else if 2 * with_syntax > body.len() {
        Err(Unclear::Syntax)
    } else if is_adjacency_list(body) {
        Err(Unclear::AdjacencyList)
    } else if speak_against(body, ends) {
        Err(Unclear::NotTheFirstTwo)
    } else {
        Ok(())
    }
}

/// Whether the values say that these two columns are not the ends.
fn speak_against(body: &[Row], ends @ [first, second]: [usize; 2]) -> bool {
    if values::overlap(body, ends) {
        return false;
    }
    let sorts = ends.map(|end| values::sort(body, end));
    let one_is_a_measure = (sorts[0] == Sort::Fractions) != (sorts[1] == Sort::Fractions);
    // A list of nodes with their labels or their coordinates has no value twice.
    let enough = if sorts[0] == sorts[1] && sorts[0] != Sort::Fractions { MANY_LINKS } else { 3 };
    let have_ports = values::column(body, first).all(|end| values::without_port(end).is_some());
    let ends_differ = values::all_differ(body, &ends) && !have_ports && !values::meet_without_ports(body, ends);
    let no_links_meet = (enough..SAMPLE).contains(&body.len()) && ends_differ;
    let next_two_fit = !values::plausible_pairs(body, &[second, second + 1]).is_empty();
    let first_is_an_id = body.len() >= MANY_LINKS && values::all_differ(body, &[first]) && next_two_fit;
    one_is_a_measure || no_links_meet || first_is_an_id
}

/// In an adjacency list, a row is a node and its neighbours. So each node starts one row, and third fields are nodes too.
fn is_adjacency_list(body: &[Row]) -> bool {
    let nodes: HashSet<&str> = body.iter().flat_map(|row| [row.field(0), row.field(1)]).collect();
    let mut thirds = values::column(body, 2).peekable();
    if body.len() < 3 || thirds.peek().is_none() || !values::all_differ(body, &[0]) {
        return false;
    }
    let listed: HashSet<[&str; 2]> =
        body.iter().flat_map(|row| row.fields.iter().skip(1).map(|other| [row.field(0), &**other])).collect();
    let is_symmetric = listed.iter().all(|&[a, b]| listed.contains(&[b, a]));
    let is_ragged = body.iter().any(|row| row.fields.len() != body[0].fields.len());
    is_symmetric || is_ragged && thirds.all(|third| nodes.contains(third))
}

fn are_numbers(body: &[Row], columns: &[usize]) -> bool {
    columns.iter().all(|column| body.iter().all(|row| has_number(row.field(*column))))
}

fn has_number(cell: &str) -> bool {
    is_missing(cell) || cell.starts_with(|c: char| c.is_ascii_digit() || "-+.{".contains(c))
}

/// A column, and the name that it would have in a header.
type Named = (usize, &'static str);

/// Names for the columns that are not ends, if it is clear what they hold.
fn name_others(body: &[Row], ends: [usize; 2], others: &[usize], options: &ReadOptions) -> Option<Vec<Named>> {
    let is_timestamp = |cell: &str| cell.parse().is_ok_and(|value: u64| value >= FIRST_TIMESTAMP);
    let holds_timestamps = |column| options.latency_unit.is_none() && holds(body, column, is_timestamp);
    let third = (ends[1] == ends[0] + 1).then_some(ends[1] + 1);
    match *others {
        [] => Some(third.map(|column| (column, THIRD_COLUMN)).into_iter().collect()),
        [only] if holds_timestamps(only) => Some(vec![(only, "timestamp")]),
        [weight, last] if holds_timestamps(last) => Some(vec![(weight, "weight"), (last, "timestamp")]),
        [only] if Some(only) == third => {
            // One faulty latency is reported with its line. If most are faulty, this is no such column.
            let cells = values::column(body, only).count();
            let faulty = values::column(body, only).filter(|cell| !has_number(cell)).count();
            (faulty <= 1 || 2 * faulty <= cells).then(|| vec![(only, THIRD_COLUMN)])
        }
        _ => name_by_units(body, others, options),
    }
}

/// As in `ash elm 2mbit 7ms`.
fn name_by_units(body: &[Row], others: &[usize], options: &ReadOptions) -> Option<Vec<Named>> {
    let has_unit = |cell: &str| has_number(cell) && cell.ends_with(|c: char| c.is_alphabetic() || c == '%');
    let mut times = others.iter().copied().filter(|column| holds(body, *column, is_time));
    let time = times.next().filter(|_| times.next().is_none())?;
    // Bare numbers after the first two columns could be a node and a port, and then the second column is a port too.
    let is_clear = options.columns.is_some() || holds(body, others[0], has_unit);
    let name = |&column: &usize| (column, if column == time { "latency" } else { OTHER_COLUMN });
    is_clear.then(|| others.iter().map(name).collect())
}

/// Whether the cell has the unit of a time or a length. `100M` is a rate.
fn is_time(cell: &str) -> bool {
    quantity(cell).is_some_and(|(_, unit)| unit.is_some()) && !cell.ends_with('M')
}

/// Whether the column has values, and all of them pass the test.
fn holds(body: &[Row], column: usize, test: impl Fn(&str) -> bool) -> bool {
    values::column(body, column).next().is_some() && values::column(body, column).all(test)
}

/// The unit in a comment such as `# lengths in km` or `# delay (us)`.
fn unit_in(comments: &str) -> Option<Unit> {
    let is_comment = |line: &&str| line.trim_start().starts_with(['#', '%']);
    comments.lines().filter(is_comment).find_map(|line| {
        let words: Vec<&str> = line.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let is_quantity =
            |word: &str| meaning(word.trim_end_matches('s')).is_some() || word.to_lowercase().starts_with("weight");
        let after = words.iter().position(|word| is_quantity(word) && Unit::named(word).is_none())?;
        words[after + 1..]
            .iter()
            .take(3)
            .filter(|word| **word != "US" && word.len() > 1)
            .find_map(|word| Unit::named(word))
    })
}
