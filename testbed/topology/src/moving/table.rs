//! A timeline as a table, in which each row sets one link from some time on.

use std::{borrow::Cow, io};

use super::{
    Draft, MAX_SECONDS, Read, at_line, content_lines,
    draft::Setting,
    timeline::{State, Timeline},
};
use crate::{
    Index, Reshape, Shape,
    file::quoted,
    text::{as_cell, from_cell},
};

/// The first three are needed.
const COLUMNS: [&str; 8] =
    ["time_s", "source", "target", "state", "latency_ms", "rate_mbit", "loss_percent", "jitter_ms"];
const STATES: [(&str, State); 3] = [("up", State::Up), ("down", State::Down), ("silent", State::Silent)];

/// A table's first row.
struct Header<'a> {
    line: usize,
    /// The text after it.
    body: &'a str,
    separator: char,
    titles: Vec<String>,
}

impl<'a> Header<'a> {
    fn of(text: &'a str) -> Option<Self> {
        // A spreadsheet may write a line such as `sep=;` first.
        let (line, row) = content_lines(text).find(|(_, line)| !line.starts_with("sep="))?;
        let separator = [',', ';', '\t'].into_iter().find(|separator| row.contains(*separator)).unwrap_or(' ');
        let mut after = text.splitn(line + 1, '\n').skip(line - 1);
        let (whole_row, body) = (after.next()?, after.next().unwrap_or_default());
        let titles = split(whole_row, separator).ok()?.iter().map(|cell| cell.trim().to_ascii_lowercase()).collect();
        Some(Self { line, body, separator, titles })
    }

    fn place_of(&self, column: &str) -> Option<usize> {
        self.titles.iter().position(|title| title == column)
    }

    /// Returns a warning if some of its columns mean nothing here.
    fn check(&self) -> Result<Option<String>, String> {
        let all = COLUMNS.join(", ");
        if let Some(missing) = COLUMNS[..3].iter().find(|column| self.place_of(column).is_none()) {
            return Err(format!("there is no column {missing}; a timeline's first row names its columns, from {all}"));
        }
        let count = |column: &str| self.titles.iter().filter(|title| *title == column).count();
        if let Some(repeated) = COLUMNS.iter().find(|column| count(column) > 1) {
            return Err(format!("there are two columns named {repeated}; remove one"));
        }
        let unknown = self.titles.iter().find(|title| !title.is_empty() && !COLUMNS.contains(&title.as_str()));
        Ok(unknown.map(|title| format!("the column {} is ignored; those that count are {all}", quoted(title))))
    }
}

pub(super) fn has_columns(text: &str, columns: &[&str]) -> bool {
    let head = &text[..text.floor_char_boundary(1 << 16)];
    Header::of(head).is_some_and(|header| columns.iter().all(|column| header.place_of(column).is_some()))
}

struct Entry {
    micros: u64,
    line: usize,
    ends: [Index; 2],
    setting: Setting,
}

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let header = Header::of(text).ok_or_else(|| at_line(1, "there is no first row to name the columns"))?;
    let warning = header.check().map_err(|error| at_line(header.line, error))?;
    draft.origin.warnings.extend(warning.map(|warning| at_line(header.line, warning)));

    let places = COLUMNS.map(|column| header.place_of(column));
    let mut entries = Vec::new();
    for (line, row) in (header.line + 1..).zip(header.body.lines()) {
        if is_comment(row, places[0] == Some(0)) {
            continue;
        }
        let cells = split(row, header.separator).map_err(|error| at_line(line, error))?;
        if cells.iter().all(|cell| cell.is_empty()) {
            continue;
        }
        if cells.iter().skip(header.titles.len()).any(|cell| !cell.is_empty()) {
            let (found, most) = (cells.len(), header.titles.len());
            return Err(at_line(line, format_args!("this row has {found} cells, and the first has only {most}")));
        }
        let cells = places.map(|place| place.and_then(|place| cells.get(place)).map_or("", |cell| cell));
        entries.push(read_row(line, cells, header.separator, draft).map_err(|error| at_line(line, error))?);
    }
    entries.sort_by_key(|entry| entry.micros);
    for Entry { micros, line, ends, setting } in entries {
        // A row from a node to itself names a node that may have no link.
        if ends[0] == ends[1] {
            draft.origin.self_loops += 1;
            continue;
        }
        draft.set(micros, ends, setting).map_err(|error| at_line(line, error))?;
    }
    Ok(())
}

/// A row may begin with `#` too: with a name, or with a spreadsheet's error, such as `#N/A` or `#REF!`.
fn is_comment(row: &str, is_time_first: bool) -> bool {
    let Some(rest) = row.trim_start().strip_prefix('#') else { return false };
    let word = rest.split([',', ';', '\t', ' ']).next().unwrap_or_default();
    let is_error = word == "N/A" || word.ends_with(['!', '?']);
    word.is_empty() || (is_time_first && !is_error)
}

/// Cuts one line into its cells, so that a stray quote cannot swallow the rows after it. Those in quotes are not trimmed.
fn split(row: &str, separator: char) -> Result<Vec<Cow<'_, str>>, String> {
    let is_separator = |c: char| c == separator || (separator == ' ' && c == '\t');
    let is_padding = |c: char| c.is_whitespace() && (separator == ' ' || c != separator);
    let (mut cells, mut rest) = (Vec::new(), Some(row));
    while let Some(text) = rest.map(|text| text.trim_start_matches(is_padding)) {
        let (quoted, after) = match text.strip_prefix('"') {
            Some(inside) => until_quote(inside).map(|(cell, after)| (Some(cell), after))?,
            None => (None, text),
        };
        let (plain, next) = after.split_once(is_separator).map_or((after, None), |(plain, next)| (plain, Some(next)));
        if quoted.is_some() && !plain.trim().is_empty() {
            return Err("text follows a closing quote; write a quote inside a cell twice".into());
        }
        cells.push(quoted.map_or(plain.trim().into(), |cell| cell.replace("\"\"", "\"").into()));
        rest = next;
    }
    Ok(cells)
}

/// What comes before the closing quote, and what comes after it. Two quotes in a row close nothing.
fn until_quote(text: &str) -> Result<(&str, &str), String> {
    let mut from = 0;
    loop {
        let quote = from + text[from..].find('"').ok_or("a quote is left open; close it")?;
        if !text[quote + 1..].starts_with('"') {
            return Ok((&text[..quote], &text[quote + 1..]));
        }
        from = quote + 2;
    }
}

/// The cells are in the order of `COLUMNS`.
fn read_row(line: usize, cells: [&str; 8], separator: char, draft: &mut Draft) -> Result<Entry, String> {
    let [_, source, target, state, ..] = cells;
    let [seconds, latency_ms, rate_mbit, loss_percent, jitter_ms] =
        [0, 4, 5, 6, 7].map(|column| number(COLUMNS[column], cells[column].trim(), separator));
    let seconds = seconds?.filter(|seconds| (0.0..=MAX_SECONDS).contains(seconds));
    let seconds = seconds.ok_or("time_s must be the seconds since the start, from 0 to a million")?;
    if source.is_empty() || target.is_empty() {
        return Err("a row needs a source and a target".into());
    }
    let state = match STATES.iter().find(|(word, _)| state.trim().eq_ignore_ascii_case(word)) {
        Some((_, state)) => Some(*state),
        None if state.is_empty() => None,
        None => return Err(format!("the state cannot be {}; use up, down or silent", quoted(state))),
    };
    let reshape =
        Reshape { latency_ms: latency_ms?, rate_mbit: rate_mbit?, loss_percent: loss_percent?, jitter_ms: jitter_ms? };
    let ends = [draft.node(from_cell(source))?, draft.node(from_cell(target))?];
    Ok(Entry { micros: (seconds * 1e6).round() as u64, line, ends, setting: Setting { state, reshape } })
}

/// `None` for an empty cell. Where commas do not separate the cells, one may stand for the decimal point.
fn number(column: &str, cell: &str, separator: char) -> Result<Option<f64>, String> {
    if cell.is_empty() {
        return Ok(None);
    }
    let with_comma = || cell.replace(',', ".").parse().ok().filter(|_| separator != ',');
    let number = cell.parse().ok().or_else(with_comma).filter(|number: &f64| number.is_finite());
    number.map(Some).ok_or_else(|| format!("{column} must be a number, and is {}", quoted(cell)))
}

/// It has the columns for jitter, loss and rate only if some link has one of those.
pub(super) fn write(timeline: &Timeline, out: &mut dyn io::Write) -> io::Result<()> {
    let is_impaired = timeline.rows.iter().any(|row| timeline.impairments[row.impairment as usize] != Shape::default());
    let columns = if is_impaired { COLUMNS.len() } else { 5 };
    let topology = &timeline.topology;
    let names = Vec::from_iter(topology.names.iter().map(|name| in_quotes_if_needed(&as_cell(name))));
    writeln!(out, "{}", COLUMNS[..columns].join(","))?;

    let mut is_linked = vec![false; names.len()];
    topology.links.iter().flat_map(|link| link.ends).for_each(|node| is_linked[node] = true);
    for (name, _) in names.iter().zip(is_linked).filter(|(_, is_linked)| !is_linked) {
        writeln!(out, "0,{name},{name},down{}", ",".repeat(columns - 4))?;
    }
    for row in &timeline.rows {
        let [source, target] = topology.links[row.link as usize].ends.map(|node| &names[node]);
        let state = STATES.iter().find(|(_, state)| *state == row.state).map_or("", |(word, _)| word);
        write!(out, "{},{source},{target},{state}", row.micros as f64 / 1e6)?;
        let Reshape { latency_ms, rate_mbit, loss_percent, jitter_ms } = Reshape::to(timeline.shape(row));
        for value in [latency_ms, rate_mbit, loss_percent, jitter_ms].into_iter().take(columns - 4).flatten() {
            write!(out, ",{value}")?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// The reader trims a cell without them.
fn in_quotes_if_needed(name: &str) -> String {
    let is_plain = name.trim() == name && !name.contains([',', '"']);
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}
