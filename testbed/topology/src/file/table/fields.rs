//! Splitting lines into fields.

use std::borrow::Cow;

use crate::file::{flaw::offset, units::quantity};

/// The rows that decide what the columns are.
pub(in crate::file) const SAMPLE: usize = 1000;
pub(super) const MARKS: [char; 3] = [',', ';', '|'];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::file) enum Separator {
    /// Any run of spaces and tabs.
    Blank,
    Char(char),
}

#[derive(Debug)]
pub(in crate::file) struct Row<'a> {
    pub at: usize,
    /// Trimmed unless they were quoted, and up to the last that is not empty.
    pub fields: Vec<Cow<'a, str>>,
    /// Whether a field opens a quote that nothing closes.
    pub open_quote: bool,
    /// Whether a field without quotes starts or ends with what could be a separator.
    pub bare_mark: bool,
}

impl<'a> Row<'a> {
    pub(in crate::file) fn of(at: usize, fields: Vec<Cow<'a, str>>) -> Self {
        Self { at, fields, open_quote: false, bare_mark: false }
    }

    /// Empty for one that is not there.
    pub(in crate::file) fn field(&self, column: usize) -> &str {
        self.fields.get(column).map_or("", |field| field)
    }

    /// NetworkX ends a line with a Python dictionary.
    pub(super) fn has_dictionary(&self) -> bool {
        self.fields.iter().skip(2).any(|field| field.starts_with('{'))
    }

    pub(in crate::file) fn is_number(&self, column: usize) -> bool {
        quantity(self.field(column)).is_some()
    }
}

/// Leaves out comments and empty rows.
pub(in crate::file) fn rows(text: &str, separator: Separator) -> impl Iterator<Item = Row<'_>> {
    let opens_with_percent = text.trim_start().starts_with('%');
    let is_comment = move |line: &str| {
        line.starts_with('#') || line.starts_with("% ") || opens_with_percent && line.starts_with('%')
    };
    let mut rest = text;
    std::iter::from_fn(move || {
        while !rest.is_empty() {
            let mut row = Row::of(offset(text, rest), Vec::new());
            if !is_comment(rest.trim_start_matches([' ', '\t'])) {
                rest = split(rest, separator, &mut row);
            }
            rest = &rest[rest.find('\n').map_or(rest.len(), |end| end + 1)..];
            row.fields.truncate(row.fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1));
            if !row.fields.is_empty() {
                return Some(row);
            }
        }
        None
    })
}

/// Reads one row, and returns the text from its last line's end or comment.
fn split<'a>(mut rest: &'a str, separator: Separator, row: &mut Row<'a>) -> &'a str {
    let separates = |c: char| match separator {
        Separator::Blank => c.is_whitespace(),
        Separator::Char(mark) => c == mark || c == '\n',
    };
    let is_padding = |c: char| c != '\n' && c.is_whitespace() && separator != Separator::Char(c);
    loop {
        rest = rest.trim_start_matches(is_padding);
        let is_name = row.fields.len() < 2;
        if rest.is_empty() || rest.starts_with('\n') || rest.starts_with('#') && separator == Separator::Blank {
            return rest;
        }
        // In an adjacency list, every field is a name.
        let may_be_tuple = is_name || separator == Separator::Blank;
        let closed = unquote(rest, separator).or_else(|| tuple(rest).filter(|_| may_be_tuple)).filter(|(_, after)| {
            let after = if separator == Separator::Blank { after } else { after.trim_start_matches(is_padding) };
            after.is_empty() || after.starts_with(separates)
        });
        if let Some((field, after)) = closed {
            row.fields.push(field);
            rest = after.trim_start_matches(is_padding);
        } else {
            // NetworkX ends a line with a Python dictionary.
            let is_dictionary = row.fields.len() == 2 && rest.starts_with('{');
            let end = if is_dictionary { rest.find('\n') } else { rest.find(separates) };
            let (field, after) = rest.split_at(end.unwrap_or(rest.len()));
            row.open_quote |= separator != Separator::Blank && field.starts_with('"') && !field[1..].contains('"');
            row.bare_mark |= has_loose_mark(field);
            // `Router #1` is a name.
            if let Some((field, _)) = field.split_once(if is_name { " # " } else { " #" }).filter(|_| !is_dictionary) {
                row.fields.push(field.trim_end().into());
                return after;
            }
            row.fields.push(field.trim_end().into());
            rest = after;
        }
        if let Separator::Char(mark) = separator {
            rest = rest.strip_prefix(mark).unwrap_or(rest);
        }
    }
}

/// A field in double quotes, in which a quote is doubled, and what follows it.
fn unquote(text: &str, separator: Separator) -> Option<(Cow<'_, str>, &str)> {
    let inside = text.strip_prefix('"')?;
    let mut end = inside.find('"')?;
    while inside[end + 1..].starts_with('"') {
        end += 2 + inside[end + 2..].find('"')?;
    }
    let field = &inside[..end];
    let unescaped = if field.contains('"') { field.replace("\"\"", "\"").into() } else { field.into() };
    (separator != Separator::Blank || !field.contains('\n')).then(|| (unescaped, &inside[end + 1..]))
}

/// A name such as `(0, 1)`, which NetworkX gives the nodes of a grid, and what follows it.
fn tuple(text: &str) -> Option<(Cow<'_, str>, &str)> {
    let inside = text.strip_prefix('(')?;
    let line = inside[..inside.floor_char_boundary(255)].lines().next()?;
    let mut depth = 1;
    let end = line.find(|c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth == 0
    })?;
    let (name, after) = text.split_at(end + 2);
    name.contains(", ").then_some((name.into(), after))
}

pub(super) fn has_loose_mark(field: &str) -> bool {
    field.starts_with(MARKS) || field.ends_with(MARKS)
}

/// The keys and values of `{'weight': 2, 'tags': [1, 2]}`, or `None` if it is not closed.
pub(super) fn dictionary(text: &str) -> Option<Vec<(&str, &str)>> {
    let (mut items, mut start, mut depth, mut quote) = (Vec::new(), 1, 0, None);
    let mut chars = text.char_indices().skip(1);
    while let Some((at, c)) = chars.next() {
        match c {
            '\\' => _ = chars.next(),
            _ if quote.is_some() => quote = quote.filter(|&quote| quote != c),
            '\'' | '"' => quote = Some(c),
            ',' | '}' if depth == 0 => {
                items.extend(text[start..at].split_once(':').map(|(key, value)| (python(key), python(value))));
                start = at + 1;
                if c == '}' {
                    return Some(items);
                }
            }
            '(' | '[' | '{' => depth += 1,
            ')' | ']' | '}' => depth -= 1,
            _ => {}
        }
    }
    None
}

/// What a Python literal stands for, such as `'km'`, `None` or `np.float64(2.5)`.
fn python(literal: &str) -> &str {
    let literal = literal.trim();
    let wrapped = literal.strip_prefix("np.").and_then(|call| call.strip_suffix(')')?.split_once('('));
    if literal == "None" { "" } else { wrapped.map_or(literal, |(_, inner)| inner).trim_matches(['\'', '"']) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_separator_is_not_fooled_by_names() {
        for (text, first) in [
            ("San+Jose,+CA1 Reno,+NV2 7", &["San+Jose,+CA1", "Reno,+NV2", "7"][..]),
            ("0,0 0,1\n0,1 1,1", &["0,0", "0,1"]),
            ("a b 2,5", &["a", "b", "2,5"]),
            ("a\t\tb  4 # note", &["a", "b", "4"]),
            ("New York,San Jose,5", &["New York", "San Jose", "5"]),
            ("Node 1,Node 2,5", &["Node 1", "Node 2", "5"]),
            ("Router #1,Router #2,5 # note", &["Router #1", "Router #2", "5"]),
            ("a, b, 5,\nb, c, 1,", &["a", "b", "5"]),
            ("1 , 2", &["1", "2"]),
            ("Node 1,Node 2\nNode 2,Node 3", &["Node 1", "Node 2"]),
            ("a;b;2,5", &["a", "b", "2,5"]),
            ("Reno, NV\tSan Jose\t5", &["Reno, NV", "San Jose", "5"]),
            ("\"Reno, NV\" ,\"the \"\"big\"\"\nhub\",5", &["Reno, NV", "the \"big\"\nhub", "5"]),
            ("\"New York\" 5\" 5", &["New York", "5\"", "5"]),
        ] {
            assert_eq!(rows(text, Separator::detect(text)).next().unwrap().fields, first, "{text}");
        }
    }
}
