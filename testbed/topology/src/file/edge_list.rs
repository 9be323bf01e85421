//! Edge lists: one link a line, as `A B`, as `A B MS`, or under a header that names the columns.

use super::{
    attribute::Attribute,
    draft::Draft,
    fields::{Row, Separator, dictionary, rows},
    flaw::{Flaw, Read, quoted},
    header::{self, Columns, Top},
    latency::THIRD_COLUMN,
    units::{Unit, meaning},
};

/// The rows that tell a title from a link.
const SAMPLE: usize = 1000;
/// Seconds since 1970 have been above this since 1973, and no latency in milliseconds is.
const FIRST_TIMESTAMP: u64 = 100_000_000;

pub(super) fn read(text: &str, draft: &mut Draft) -> Read {
    let separator = Separator::detect(text);
    let table =
        || rows(text, separator).map(move |row| if separator == Separator::Blank { with_units(row) } else { row });
    let sample: Vec<Row> = table().take(SAMPLE).collect();
    let Top { titles, header } = header::top(&sample, separator, draft.options);
    if !titles.is_empty() {
        let (first, more) =
            (quoted(&sample[0].fields.join(" ")), if titles.len() > 1 { ", with the lines under it" } else { "" });
        draft.warn(sample[0].at, format!("{first} is not a link, and was skipped as a title{more}"));
    }
    let (start, has_header) = (titles.end + usize::from(header.is_some()), header.is_some());
    let body = &sample[start..];
    if !has_header {
        check_first(body, draft)?;
    }
    let columns = header.unwrap_or_else(|| headless(text, body, separator, draft));
    let is_picked = !has_header && draft.options.latency_attr.is_some();
    let (mut narrowest, mut last) = (usize::MAX, None);
    for row in table().skip(start) {
        let count = row.fields.len();
        if count > columns.names.len() && !is_picked && !row.field(2).starts_with('{') {
            return Err(too_many_fields(&row, columns.names.len(), separator, has_header));
        }
        columns.link(&row, draft)?;
        last = Some((row.at, count, narrowest));
        narrowest = narrowest.min(count);
    }
    // Leaving a latency out is allowed, so this can only be a doubt.
    if let Some((at, count, others)) = last
        && (count + 1..usize::MAX).contains(&others)
        && !text.ends_with(['\n', ',', ';', '\t'])
    {
        let message = "the last line is shorter than all the others, and has no end; is the file cut off?";
        if has_header || separator != Separator::Blank {
            return Err(Flaw::new(at, format!("{message} If not, end the line")));
        }
        draft.warn(at, message);
    }
    Ok(())
}

/// Joins `5 ms` into one field, and likewise `latency (ms)` in a header.
fn with_units(mut row: Row) -> Row {
    if row.fields.len() == 4 && Unit::named(row.field(3).trim_matches(['(', ')', '[', ']'])).is_some() {
        row.fields[2] =
            row.fields.split_off(3).iter().fold(row.field(2).to_owned(), |value, unit| value + " " + unit).into();
    }
    row
}

/// A first line whose words never come up again may be a link, a title, or a header that was not understood.
fn check_first(body: &[Row], draft: &mut Draft) -> Read {
    let [first, rest @ ..] = body else { return Ok(()) };
    if rest.len() < 2 || header::recurs(first, rest) {
        return Ok(());
    }
    let heads_numbers = |column| !first.is_number(column) && rest.iter().all(|row| row.is_number(column));
    if first.fields.len() == 3 && heads_numbers(2) && draft.options.latency_attr.is_none() {
        let fix = "if this is a header, name the latency's column with --latency-attr";
        return Err(Flaw::new(first.at, format!("the latency {} is not a number; {fix}", quoted(first.field(2)))));
    }
    if first.fields.len() > 2 {
        return Ok(());
    }
    if !heads_numbers(2) && (0..2).any(|column| heads_numbers(column) && meaning(first.field(column)).is_some()) {
        let fix = "a link needs a `source` and a `target`, and a title starts with #";
        return Err(Flaw::new(first.at, format!("this looks like a header with one column of nodes; {fix}")));
    }
    if (0..3).any(heads_numbers) {
        draft.warn(first.at, "this line was read as a link; if it is a title or a header, start it with #");
    }
    Ok(())
}

/// The columns of a table without a header.
fn headless(text: &str, body: &[Row], separator: Separator, draft: &Draft) -> Columns {
    let plain = Columns::after_ends(&[THIRD_COLUMN]);
    let Some(first) = body.first() else { return plain };
    let is_explicit = |columns: &Columns| columns.names.iter().any(|name| header::is_explicit(name));
    let holds_timestamps = |column| {
        draft.options.latency_unit.is_none()
            && body.iter().all(|row| row.field(column).parse().is_ok_and(|value: u64| value >= FIRST_TIMESTAMP))
    };
    match header::commented(text, first, separator).filter(is_explicit) {
        Some(columns) => columns,
        None if holds_timestamps(2) => Columns::after_ends(&["timestamp"]),
        None if holds_timestamps(3) => Columns::after_ends(&["weight", "timestamp"]),
        None => plain,
    }
}

fn too_many_fields(row: &Row, expected: usize, separator: Separator, has_header: bool) -> Flaw {
    let expected = if has_header { format!("the header's {expected} fields") } else { "`A B` or `A B MS`".into() };
    let slip = match separator {
        Separator::Blank => "a name that has spaces",
        Separator::Char(',') => "a name that has a comma, or a number with a decimal comma,",
        Separator::Char(_) => "a name that holds the separator",
    };
    let other = if has_header { "" } else { ", or pick the latency's column as in --latency-attr 3" };
    Flaw::new(
        row.at,
        format!("expected {expected}, and found {} fields; put {slip} in quotes{other}", row.fields.len()),
    )
}

impl Columns {
    pub(super) fn link(&self, row: &Row, draft: &mut Draft) -> Read {
        if row.open_quote {
            return Err(Flaw::new(row.at, "a quote opens here and never closes; is the file cut off?"));
        }
        if self.ends.iter().any(|&end| end >= row.fields.len()) {
            let message =
                format!("expected two nodes, and found only {}; is the line cut off?", quoted(&row.fields.join(" ")));
            return Err(Flaw::new(row.at, message));
        }
        let attributes = self.attributes(row, draft)?;
        draft.link(self.ends.map(|end| row.field(end)), row.at, &attributes)
    }

    fn attributes<'a>(&'a self, row: &'a Row, draft: &Draft) -> Read<Vec<Attribute<'a>>> {
        if row.fields.len() == 3 && row.field(2).starts_with('{') {
            let items = dictionary(row.field(2))
                .ok_or_else(|| Flaw::new(row.at, "the `{` on this line never closes; is the line cut off?"))?;
            return Ok(items.into_iter().map(|(key, value)| Attribute::new(key, value, row.at)).collect());
        }
        let picked = draft.options.latency_attr.as_ref().and_then(|number| number.parse::<usize>().ok());
        let attribute = |column: usize| match self.names.get(column).filter(|_| picked != Some(column + 1)) {
            Some(name) => Attribute::new(name, row.field(column), row.at),
            None => Attribute::new(format!("column {}", column + 1), row.field(column), row.at),
        };
        Ok((0..row.fields.len()).filter(|column| !self.ends.contains(column)).map(attribute).collect())
    }
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, links, links_with, read};

    #[test]
    fn links_are_merged_and_loops_dropped() {
        let (topology, origin) =
            read("# map\nSan+Jose,+CA b 4\n\nb\tSan+Jose,+CA 2.5 # back\nb c\nd d 1\n", "").unwrap();
        assert_eq!(topology.names, ["San+Jose,+CA", "b", "c", "d"]);
        assert_eq!(topology.links.iter().map(|link| link.latency.0).collect::<Vec<_>>(), [2500, 10_000]);
        assert_eq!((origin.parallel_links, origin.self_loops, origin.latency.default), (1, 1, 1));
    }

    #[test]
    fn tables_of_every_habit_give_one_graph() {
        for text in [
            "a,b,2.5\nb,c,4",
            "SOURCE;TARGET;Latency (ms)\na;b;2,5\n;;\nb;c;4;",
            "My backbone,,\n\nFrom,To,Delay\n\"a\",\"b\",\"2,5\"\nb,c,4",
            "sep=;\na;b;2,5\nb;c;4",
            "Links from town to town\na b 2.5\nb c 4",
            "Backbone\nsource target latency (us)\na b 2500\nb c 4000",
            "id\trtt_ms\tnote\tdst\tsrc\n1\t5\t\tb\ta\n2\t8\told one\tc\tb",
            "a,b,km\na,b,500\nb,c,800",
            "link,node1,node2,delay,unit\nL1,a,b,2500,us\nL2,b,c,4,ms",
            "# from to latency_us\na b 2500\nb c 4000",
            "# source target weight\na b 2.5 ms\nb c 4ms",
            "a b {'weight': 7, 'via': ['x, y', 2], 'latency': np.float64(2.5)}\nb c {'delay': '4 ms', 'latency': None}",
        ] {
            assert_eq!(links(text), "a-b 2.5, b-c 4", "{text}");
        }
    }

    #[test]
    fn nodes_may_be_called_what_columns_are() {
        assert_eq!(links("source target\ntarget x"), "source-target 10, target-x 10");
        assert_eq!(links("node1 node2\nnode3 node4"), "node1-node2 10, node3-node4 10");
        assert_eq!(links("graph <b> 1\n<b> [x] 2"), "graph-<b> 1, <b>-[x] 2");
        for header in ["source target", "node_1,node_2", "Quelle,Ziel"] {
            assert_eq!(links(&format!("{header}\n1{}2\n", if header.contains(',') { ',' } else { ' ' })), "1-2 10");
        }
    }

    #[test]
    fn only_an_option_makes_a_time_of_other_numbers() {
        for text in
            ["from,to,etx\n1,2,3", "1 2 {'weight': 3}", "1 2 1082040961", "1,2,-3,1407470400", "# from to etx\n1 2 3"]
        {
            assert_eq!(links(text), "1-2 10", "{text}");
        }
        assert_eq!(links_with("from,to,weight\n1,2,3", "--latency-attr Weight --latency-unit s"), "1-2 3000");
        assert_eq!(links_with("Von;Nach;Zeit\na;b;1", "--latency-attr Zeit"), "a-b 1");
        assert_eq!(links_with("1 2 100 7", "--latency-attr 4"), "1-2 7");
        assert_eq!(links_with("1 2 100", "--latency-unit km"), "1-2 0.5");
        assert_eq!(links_with("1 2 -1", "--latency-attr none --default-latency 2"), "1-2 2");
    }

    #[test]
    fn doubts_are_warned_of() {
        for (text, expected) in [
            ("Backbone\na b", "1: \"Backbone\" is not a link, and was skipped"),
            ("My backbone\na b 1\nb c 1", "1: this line was read as a link"),
            ("a b 1\nb c", "2: the last line is shorter"),
            ("a Zürich\nZURICH. b", "2: \"ZURICH.\" and \"Zürich\" were read as two nodes"),
        ] {
            let warnings = read(text, "").unwrap().1.warnings;
            assert!(warnings.len() == 1 && warnings[0].starts_with(expected), "{warnings:?}");
        }
    }

    #[test]
    fn errors_name_the_line_and_the_cause() {
        assert_errors(&[
            ("a b 1\na c -1", "2: a latency must be between"),
            ("a b NaN", "1: a latency must be between"),
            ("a b 1\nb c fast", "2: the latency \"fast\" is not a number"),
            ("a b fast\nb c 1\nc d 1", "1: the latency \"fast\" is not a number"),
            ("a b\nc", "2: expected two nodes"),
            ("a,b,1\n,c,1", "2: a node has an empty name"),
            ("source,delay\na,1\nb,2", "1: this looks like a header with one column"),
            ("Von;Nach;Zeit\na;b;1\nb;c;2", "1: the latency \"Zeit\" is not a number; if this is a header"),
            ("# nothing", "1: there is no link"),
            ("source,target,latency\n", "1: there is no link"),
            ("source,target,latency\na,b,2,5", "2: expected the header's 3 fields"),
            ("source,target,latency\na,b,2\nb,c", "3: the last line is shorter"),
            ("\"a\",\"b\"\n\"b\",\"c", "2: a quote opens here"),
            ("a;b;3\nb;c;1,234", "2: the comma in 1,234 may mark decimals or thousands"),
            ("a;b;3,5\nb;c;1.234", "2: the file has decimal commas"),
            (&format!("a {}", "x".repeat(256)), "1: a name must be 1 to 255 bytes"),
        ]);
        assert_eq!(links("a;b;3,5\nb;c;1,234"), "a-b 3.5, b-c 1.234");
    }
}
