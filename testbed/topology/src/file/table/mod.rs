//! Tables with one link a row: spaced text, CSV and Markdown. JSON's lists of links share the steps that choose columns.
//!
//! A table is read only if there is evidence for its two columns of nodes. `roles` looks for that under a header, and
//! `headless` without one. `advice` words the refusal when there is none.

mod advice;
mod columns;
pub(super) mod fields;
pub(super) mod header;
mod headless;
mod names;
mod roles;
mod separator;
#[cfg(test)]
mod shapes;
#[cfg(test)]
mod tests;
mod values;

pub(super) use self::{
    advice::WRITE_A_TABLE, columns::Columns, fields::SAMPLE, separator::is_export, values::without_port,
};
use self::{
    fields::{Row, Separator, rows},
    header::Top,
};
use super::{
    draft::Draft,
    flaw::{Flaw, Read, quoted},
    limits,
    options::ReadOptions,
    units::Unit,
};

const ARROWS: [&str; 10] = ["->", "--", "<->", "-", "-->", "<-->", "<-", "=>", "→", "↔"];

/// What a table has around its fields.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    Plain,
    Markdown,
    /// As in `a -> b`.
    Arrows,
}

/// A text, and how it splits into rows.
#[derive(Clone, Copy)]
pub(super) struct Table<'a> {
    text: &'a str,
    separator: Separator,
    style: Style,
}

impl<'a> Table<'a> {
    pub(super) fn of(text: &'a str) -> Self {
        let is_markdown = text.lines().take(SAMPLE).any(is_rule);
        let sample: Vec<Row> = rows(text, Separator::Blank).take(20).collect();
        let has_arrows = 2 * sample.iter().filter(|row| has_arrow(row)).count() > sample.len();
        let (separator, style) = match Separator::detect(text) {
            separator if is_export(text) => (separator, Style::Plain),
            _ if is_markdown => (Separator::Char('|'), Style::Markdown),
            Separator::Blank if has_arrows => (Separator::Blank, Style::Arrows),
            separator => (separator, Style::Plain),
        };
        Self { text, separator, style }
    }

    pub(super) fn split_at(self, separator: Separator) -> Self {
        Self { separator, ..self }
    }

    /// Without what only decorates them.
    pub(super) fn rows(self) -> impl Iterator<Item = Row<'a>> {
        let line = move |row: &Row| self.text[row.at..].lines().next().unwrap_or_default();
        let plain = rows(self.text, self.separator).filter_map(move |mut row| match self.style {
            Style::Markdown => Some(line(&row)).filter(|line| !is_rule(line)).map(|line| without_markup(line, row)),
            Style::Arrows if has_arrow(&row) => {
                row.fields.remove(1);
                Some(row)
            }
            Style::Plain | Style::Arrows => Some(row),
        });
        let filled = plain.filter(|row| !row.fields.is_empty());
        filled.map(move |row| if self.separator == Separator::Blank { with_units(row) } else { row })
    }

    /// Reads the links, after this many rows that the caller has accounted for. Returns how many there were.
    pub(super) fn read(self, skipped: usize, draft: &mut Draft) -> Read<usize> {
        let sample: Vec<Row> = self.rows().skip(skipped).take(SAMPLE).collect();
        sample.iter().try_for_each(|row| limits::ATTRIBUTES.check(row.fields.len(), row.at))?;
        if self.style == Style::Markdown {
            self.refuse_second_table()?;
        }
        let Top { titles, has_header } = header::top(&sample, self.separator, draft.options);
        if titles > 0 {
            let (first, more) =
                (quoted(&sample[0].fields.join(" ")), if titles > 1 { ", with the lines under it" } else { "" });
            draft.warn(sample[0].at, format!("{first} is not a link, and was skipped as a title{more}"));
        }
        let start = titles + usize::from(has_header);
        let (header, body) = (has_header.then(|| &sample[titles]), &sample[start..]);
        let comments = body.first().map_or("", |first| &self.text[..first.at]);
        let columns = match header {
            Some(header) => Columns::choose(Some(header), body, draft.options)?,
            None if is_export(self.text) => Columns::after_ends(&["latency_ms"]),
            None => headless::in_text(comments, body, self.separator, draft)?,
        };
        draft.took_ends(columns.describe_ends());
        self.read_body(skipped + start, &columns, has_header, draft)
    }

    fn read_body(self, start: usize, columns: &Columns, has_header: bool, draft: &mut Draft) -> Read<usize> {
        let (mut narrowest, mut last, mut links) = (usize::MAX, None, 0);
        for row in self.rows().skip(start) {
            let count = row.fields.len();
            if count > columns.width() && !row.field(2).starts_with('{') {
                return Err(too_many_fields(&row, columns.width(), self.separator, has_header));
            }
            columns.link(&row, draft)?;
            last = Some((row.at, count, narrowest));
            narrowest = narrowest.min(count);
            links += 1;
        }
        // Leaving a latency out is allowed, so this can only be a doubt.
        if let Some((at, count, others)) = last
            && (count + 1..usize::MAX).contains(&others)
            && !self.text.ends_with(['\n', ',', ';', '\t', '|'])
        {
            let message = "the last line is shorter than all the others, and has no end; is the file cut off?";
            if has_header || self.separator != Separator::Blank {
                return Err(Flaw::new(at, format!("{message} If not, end the line")));
            }
            draft.warn(at, message);
        }
        Ok(links)
    }

    fn refuse_second_table(self) -> Read {
        let Some(second) = self.text.lines().filter(|line| is_rule(line)).nth(1) else {
            return Ok(());
        };
        let message = "this Markdown has more than one table; copy the one with the links into a file of its own";
        Err(Flaw::new(super::flaw::offset(self.text, second), message))
    }
}

impl Columns {
    /// Gives each column its role, from the header's words and the first rows' values.
    pub(super) fn choose(header: Option<&Row>, body: &[Row], options: &ReadOptions) -> Read<Self> {
        match header {
            Some(header) => roles::columns(header, body, options),
            None => headless::columns(body, 0, options),
        }
    }
}

/// Markdown's line under a header, such as `|---|:-:|`.
fn is_rule(line: &str) -> bool {
    line.contains("--") && line.contains('|') && line.chars().all(|c| "|-: \t".contains(c))
}

fn without_markup<'a>(line: &str, mut row: Row<'a>) -> Row<'a> {
    if line.trim_start().starts_with('|') {
        row.fields.remove(0);
    }
    for field in &mut row.fields {
        let inside = |mark| field.strip_prefix(mark)?.strip_suffix(mark);
        if let Some(plain) = inside("**").or_else(|| inside("`")) {
            *field = plain.to_owned().into();
        }
    }
    row
}

fn has_arrow(row: &Row) -> bool {
    row.fields.len() > 2 && ARROWS.contains(&row.field(1))
}

/// Joins `5 ms` into one field, and likewise `latency (ms)` in a header.
fn with_units(mut row: Row) -> Row {
    if row.fields.len() == 4 && Unit::named(row.field(3).trim_matches(['(', ')', '[', ']'])).is_some() {
        let is_one_value = row.is_number(2) || super::units::meaning(row.field(2)).is_some();
        if is_one_value && let Some(unit) = row.fields.pop() {
            row.fields[2] = format!("{} {unit}", row.field(2)).into();
        }
    }
    row
}

fn too_many_fields(row: &Row, expected: usize, separator: Separator, has_header: bool) -> Flaw {
    let expected = if has_header { format!("the header's {expected}") } else { format!("at most {expected}") };
    let slip = match separator {
        Separator::Blank => "a name that has spaces",
        Separator::Char(',') => "a name that has a comma, or a number with a decimal comma,",
        Separator::Char(_) => "a name that holds the separator",
    };
    Flaw::new(row.at, format!("expected {expected} fields, and found {}; put {slip} in quotes", row.fields.len()))
}
