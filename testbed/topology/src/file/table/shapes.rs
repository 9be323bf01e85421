//! Random graphs, written in every shape of table. Each must be read right or refused, and never misread.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::file::tests::read;

const ENDS: [[&str; 2]; 12] = [
    ["source", "target"],
    ["From", "To"],
    ["src_ip", "dst_ip"],
    ["Device_A", "Device_B"],
    ["node1", "node2"],
    ["u", "v"],
    ["i", "j"],
    ["Router", "Neighbor"],
    ["side_a_device", "side_b_device"],
    ["src_building", "dst_building"],
    ["Von", "Nach"],
    ["here", "there"],
];
const LATENCIES: [&str; 4] = ["latency", "delay_ms", "LinkDelay", "latency_p50_ms"];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Shape {
    Delimited(char),
    Markdown,
    Pandas,
    R,
    JsonObjects,
}

/// Its name and its cells.
type Column = (String, Vec<String>);
/// The two names, and the latency in microseconds.
type Links = BTreeSet<(BTreeSet<String>, u64)>;

fn graph(rng: &mut Rng) -> [Vec<String>; 3] {
    let (nodes, style) = (rng.usize(3..30), rng.u8(..3));
    let name =
        |node: usize| [format!("{node}"), format!("r{node}"), format!("10.0.0.{node}")][usize::from(style)].clone();
    let tree = (1..nodes).map(|node| [rng.usize(..node), node]).collect::<Vec<_>>();
    let extra = (0..nodes).map(|_| [rng.usize(..nodes), rng.usize(..nodes)]).filter(|[a, b]| a < b);
    let mut links: Vec<[usize; 2]> = tree.into_iter().chain(extra).collect::<BTreeSet<_>>().into_iter().collect();
    rng.shuffle(&mut links);
    links.iter_mut().for_each(|link| rng.shuffle(link));
    let is_whole = rng.bool();
    let latencies = links
        .iter()
        .map(|_| if is_whole { rng.u32(1..40).to_string() } else { format!("{}.5", rng.u32(..40)) })
        .collect();
    [links.iter().map(|link| name(link[0])).collect(), links.iter().map(|link| name(link[1])).collect(), latencies]
}

fn extras(rng: &mut Rng, rows: usize) -> Vec<Column> {
    let mut column = |name: &str, cell: &dyn Fn(usize, &mut Rng) -> String| {
        (name.to_owned(), (0..rows).map(|row| cell(row, rng)).collect())
    };
    let groups: Vec<Vec<Column>> = vec![
        vec![column("id", &|row, _| (row + 1).to_string())],
        ["src_port", "dst_port"].map(|name| column(name, &|_, rng| rng.u8(1..9).to_string())).into(),
        ["Port_A", "Port_B"].map(|name| column(name, &|_, rng| format!("eth{}", rng.u8(..4)))).into(),
        vec![column("bandwidth", &|_, rng| rng.u8(1..20).to_string())],
        vec![column("owner", &|_, rng| ["east", "west"][rng.usize(..2)].into())],
        vec![column("fibres", &|_, rng| rng.u8(1..9).to_string())],
    ];
    groups.into_iter().filter(|_| rng.u8(..3) == 0).flatten().collect()
}

fn write(shape: Shape, columns: &[Column]) -> String {
    let names: Vec<String> = columns.iter().map(|(name, _)| name.clone()).collect();
    let rows =
        (0..columns[0].1.len()).map(|row| columns.iter().map(|(_, cells)| cells[row].clone()).collect::<Vec<_>>());
    let lines = std::iter::once(names.clone()).chain(rows).enumerate();
    let index = |line: usize, first: usize| if line == 0 { String::new() } else { (line - 1 + first).to_string() };
    let text = |(line, cells): (usize, Vec<String>)| match shape {
        Shape::Delimited(mark) => cells.join(&mark.to_string()),
        Shape::Markdown => format!("| {} |{}", cells.join(" | "), if line == 0 { "\n|---|---|" } else { "" }),
        Shape::Pandas => format!("{},{}", index(line, 0), cells.join(",")),
        Shape::R => format!("\"{}\",\"{}\"", index(line, 1), cells.join("\",\"")),
        Shape::JsonObjects if line == 0 => "[".into(),
        Shape::JsonObjects => {
            let members: Vec<String> =
                names.iter().zip(&cells).map(|(key, value)| format!("{key:?}: {value:?}")).collect();
            format!("{}{{{}}}", if line > 1 { "," } else { "" }, members.join(", "))
        }
    };
    lines.map(text).collect::<Vec<_>>().join("\n") + if shape == Shape::JsonObjects { "]" } else { "\n" }
}

fn links_of(from: &[String], to: &[String], latencies: &[String]) -> Links {
    let micros = |row: usize| (latencies[row].parse::<f64>().unwrap() * 1e3) as u64;
    (0..from.len()).map(|row| ([from[row].clone(), to[row].clone()].into(), micros(row))).collect()
}

fn links_read(text: &str, options: &str) -> Result<Links, String> {
    let (topology, _) = read(text, options)?;
    Ok(topology
        .links
        .iter()
        .map(|link| (link.ends.map(|end| topology.names[end].clone()).into(), link.latency.0))
        .collect())
}

#[test]
fn a_table_is_read_right_or_refused_and_then_its_columns_can_be_named() {
    let shapes = [',', ';', '\t', ' '].map(Shape::Delimited).into_iter().chain([
        Shape::Markdown,
        Shape::Pandas,
        Shape::R,
        Shape::JsonObjects,
    ]);
    let (mut rng, mut refused) = (Rng::with_seed(1), 0);
    for shape in shapes.cycle().take(4000) {
        let ([from, to, latencies], ends) = (graph(&mut rng), ENDS[rng.usize(..ENDS.len())]);
        let expected = links_of(&from, &to, &latencies);
        let mut columns = extras(&mut rng, from.len());
        columns.extend([(ends[0].into(), from), (ends[1].into(), to), (LATENCIES[rng.usize(..4)].into(), latencies)]);
        rng.shuffle(&mut columns);
        let text = write(shape, &columns);
        match links_read(&text, "") {
            Ok(links) => assert_eq!(links, expected, "\n{text}"),
            Err(_) => refused += 1,
        }
        assert_eq!(links_read(&text, &format!("--columns {}", ends.join(","))), Ok(expected), "\n{text}");
    }
    assert!(refused < 400, "{refused}");
}

#[test]
fn without_a_header_a_table_of_names_is_read_right_or_refused_and_then_its_columns_can_be_numbered() {
    let mut rng = Rng::with_seed(2);
    for mark in [',', ' ', '\t'].into_iter().cycle().take(2000) {
        let [from, to, latencies] = graph(&mut rng);
        // Among columns of whole numbers, nothing tells a node from a weight.
        let [from, to] = [from, to].map(|names| names.into_iter().map(|name| format!("x{name}")).collect::<Vec<_>>());
        let expected = links_of(&from, &to, &latencies);
        let text_of =
            |columns: &[Column]| write(Shape::Delimited(mark), columns).split_once('\n').unwrap().1.to_owned();
        let mut columns = vec![("from".to_owned(), from), ("to".into(), to), ("ms".into(), latencies)];

        let usual = text_of(&columns);
        assert_eq!(links_read(&usual, "").as_ref(), Ok(&expected), "\n{usual}");

        columns.extend(extras(&mut rng, expected.len()));
        rng.shuffle(&mut columns);
        let text = text_of(&columns);
        if let Ok(links) = links_read(&text, "") {
            let ends = |links: &Links| links.iter().map(|(ends, _)| ends.clone()).collect::<BTreeSet<_>>();
            assert_eq!(ends(&links), ends(&expected), "\n{text}");
        }
        let [from, to, ms] =
            ["from", "to", "ms"].map(|name| 1 + columns.iter().position(|column| column.0 == name).unwrap());
        let numbered = links_read(&text, &format!("--columns {from},{to} --latency-attr {ms}"));
        assert_eq!(numbered, Ok(expected), "\n{text}");
    }
}
