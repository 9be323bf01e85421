//! The refusal of a table whose columns are not clear. It advises an option only where the values support it.

use super::{
    fields::Row,
    values::{self, Sort},
};
use crate::file::flaw::{Flaw, as_word, quoted};

const ROWS_SHOWN: usize = 3;
const FIELDS_SHOWN: usize = 12;
const PAIRS_SHOWN: usize = 3;
pub(in crate::file) const WRITE_A_TABLE: &str = "write its links as a table with the header source,target,latency";

#[derive(Debug)]
pub(super) enum Unclear {
    NoPair,
    SeveralPairs(Vec<[usize; 2]>),
    /// The ends are clear, and this column may or may not be the latency.
    UnknownNumbers(usize),
    /// The rest are about tables without a header.
    NotTheFirstTwo,
    UnknownColumns,
    AdjacencyList,
    Syntax,
    NotSquare {
        rows: usize,
        columns: usize,
    },
}

/// `header` is its place in the text, and its names.
pub(super) fn refusal(why: Unclear, header: Option<(usize, &[String])>, body: &[Row]) -> Flaw {
    let names = header.map_or(&[][..], |(_, names)| names);
    let width = body.iter().map(|row| row.fields.len()).max().unwrap_or(0);
    let by_values = || choice(&values::plausible_pairs(body, &Vec::from_iter(0..width)), names);
    let message = match why {
        Unclear::NoPair => format!("the header does not say which two columns hold a link's ends; {}", by_values()),
        Unclear::SeveralPairs(pairs) => {
            format!("it is not clear which columns hold a link's ends; {}", choice(&pairs, names))
        }
        Unclear::UnknownNumbers(column) => format!(
            "it is not clear what the column {} holds; use --latency-attr {} if it is a latency, or else --latency-attr none",
            quoted(&names[column]),
            as_word(&name_or_number(column, names)),
        ),
        Unclear::NotTheFirstTwo => format!("the first two columns do not look like a link's ends; {}", by_values()),
        Unclear::UnknownColumns => format!("these rows are neither `A B` nor `A B MS`; {}", way_on(body, width)),
        Unclear::AdjacencyList => {
            "each row could be a node and its neighbours, or a link and its latency; use --format \
                                   adjacency-list for the first, or --columns 1,2 for the second"
                .into()
        }
        Unclear::Syntax => {
            format!("this looks like YAML or a program's configuration, and not like a table; {WRITE_A_TABLE}")
        }
        Unclear::NotSquare { rows, columns } => {
            format!(
                "this looks like a matrix, but it has {rows} rows and {columns} columns, and must be square; is it cut off?"
            )
        }
    };
    let at = header.map(|(at, _)| at).or(body.first().map(|row| row.at)).unwrap_or(0);
    let rows = body.iter().take(ROWS_SHOWN).map(|row| shown(&row.fields));
    let heading = header.map(|(_, names)| format!("{}  (the header)", shown(names)));
    Flaw::new(at, message).showing("the first rows were understood as:", heading.into_iter().chain(rows))
}

/// For rows of this width that have no header.
fn way_on(body: &[Row], width: usize) -> String {
    let pairs = values::plausible_pairs(body, &Vec::from_iter(0..width));
    let sorts: Vec<Sort> = (0..width).map(|column| values::sort(body, column)).collect();
    let is_ragged = body.iter().any(|row| row.fields.len() != width);
    let as_lists = "if each row is a node and its neighbours, use --format adjacency-list";
    if body.iter().any(Row::has_dictionary) {
        "put a name that has spaces in quotes".into()
    } else if is_ragged && body.len() > 2 && body[1..].iter().all(|row| row.fields.len() == width) {
        format!("if the first row is a heading, remove it and use --columns FROM,TO; {as_lists}")
    } else if is_ragged || pairs.is_empty() && sorts.iter().all(|sort| *sort == sorts[0]) {
        format!("{as_lists}; if names have spaces, put them in quotes")
    } else if pairs.is_empty() {
        choice(&pairs, &[])
    } else {
        format!("{}, with --latency-attr N if column N is the latency", choice(&pairs, &[]))
    }
}

fn choice(pairs: &[[usize; 2]], names: &[String]) -> String {
    let option =
        |ends: &[usize; 2]| format!("--columns {}", as_word(&ends.map(|end| name_or_number(end, names)).join(",")));
    match pairs {
        [] => format!(
            "no two columns have a node in common, so this may be no list of links; if it is one, {WRITE_A_TABLE}"
        ),
        [only] => format!("if the rows are links, use {}", option(only)),
        _ => format!(
            "use whichever is right of {}",
            Vec::from_iter(pairs.iter().take(PAIRS_SHOWN).map(option)).join(" or ")
        ),
    }
}

/// A number also stands in for a name that would not select its column alone.
fn name_or_number(column: usize, names: &[String]) -> String {
    let is_unique = |name: &&String| names.iter().filter(|other| other.eq_ignore_ascii_case(name)).count() == 1;
    let is_plain = |name: &&String| {
        name.starts_with(char::is_alphabetic) && !name.contains([',', '\'']) && !name.contains(char::is_control)
    };
    names.get(column).filter(is_unique).filter(is_plain).cloned().unwrap_or((column + 1).to_string())
}

fn shown(fields: &[impl AsRef<str>]) -> String {
    let cells: Vec<String> = fields.iter().take(FIELDS_SHOWN).map(|field| quoted(field.as_ref())).collect();
    cells.join(" ") + if fields.len() > FIELDS_SHOWN { " ..." } else { "" }
}
