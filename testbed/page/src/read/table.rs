//! A CSV file, row by row, with its columns found by name.

use std::{fmt::Display, fs::File, path::Path};

use anyhow::Result;
use csv::{ErrorKind, Reader, StringRecord};

use super::damaged::damaged;

pub(super) struct Table<'a> {
    path: &'a Path,
    reader: Reader<File>,
    header: StringRecord,
    row: StringRecord,
}

#[derive(Clone, Copy)]
pub(super) struct Column(usize);

impl<'a> Table<'a> {
    pub(super) fn open(path: &'a Path) -> Result<Self> {
        let mut reader = Reader::from_path(path).map_err(|error| unreadable(path, &error))?;
        let header = reader.headers().map_err(|error| unreadable(path, &error))?.clone();
        Ok(Self { path, reader, header, row: StringRecord::new() })
    }

    pub(super) fn optional(&self, name: &str) -> Option<Column> {
        self.header.iter().position(|title| title.trim().eq_ignore_ascii_case(name)).map(Column)
    }

    pub(super) fn column(&self, name: &str) -> Result<Column> {
        let missing = || damaged(self.path, format_args!("its first line names no column `{name}` between commas"));
        self.optional(name).ok_or_else(missing)
    }

    /// Moves to the next row that is not empty, if there is one.
    pub(super) fn advance(&mut self) -> Result<bool> {
        while self.reader.read_record(&mut self.row).map_err(|error| unreadable(self.path, &error))? {
            if !self.row.as_slice().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn text(&self, column: Column) -> &str {
        self.row[column.0].trim()
    }

    /// Without the apostrophe that keeps a spreadsheet from running it.
    pub(super) fn name(&self, column: Column) -> &str {
        let name = &self.row[column.0];
        name.strip_prefix('\'').unwrap_or(name)
    }

    /// `None` if the field is empty, or the column is missing.
    pub(super) fn number(&self, column: Option<Column>) -> Result<Option<f64>> {
        let Some(column) = column.filter(|column| !self.text(*column).is_empty()) else { return Ok(None) };
        let number = self.text(column).parse().ok().filter(|number| (0.0..1e15).contains(number));
        number.map(Some).ok_or_else(|| self.expected(column, "a number that is not negative"))
    }

    pub(super) fn required_number(&self, column: Column) -> Result<f64> {
        self.number(Some(column))?.ok_or_else(|| self.expected(column, "a number"))
    }

    pub(super) fn expected(&self, column: Column, what: &str) -> anyhow::Error {
        let found: String = self.text(column).chars().take(60).collect();
        self.error(format_args!("`{}` should be {what}, and is {found:?}", &self.header[column.0]))
    }

    pub(super) fn error(&self, cause: impl Display) -> anyhow::Error {
        damaged(self.path, format_args!("line {}: {cause}", self.row.position().map_or(1, csv::Position::line)))
    }
}

fn unreadable(path: &Path, error: &csv::Error) -> anyhow::Error {
    let line = error.position().map_or(1, csv::Position::line);
    match error.kind() {
        ErrorKind::Utf8 { .. } => damaged(path, format_args!("line {line} is not UTF-8")),
        ErrorKind::UnequalLengths { expected_len, len, .. } => {
            damaged(path, format_args!("line {line} has {len} fields, and the first has {expected_len}"))
        }
        _ => damaged(path, error),
    }
}
