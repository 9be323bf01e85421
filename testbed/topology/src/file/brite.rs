//! The output of the BRITE generator: a section of nodes, and one of links.

use super::{
    attribute::Attribute,
    datasets::check_complete,
    draft::Draft,
    flaw::{Flaw, Read},
    table::fields::{Row, Separator, rows},
};

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let opens = |row: &Row, section: &str| row.field(0).to_ascii_lowercase().starts_with(section);
    let mut table = rows(text, Separator::Blank).skip_while(|row| !opens(row, "nodes:")).peekable();
    let mut promised = table.next().and_then(|heading| count(&heading));
    let mut found = 0;
    while let Some(row) = table.next_if(|row| !opens(row, "edges:")) {
        check_width(&row, 3, "ID X Y")?;
        let xy = [Attribute::new("x", row.field(1), row.at), Attribute::new("y", row.field(2), row.at)];
        draft.node(row.field(0), row.at, &xy)?;
        found += 1;
    }
    check_complete(text, "nodes", found, promised)?;
    let Some(heading) = table.next() else {
        return Err(Flaw::new(text.len(), "the file ends without an `Edges:` section; is it cut off?"));
    };
    (promised, found) = (count(&heading), 0);
    for row in table {
        check_width(&row, 6, "ID FROM TO LENGTH DELAY BANDWIDTH")?;
        // BRITE writes a delay of -1 where it has none, as between autonomous systems.
        let delay = if row.field(4).parse() == Ok(-1.0) { "" } else { row.field(4) };
        let values = [("length", row.field(3)), ("delay", delay), ("bandwidth", row.field(5))];
        let attributes = values.map(|(key, value)| Attribute::new(key, value, row.at));
        draft.link([row.field(1), row.field(2)], row.at, &attributes)?;
        found += 1;
    }
    check_complete(text, "links", found, promised)
}

/// The number in `Nodes: ( 100 )`.
fn count(heading: &Row) -> Option<usize> {
    heading.fields.concat().trim_matches(|c: char| !c.is_ascii_digit()).parse().ok()
}

fn check_width(row: &Row, least: usize, form: &str) -> Read {
    if row.fields.len() < least {
        return Err(Flaw::new(row.at, format!("expected `{form} ...`; is the line cut off?")));
    }
    Ok(())
}
