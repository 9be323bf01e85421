//! A table's columns once their roles are known, and the making of a link from a row.

use std::borrow::Cow;

use super::{
    fields::{Row, dictionary},
    values::{self, Sort, whole_number, without_port},
};
use crate::file::{
    attribute::Attribute,
    draft::Draft,
    flaw::{Flaw, Read, quoted},
    units::is_missing,
};

/// How a cell names its node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Spelling {
    AsWritten,
    /// `2.0` is `2`, and `NA` is no node.
    WholeNumber,
    /// As in `ash:eth1`.
    WithPort,
}

#[derive(Debug)]
pub(in crate::file) struct Columns {
    pub(in crate::file) ends: [usize; 2],
    /// A column without one goes by its number.
    names: Vec<String>,
    spelling: Spelling,
}

impl Columns {
    /// `rows` show how the ends are spelt.
    pub(super) fn new(ends: [usize; 2], names: Vec<String>, rows: &[Row]) -> Self {
        let has_port = |place| values::column(rows, place).all(|end| without_port(end).is_some());
        // Some files give a port only to switches.
        let have_ports = ends.into_iter().all(has_port) || values::meet_without_ports(rows, ends);
        let spelling = match ends.map(|place| values::sort(rows, place)) {
            [Sort::WholeNumbers, Sort::WholeNumbers] => Spelling::WholeNumber,
            // Taken for nodes, these would join nothing up.
            _ if rows.len() > 1 && have_ports && values::all_differ(rows, &ends) => Spelling::WithPort,
            _ => Spelling::AsWritten,
        };
        Self { ends, names, spelling }
    }

    /// The ends come first, and then these.
    pub(in crate::file) fn after_ends(names: &[&str]) -> Self {
        let names = ["", ""].iter().chain(names).map(|&name| name.into()).collect();
        Self { ends: [0, 1], names, spelling: Spelling::AsWritten }
    }

    pub(super) fn width(&self) -> usize {
        self.names.len()
    }

    pub(super) fn names(&self) -> &[String] {
        &self.names
    }

    /// As `--columns` takes them.
    pub(in crate::file) fn describe_ends(&self) -> [String; 2] {
        self.ends
            .map(|end| Some(self.names[end].clone()).filter(|name| !name.is_empty()).unwrap_or((end + 1).to_string()))
    }

    pub(in crate::file) fn link(&self, row: &Row, draft: &mut Draft) -> Read {
        let [a, b] = self.nodes(row)?;
        let attributes = self.attributes(row, draft)?;
        draft.link([&a, &b], row.at, &attributes)
    }

    pub(in crate::file) fn nodes<'a>(&self, row: &'a Row) -> Read<[Cow<'a, str>; 2]> {
        if row.open_quote {
            return Err(Flaw::new(row.at, "a quote opens here and never closes; is the file cut off?"));
        }
        if self.ends.iter().any(|&end| end >= row.fields.len()) {
            let found = quoted(&row.fields.join(" "));
            return Err(Flaw::new(row.at, format!("expected two nodes, and found only {found}; is the line cut off?")));
        }
        let node = |end: usize| match (self.spelling, row.field(end)) {
            (Spelling::WholeNumber, cell) if is_missing(cell) && !cell.is_empty() => Err(Flaw::new(
                row.at,
                format!("{} stands where a node's number should; fill it in, or remove the line", quoted(cell)),
            )),
            (Spelling::WholeNumber, cell) => Ok(whole_number(cell).unwrap_or(cell.into())),
            (Spelling::WithPort, cell) => Ok(without_port(cell).unwrap_or(cell).into()),
            (Spelling::AsWritten, cell) => Ok(cell.into()),
        };
        Ok([node(self.ends[0])?, node(self.ends[1])?])
    }

    pub(in crate::file) fn attributes<'a>(&'a self, row: &'a Row, draft: &Draft) -> Read<Vec<Attribute<'a>>> {
        if row.fields.len() == 3 && row.field(2).starts_with('{') {
            let items = dictionary(row.field(2))
                .ok_or_else(|| Flaw::new(row.at, "the `{` on this line never closes; is the line cut off?"))?;
            return Ok(items.into_iter().map(|(key, value)| Attribute::new(key, value, row.at)).collect());
        }
        let picked = draft.options.latency_attr.as_ref().and_then(|number| number.parse::<usize>().ok());
        let name = |column: usize| self.names.get(column).filter(|name| picked != Some(column + 1) && !name.is_empty());
        let attribute = |column: usize| match name(column) {
            Some(name) => Attribute::new(name, row.field(column), row.at),
            None => Attribute::new(format!("column {}", column + 1), row.field(column), row.at),
        };
        Ok((0..row.fields.len()).filter(|column| !self.ends.contains(column)).map(attribute).collect())
    }
}
