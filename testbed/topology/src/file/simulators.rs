//! The files of simulators and collections that have a section of nodes and one of links.

use super::{
    attribute::{Attribute, is_any},
    datasets::check_complete,
    draft::Draft,
    flaw::{Flaw, Read, quoted},
    format::Format,
    options::Axes,
    table::{
        Columns,
        fields::{Row, Separator, rows},
    },
    units::{Unit, number},
};

/// Mini-NDN's sections of nodes. The last three are those of its wireless networks.
const MININDN_NODES: [&str; 5] = ["[nodes]", "[switches]", "[stations]", "[accessPoints]", "[cars]"];
/// In microseconds, a delay below this is less than 20 km of fibre.
const SHORT_DELAY: f64 = 100.0;

/// `head` is the start of the text, in lower case.
pub(super) fn detect(head: &str) -> Option<Format> {
    let first = lines(head).next()?;
    match first.fields.iter().map(|field| &**field).collect::<Vec<_>>()[..] {
        ["?sndlib", "native", ..] | ["nodes" | "meta", "("] => Some(Format::SndlibNative),
        [section] if is_any(section, &MININDN_NODES) => Some(Format::Minindn),
        ["router"] if lines(head).any(|row| row.fields == ["link"]) || head.len() >= 1 << 16 => Some(Format::Ndnsim),
        ["nodes", count] if count.parse::<usize>().is_ok() && lines(head).nth(1)?.field(0) == "label" => {
            Some(Format::Repetita)
        }
        _ => None,
    }
}

fn lines(text: &str) -> impl Iterator<Item = Row<'_>> {
    rows(text, Separator::Blank)
}

fn expected(row: &Row, shape: &str) -> Flaw {
    Flaw::new(row.at, format!("expected `{shape}`, and found {}; is the line cut off?", quoted(&row.fields.join(" "))))
}

fn position<'a>(row: &'a Row, [x, y]: [usize; 2]) -> [Attribute<'a>; 2] {
    [Attribute::new("x", row.field(x), row.at), Attribute::new("y", row.field(y), row.at)]
}

/// Mini-NDN's sections of nodes, and its `[links]`. A delay goes to `tc`, for which a bare number is microseconds.
pub(super) fn minindn(text: &str, draft: &mut Draft) -> Read {
    draft.default_unit(Unit::Us);
    let mut section = String::new();
    for row in lines(text).filter(|row| !row.field(0).starts_with(';')) {
        let (name, other) = row.field(0).split_once(':').unwrap_or((row.field(0), ""));
        let settings = row.fields[1..].iter().filter_map(|field| field.split_once('='));
        let attributes: Vec<Attribute> = settings.map(|(key, value)| Attribute::new(key, value, row.at)).collect();
        match &*section {
            _ if name.starts_with('[') => {
                section = name.to_lowercase();
                if section != "[links]" && !is_any(name, &MININDN_NODES) {
                    draft.warn(row.at, format!("the section {} holds no links, and was left out", quoted(name)));
                }
            }
            _ if is_any(&section, &MININDN_NODES) => draft.node(name, row.at, &[])?,
            "[links]" if other.is_empty() => return Err(expected(&row, "A:B delay=10ms")),
            "[links]" => draft.link([name, other], row.at, &attributes)?,
            "" => return Err(expected(&row, "[nodes]")),
            _ => {}
        }
    }
    Ok(())
}

/// ndnSIM's annotated topology. Its coordinates are mostly those of a drawing, and a bare delay is seconds, as in ns-3.
pub(super) fn ndnsim(text: &str, draft: &mut Draft) -> Read {
    draft.default_unit(Unit::S);
    let mut table = lines(text).skip_while(|row| !is_any(row.field(0), &["router"])).skip(1);
    for row in table.by_ref().take_while(|row| row.fields.len() > 1 || !is_any(row.field(0), &["link"])) {
        draft.node(row.field(0), row.at, &position(&row, [3, 2]))?;
    }
    let columns = Columns::after_ends(&["capacity", "metric", "delay", "queue", "error rate"]);
    for row in table {
        if row.fields.len() < 4 {
            return Err(expected(&row, "FROM TO CAPACITY METRIC DELAY"));
        }
        let ([a, b], mut attributes) = (columns.nodes(&row)?, columns.attributes(&row, draft)?);
        let loss = attributes.iter_mut().find(|attribute| attribute.key == "error rate");
        if let Some((loss, rate)) = loss.zip(packet_error_rate(row.field(6))) {
            loss.value = rate.into();
        }
        draft.link([&a, &b], row.at, &attributes)?;
    }
    Ok(())
}

/// Of ns-3's error models, only `ns3::RateErrorModel,ErrorUnit=ERROR_UNIT_PACKET,ErrorRate=0.01` is a link's loss.
fn packet_error_rate(model: &str) -> Option<&str> {
    let is_by_packet = model.starts_with("ns3::RateErrorModel,") && model.contains("ErrorUnit=ERROR_UNIT_PACKET");
    model.split(',').find_map(|setting| setting.strip_prefix("ErrorRate=")).filter(|_| is_by_packet)
}

/// Repetita's `.graph`. A link's ends are places in the list of nodes, and its delay is in microseconds.
pub(super) fn repetita(text: &str, draft: &mut Draft) -> Read {
    draft.default_unit(Unit::Us);
    let mut table = lines(text);
    let mut section = |name: &str| -> Read<Vec<Row>> {
        let heading = table.next().ok_or_else(|| Flaw::cut_off(text, "its sections"))?;
        let count = heading.field(1).parse().ok().filter(|_| is_any(heading.field(0), &[name]));
        let count = count.ok_or_else(|| expected(&heading, &format!("{name} COUNT")))?;
        // A line that names the columns comes first.
        let rows: Vec<Row> = table.by_ref().skip(1).take(count).collect();
        check_complete(text, &name.to_lowercase(), rows.len(), Some(count)).map(|()| rows)
    };
    let (nodes, links) = (section("NODES")?, section("EDGES")?);
    if let Some(row) = table.next() {
        return Err(Flaw::new(row.at, "there are more links than `EDGES` counts; correct the count"));
    }
    for (place, row) in nodes.iter().enumerate() {
        let [x, y] = position(row, [1, 2]);
        draft.node(&place.to_string(), row.at, &[Attribute::new("label", row.field(0), row.at), x, y])?;
    }
    for row in &links {
        let ends = [row.field(1), row.field(2)];
        if row.fields.len() != 6 || !ends.iter().all(|end| draft.has_node(end)) {
            return Err(expected(row, "LABEL FROM TO WEIGHT BANDWIDTH DELAY"));
        }
        draft.link(
            ends,
            row.at,
            &[("weight", 3), ("bw", 4), ("delay", 5)]
                .map(|(key, column)| Attribute::new(key, row.field(column), row.at)),
        )?;
    }
    let reads_delay = draft.options.latency_attr.as_ref().is_none_or(|name| is_any(name, &["delay"]));
    if reads_delay && draft.options.latency_unit.is_none() { check_microseconds(&nodes, &links) } else { Ok(()) }
}

/// Repetita's Rocketfuel files hold milliseconds. Unlike its small networks, they have short delays and no positions.
fn check_microseconds(nodes: &[Row], links: &[Row]) -> Read {
    let ([node, ..], [link, ..]) = (nodes, links) else { return Ok(()) };
    let has_positions = nodes.iter().any(|other| other.fields.get(1..) != node.fields.get(1..));
    // Where Repetita knows no delay, it gives every link the same.
    let are_measured = links.iter().any(|other| other.field(5) != link.field(5));
    let short = links.iter().filter(|row| number(row.field(5)).is_some_and(|delay| delay < SHORT_DELAY));
    if has_positions || !are_measured || 2 * short.count() <= links.len() {
        return Ok(());
    }
    let message = "the unit of the delays is not clear: Repetita's is microseconds, but these are as small as the \
                   milliseconds in its Rocketfuel files; use --latency-unit ms or --latency-unit us";
    Err(Flaw::new(link.at, message))
}

/// SNDlib's native form. Its demands look like its links. A capacity of 0 is one that has yet to be installed.
pub(super) fn sndlib_native(text: &str, draft: &mut Draft) -> Read {
    draft.axes = Axes::LonLat;
    let (mut section, mut depth) = (String::new(), 0);
    for line in text.lines().filter(|line| !line.trim_start().starts_with('?')) {
        let (at, content) = (super::flaw::offset(text, line), line.split('#').next().unwrap_or_default());
        let words: Vec<&str> =
            content.split(|c: char| c.is_whitespace() || "()".contains(c)).filter(|word| !word.is_empty()).collect();
        match (depth, &*section, &words[..]) {
            (_, _, []) => {}
            (0, _, [name, ..]) => section = name.to_uppercase(),
            (1, "NODES", [id]) => draft.node(id, at, &[])?,
            (1, "NODES", [id, x, y, ..]) => {
                draft.node(id, at, &[Attribute::new("x", *x, at), Attribute::new("y", *y, at)])?
            }
            (1, "LINKS", [_, a, b, rest @ ..]) => {
                let capacity = rest.first().map(|capacity| Attribute::new("capacity", *capacity, at));
                draft.link([a, b], at, capacity.as_slice())?
            }
            (1, "DEMANDS", _) => {
                let word = |place: usize| words.get(place).copied().unwrap_or_default();
                draft.demand([word(1), word(2)], at, word(4))
            }
            (1, "META", ["unit", "=", unit]) => draft.default_rate_unit(at, unit),
            (1, "NODES" | "LINKS", _) => {
                return Err(Flaw::new(at, "expected `ID ( X Y )` or `ID ( A B ) ...`; is the line cut off?"));
            }
            _ => {}
        }
        depth += content.matches('(').count() as i64 - content.matches(')').count() as i64;
    }
    if depth == 0 { Ok(()) } else { Err(Flaw::cut_off(text, &format!("the section {}", quoted(&section)))) }
}

/// A node and its neighbours on each line, as NetworkX's `write_adjlist` has it.
pub(super) fn adjacency_list(text: &str, draft: &mut Draft) -> Read {
    for row in super::table::Table::of(text).rows() {
        let node = row.field(0).trim_end_matches(':');
        if row.fields.iter().any(|field| field.starts_with('{')) {
            return Err(Flaw::new(
                row.at,
                "an adjacency list has no attributes; save the graph with NetworkX's write_edgelist",
            ));
        }
        draft.mention(node, row.at)?;
        row.fields[1..].iter().try_for_each(|neighbor| draft.link([node, neighbor], row.at, &[]))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::file::tests::{assert_errors, links, links_with, read};

    #[test]
    fn a_bare_delay_has_each_programs_own_unit() {
        assert_eq!(
            links("[nodes]\na: _\n; note\nb: _ x=1\n[links]\na:b bw=5 delay=2000\n[faces]\nb:c cost=1"),
            "a-b 2"
        );
        assert_eq!(links("router\na NA 1 1\nb NA 1 2\nlink\na b 1Mbps 7 0.002 20"), "a-b 2");
        assert_eq!(
            links("NODES 2\nlabel x y\na 0 0\nb 1 1\n\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 5 9 2000"),
            "a-b 2"
        );
    }

    #[test]
    fn demands_are_not_links_and_neighbours_are() {
        let native = "?SNDlib native format\nNODES (\n a ( 0 60 )\n b ( 9 60 )\n c\n)\nLINKS (\n L ( a b ) 0 0 ( 1 2 )\n)\nDEMANDS (\n D ( a c ) 1\n)";
        assert_eq!(links(native), "a-b 2.5");
        assert_errors(&[(&native[..native.find(")\nDEM").unwrap()], "8: the file ends inside the section \"LINKS\"")]);
        assert_eq!(links_with("a: b c\nb: c", "--format adjacency-list"), "a-b 10, a-c 10, b-c 10");
    }

    #[test]
    fn short_delays_without_positions_need_a_unit() {
        let graph = |x: u8, delays: [u32; 2]| {
            let [first, second] = delays;
            let nodes = format!("NODES 3\nlabel x y\na 0 0\nb 0 0\nc {x} 0");
            format!("{nodes}\nEDGES 2\nlabel src dest weight bw delay\ne 0 1 5 9 {first}\nf 1 2 5 9 {second}")
        };
        assert_errors(&[(&graph(0, [7, 12]), "8: the unit of the delays is not clear")]);
        assert_eq!(links_with(&graph(0, [7, 12]), "--latency-unit ms"), "a-b 7, b-c 12");
        assert_eq!(links_with(&graph(0, [7, 12]), "--latency-unit us"), "a-b 0.007, b-c 0.012");
        assert_eq!(links_with(&graph(0, [7, 12]), "--latency-attr weight"), "a-b 0.005, b-c 0.005");
        assert_eq!(links(&graph(1, [7, 12])), "a-b 0.007, b-c 0.012");
        assert_eq!(links(&graph(0, [10, 10])), "a-b 0.01, b-c 0.01");
        assert_eq!(links(&graph(0, [700, 12])), "a-b 0.7, b-c 0.012");
    }

    #[test]
    fn wireless_nodes_are_nodes() {
        let text = "[accessPoints]\na: range=9\n[cars]\nc: _\n[stations]\nb: _\n[links]\na:b delay=2ms";
        let (topology, origin) = read(text, "").unwrap();
        assert_eq!(topology.names, ["a", "c", "b"]);
        assert_eq!(origin.warnings, [""; 0]);
    }

    #[test]
    fn any_neighbour_may_be_a_tuple() {
        for [a, b, c] in [["(0, 0)", "(0, 1)", "(1, 0)"], ["hub", "((0, 1), 2)", "('x', (3, 4))"]] {
            let text = format!("#make.py\n# GMT Mon Jan  1 00:00:00 2024\n# \n{a} {b} {c}\n{b} {c}\n{c}\n");
            assert_eq!(links(&text), format!("{a}-{b} 10, {a}-{c} 10, {b}-{c} 10"));
        }
    }
}
