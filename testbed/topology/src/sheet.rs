//! A table whose first row names its columns, as a spreadsheet or a script writes it. Timelines and loads are such.

use std::{borrow::Cow, cell::RefCell, fmt::Display, time::Duration};

use crate::{
    file::{Separators, quoted},
    names::printable,
};

/// The latest time in a file.
pub(crate) const MAX_SECONDS: f64 = 1e6;

/// An error starts with its line number.
pub(crate) type Read<T = ()> = Result<T, String>;

pub(crate) fn at_line(line: usize, message: impl Display) -> String {
    format!("{line}: {}", printable(&message.to_string()))
}

/// The lines that are neither empty nor comments, each with its number.
pub(crate) fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

pub(crate) struct Sheet<'a> {
    /// That of its first row.
    pub line: usize,
    /// The text after it.
    body: &'a str,
    separator: char,
    titles: Vec<String>,
}

/// It is empty if its column is missing.
#[derive(Clone, Copy)]
pub(crate) struct Cell<'a> {
    pub text: &'a str,
    column: &'a str,
    separator: char,
    line: usize,
    separators: &'a RefCell<Separators>,
}

impl<'a> Sheet<'a> {
    pub(crate) fn of(text: &'a str) -> Read<Self> {
        // A spreadsheet may write a line such as `sep=;` first.
        let first = content_lines(text).find(|(_, line)| !line.starts_with("sep="));
        let (line, row) = first.ok_or_else(|| at_line(1, "there is no first row to name the columns"))?;
        let separator = [',', ';', '\t'].into_iter().find(|separator| row.contains(*separator)).unwrap_or(' ');
        let mut after = text.splitn(line + 1, '\n').skip(line - 1);
        let (whole_row, body) = (after.next().unwrap_or_default(), after.next().unwrap_or_default());
        let cells = split(whole_row, separator).map_err(|error| at_line(line, error))?;
        let titles = cells.iter().map(|cell| cell.trim().to_ascii_lowercase()).collect();
        Ok(Self { line, body, separator, titles })
    }

    /// It looks only at the start of the text.
    pub(crate) fn has_columns(text: &str, columns: &[&str]) -> bool {
        let head = &text[..text.floor_char_boundary(1 << 16)];
        Sheet::of(head).is_ok_and(|sheet| columns.iter().all(|column| sheet.place_of(column).is_some()))
    }

    fn place_of(&self, column: &str) -> Option<usize> {
        self.titles.iter().position(|title| title == column)
    }

    /// The first `needed` of the columns must be there. Returns the titles that are none of them.
    pub(crate) fn check(&self, columns: &[&str], needed: usize) -> Read<Vec<&str>> {
        if let Some(missing) = columns[..needed].iter().find(|column| self.place_of(column).is_none()) {
            let all = columns.join(", ");
            let message = format!("there is no column {missing}; the first row names the columns, from {all}");
            return Err(at_line(self.line, message));
        }
        let count = |column: &str| self.titles.iter().filter(|title| *title == column).count();
        if let Some(repeated) = columns.iter().find(|column| count(column) > 1) {
            return Err(at_line(self.line, format_args!("there are two columns named {repeated}; remove one")));
        }
        Ok(self
            .titles
            .iter()
            .map(String::as_str)
            .filter(|title| !title.is_empty() && !columns.contains(title))
            .collect())
    }

    pub(crate) fn warning_of(&self, unknown: &str, columns: &[&str]) -> String {
        let (unknown, all) = (quoted(unknown), columns.join(", "));
        at_line(self.line, format_args!("the column {unknown} is ignored; those that count are {all}"))
    }

    /// Reads each row that is not empty, from its line and its cells in the order of `columns`.
    pub(crate) fn rows<const N: usize, T>(
        &self,
        columns: [&str; N],
        mut read: impl FnMut(usize, [Cell; N]) -> Result<T, String>,
    ) -> Read<Vec<T>> {
        let (places, mut rows) = (columns.map(|column| (column, self.place_of(column))), Vec::new());
        let is_number_first = self.place_of("time_s") == Some(0);
        let separators = RefCell::default();
        for (line, row) in (self.line + 1..).zip(self.body.lines()) {
            if is_comment(row, is_number_first) {
                continue;
            }
            let cells = split(row, self.separator).map_err(|error| at_line(line, error))?;
            if cells.iter().all(|cell| cell.is_empty()) {
                continue;
            }
            if cells.iter().skip(self.titles.len()).any(|cell| !cell.is_empty()) {
                let (found, most) = (cells.len(), self.titles.len());
                return Err(at_line(line, format_args!("this row has {found} cells, and the first has only {most}")));
            }
            let cells = places.map(|(column, place)| {
                let text = place.and_then(|place| cells.get(place)).map_or("", |cell| cell);
                Cell { text, column, separator: self.separator, line, separators: &separators }
            });
            rows.push(read(line, cells).map_err(|error| at_line(line, error))?);
        }
        separators.take().doubt().map_or(Ok(rows), |(line, message)| Err(at_line(line, message)))
    }
}

impl Cell<'_> {
    /// `None` if it is empty. Where commas do not separate the cells, one may stand for the decimal point.
    pub(crate) fn number(self) -> Result<Option<f64>, String> {
        let text = self.text.trim();
        if text.is_empty() {
            return Ok(None);
        }
        self.separators.borrow_mut().note(text, self.line);
        let with_comma = || text.replace(',', ".").parse().ok().filter(|_| self.separator != ',');
        let number = text.parse().ok().or_else(with_comma).filter(|number: &f64| number.is_finite());
        number.map(Some).ok_or_else(|| format!("{} must be a number, and is {}", self.column, quoted(text)))
    }

    /// Rounded to a microsecond.
    pub(crate) fn seconds(self) -> Result<Option<Duration>, String> {
        match self.number()? {
            Some(seconds @ 0.0..=MAX_SECONDS) => Ok(Some(Duration::from_micros((seconds * 1e6).round() as u64))),
            Some(_) => Err(format!("{} must be seconds, from 0 to a million", self.column)),
            None => Ok(None),
        }
    }

    /// An empty cell is a no.
    pub(crate) fn is_yes(self) -> Result<bool, String> {
        match &*self.text.trim().to_ascii_lowercase() {
            "true" | "yes" | "1" | "1.0" => Ok(true),
            "false" | "no" | "0" | "0.0" | "" => Ok(false),
            _ => Err(format!("{} must be true or false, and is {}", self.column, quoted(self.text))),
        }
    }
}

/// A row may begin with `#` too: with a name, or with a spreadsheet's error, such as `#N/A` or `#REF!`.
fn is_comment(row: &str, is_number_first: bool) -> bool {
    let Some(rest) = row.trim_start().strip_prefix('#') else { return false };
    let word = rest.split([',', ';', '\t', ' ']).next().unwrap_or_default();
    let is_error = word == "N/A" || word.ends_with(['!', '?']);
    word.is_empty() || (is_number_first && !is_error)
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
