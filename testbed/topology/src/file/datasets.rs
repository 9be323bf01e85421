//! The edge lists of public collections, whose further columns are not times.

use super::{
    attribute::Attribute,
    draft::Draft,
    flaw::{Flaw, Read, quoted},
    format::Format,
    limits,
    table::{
        Columns,
        fields::{Row, Separator, rows},
        header,
    },
};

const BAR: Separator = Separator::Char('|');

/// `head` is the start of the text, in lower case.
pub(super) fn detect(head: &str, file_name: &str) -> Option<Format> {
    let comments = || head.lines().take_while(|line| line.starts_with(['#', '%']) || line.trim().is_empty());
    let is_snap = |line: &str| line.contains("fromnodeid") || line.contains("directed graph") && line.contains(".txt");
    let is_cch = |row: Row| row.field(1).starts_with('@') && row.fields.iter().any(|field| field == "->");
    let has_codes = |separator| {
        let is_code =
            |row: &Row| row.is_number(0) && row.is_number(1) && matches!(row.field(2), "-1" | "0" | "1" | "2");
        let sample: Vec<Row> = rows(head, separator).take(20).collect();
        // One may be damaged, which the reader then says.
        sample.iter().filter(|row| is_code(row)).count() >= sample.len().saturating_sub(1).max(1)
    };
    Some(match banner(head)[..] {
        ["matrixmarket", ..] => Format::MatrixMarket,
        ["sym" | "asym" | "bip", ..] => Format::Konect,
        _ if has_codes(BAR) || file_name.contains("as-rel") && has_codes(Separator::Blank) => Format::AsRel,
        _ if comments().any(is_snap) => Format::Snap,
        _ if file_name.contains("weights.intra") => Format::RocketfuelWeights,
        _ if rows(head, Separator::Blank).next().is_some_and(is_cch) => Format::RocketfuelCch,
        _ => return None,
    })
}

/// The words of a first line that starts with `%`.
fn banner(text: &str) -> Vec<&str> {
    let line = text.trim_start().lines().next().filter(|line| line.starts_with('%'));
    line.unwrap_or_default().trim_start_matches('%').split_whitespace().collect()
}

/// Fails if the file has fewer rows than its heading says.
pub(super) fn check_complete(text: &str, what: &str, found: usize, promised: Option<usize>) -> Read {
    let Some(promised) = promised.filter(|&promised| found < promised) else { return Ok(()) };
    let message = format!(
        "the file ends after {found} of the {promised} {what} that its heading counts; is it cut off? If not, correct \
         the heading"
    );
    Err(Flaw::new(text.len(), message))
}

/// Returns the number of rows.
fn links<'a>(mut rows: impl Iterator<Item = Row<'a>>, columns: &Columns, draft: &mut Draft) -> Read<usize> {
    rows.try_fold(0, |count, row| columns.link(&row, draft).map(|()| count + 1))
}

/// CAIDA's `AS|AS|RELATION`. Serial 2 adds where the relation was seen, and the oldest files have spaces.
pub(super) fn as_rel(text: &str, draft: &mut Draft) -> Read {
    let has_bars = rows(text, BAR).next().is_some_and(|row| row.fields.len() > 1);
    let mut table = rows(text, if has_bars { BAR } else { Separator::Blank }).peekable();
    table.next_if(header::has_ends);
    for row in table {
        if row.field(2).parse::<i8>().is_err() {
            return Err(Flaw::new(
                row.at,
                "expected `AS|AS|RELATION`, with a code such as -1 or 0; is the line cut off?",
            ));
        }
        draft.link([row.field(0), row.field(1)], row.at, &[])?;
    }
    Ok(())
}

pub(super) fn snap(text: &str, draft: &mut Draft) -> Read {
    let separator = Separator::detect(text);
    let Some(first) = rows(text, separator).next() else { return Ok(()) };
    let named = header::commented(&text[..first.at], std::slice::from_ref(&first), separator, draft.options);
    let columns = named.unwrap_or_else(|| Columns::after_ends(&["weight"]));
    draft.took_ends(columns.describe_ends());
    let promised =
        text[..first.at].split_once("Edges:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    check_complete(text, "links", links(rows(text, separator), &columns, draft)?, promised)
}

/// The second comment, if there is one, starts with the number of links.
pub(super) fn konect(text: &str, draft: &mut Draft) -> Read {
    // The two sides of a bipartite graph are each numbered from 1.
    let is_bipartite = banner(text).first() == Some(&"bip");
    let table = rows(text, Separator::Blank).map(|mut row| {
        for (field, side) in row.fields.iter_mut().zip(["left", "right"]).filter(|_| is_bipartite) {
            *field = format!("{side}{field}").into();
        }
        row
    });
    let found = links(table, &Columns::after_ends(&["weight", "timestamp"]), draft)?;
    let counts = text.trim_start().lines().nth(1).map(banner).unwrap_or_default();
    check_complete(text, "links", found, counts.first().and_then(|count| count.parse().ok()))
}

/// Every row of the matrix is a node, with or without entries.
pub(super) fn matrix_market(text: &str, draft: &mut Draft) -> Read {
    if banner(text).iter().any(|word| word.eq_ignore_ascii_case("array")) {
        return Err(Flaw::new(0, "this is a dense matrix, which is not a list of links; save it as `coordinate`"));
    }
    let mut table = rows(text, Separator::Blank);
    let Some(size) = table.next() else { return Err(Flaw::cut_off(text, "its heading")) };
    let [Ok(nodes), Ok(width), Ok(entries)] = [0, 1, 2].map(|column| size.field(column).parse::<usize>()) else {
        return Err(Flaw::new(size.at, "expected the matrix's size, as `ROWS COLUMNS ENTRIES`"));
    };
    if nodes != width {
        return Err(Flaw::new(size.at, format!("the matrix is {nodes} by {width}, and a graph needs a square one")));
    }
    limits::check_nodes(nodes, draft.options, size.at)?;
    check_complete(text, "entries", rows(text, Separator::Blank).count() - 1, Some(entries))?;
    (1..=nodes).try_for_each(|node| draft.node(&node.to_string(), size.at, &[]))?;
    let columns = Columns::after_ends(&["value"]);
    table.try_for_each(|row| match row.fields.iter().take(2).find(|end| !draft.has_node(end)) {
        Some(end) => {
            Err(Flaw::new(row.at, format!("{} is not a row of the matrix; they run from 1 to {nodes}", quoted(end))))
        }
        None => columns.link(&row, draft),
    })
}

/// Like `latencies.intra`, but with the routing protocol's weights.
pub(super) fn rocketfuel_weights(text: &str, draft: &mut Draft) -> Read {
    links(rows(text, Separator::Blank), &Columns::after_ends(&["weight"]), draft).map(drop)
}

/// A router a line: `ID @PLACE ... -> <NEIGHBOUR> ... {EXTERNAL} ... =NAME`. Those outside the ISP have negative ids.
pub(super) fn rocketfuel_cch(text: &str, draft: &mut Draft) -> Read {
    for row in rows(text, Separator::Blank).filter(|row| !row.field(0).starts_with('-')) {
        let Some(name) = row.fields.iter().find_map(|field| field.strip_prefix('=')) else {
            return Err(Flaw::new(row.at, "expected `ID @PLACE -> <NEIGHBOUR> =NAME`; is the line cut off?"));
        };
        draft.node(row.field(0), row.at, &[Attribute::new("name", name.trim_end_matches('!'), row.at)])?;
        for neighbor in row.fields.iter().filter_map(|field| field.strip_prefix('<')?.strip_suffix('>')) {
            draft.link([row.field(0), neighbor], row.at, &[])?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::{
        ReadOptions,
        file::{
            parse,
            tests::{assert_errors, links, links_with, read},
        },
    };

    #[test]
    fn codes_weights_and_timestamps_are_not_times() {
        for (text, format) in [
            ("# source:a|b|c\n1|2|-1\n2|3|0\n", "as-rel"),
            ("as1|as2|rel\n1|2|-1\n2|3|0\n", "as-rel"),
            ("1|2|-1|bgp\n2|3|0|mlp\n", "as-rel"),
            ("% sym posweighted\n% 2 3 3\n1 2 5 1200000000\n2\t3 7 1200000001\n", "konect"),
            ("# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\tSign\n1\t2\t-1\n2\t3\t1\n", "snap"),
            ("%%MatrixMarket matrix coordinate real general\n%note\n3 3 2\n1 2 -0.5\n2 3 4\n", "matrix-market"),
            (
                "1 @Reno,+NV + bb (1) &1 -> <2> {-9} =1! r0\n2 @? (2) -> <1> <3> =2 r1\n3 @? (1) -> <2> =3 r1\n-9 =x r1",
                "rocketfuel-cch",
            ),
        ] {
            assert_eq!((&*links(text), &*read(text, "").unwrap().1.format), ("1-2 10, 2-3 10", format));
        }
        for name in ["weights.intra.gz", "as-rel.20040105.txt"] {
            assert_eq!(parse("1 2 2", name, &ReadOptions::default()).unwrap().1.latency.default, 1, "{name}");
        }
        assert_eq!(links_with("% sym positive\n1 2 5", "--latency-attr weight"), "1-2 5");
    }

    #[test]
    fn headings_say_which_nodes_there_are() {
        assert_eq!(links("% bip unweighted\n1 1\n"), "left1-right1 10");
        let (topology, _) = read("%%MatrixMarket matrix coordinate pattern symmetric\n4 4 1\n3 2\n", "").unwrap();
        assert_eq!(topology.names, ["1", "2", "3", "4"]);
    }

    #[test]
    fn a_cut_or_a_wrong_size_is_an_error() {
        let matrix = |rest| format!("%%MatrixMarket matrix coordinate pattern general\n{rest}");
        assert_errors(&[
            ("1|2|-1\n2|3|0\n3|4", "3: expected `AS|AS|RELATION`"),
            ("% sym unweighted\n% 2 3 3\n1 2\n", "3: the file ends after 1 of the 2 links"),
            ("# Nodes: 3 Edges: 2\n# FromNodeId ToNodeId\n1 2\n", "3: the file ends after 1 of the 2 links"),
            (&matrix("3 3 2\n1 2"), "3: the file ends after 1 of the 2 entries"),
            (&matrix("3 4 1\n1 2"), "2: the matrix is 3 by 4"),
            (&matrix("3 3 1\n0 2"), "3: \"0\" is not a row"),
            (&matrix("99999999999 99999999999 1\n1 2"), "2: there are more nodes than the limit"),
        ]);
    }
}
