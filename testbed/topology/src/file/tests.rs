//! What holds for every format, and helpers for each reader's own tests.

use std::{collections::BTreeSet, fs, path::Path};

use clap::{Parser, ValueEnum};
use fastrand::Rng;

use super::{flaw::quoted, *};
use crate::{Link, Position, milliseconds};

/// `options` is split at spaces.
pub(super) fn read(text: &str, options: &str) -> Result<(Topology, Origin), String> {
    #[derive(Parser)]
    struct Line {
        #[command(flatten)]
        options: ReadOptions,
    }
    parse(text, "", &Line::parse_from(["disco"].into_iter().chain(options.split_whitespace())).options)
}

fn listed(topology: &Topology) -> String {
    let link = |&Link { ends: [a, b], latency }: &Link| {
        format!("{}-{} {}", topology.names[a], topology.names[b], milliseconds(latency))
    };
    topology.links.iter().map(link).collect::<Vec<_>>().join(", ")
}

/// As `A-B MS, B-C MS`.
#[track_caller]
pub(super) fn links_with(text: &str, options: &str) -> String {
    listed(&read(text, options).unwrap_or_else(|error| panic!("{error}\n{text}")).0)
}

#[track_caller]
pub(super) fn links(text: &str) -> String {
    links_with(text, "")
}

/// Each text must fail, with an error that starts as given.
#[track_caller]
pub(super) fn assert_errors(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let error = read(text, "").expect_err(text);
        assert!(error.starts_with(expected), "{error}\n{}", quoted(text));
    }
}

/// The text must be read, with a warning that starts as given.
#[track_caller]
pub(super) fn assert_warns(text: &str, options: &str, expected: &str) {
    let warnings = read(text, options).unwrap_or_else(|error| panic!("{error}\n{text}")).1.warnings;
    assert!(warnings.iter().any(|warning| warning.starts_with(expected)), "{warnings:?}\n{text}");
}

const BRITE: &str = "Topology: ( 3 Nodes, 2 Edges )\nModel (1 - RTWaxman): 3 10\n\nNodes: ( 3 )\n0 1 2 1 1 -1 RT_NODE\n\
    1 4 6 2 2 -1 RT_NODE\n2 9 9 1 1 -1 RT_NODE\n\nEdges: ( 2 )\n0 0 1 5.0 0.25 10.0 -1 -1 E_RT U\n1 1 2 400 -1.0 10.0 0 1 E_AS U\n";
const SNDLIB: &str = r#"<network><networkStructure><nodes coordinatesType="geographical">
    <node id="a"><coordinates><x>0</x><y>60</y></coordinates></node><node id="b"><coordinates><x>9</x><y>60</y></coordinates></node>
    <node id="c"/></nodes><links><link id="1"><source>a</source><target>b</target></link></links></networkStructure>
    <demands><demand id="d"><source>a</source><target>c</target></demand></demands></network>"#;

#[test]
fn brite_has_delays_and_a_plane() {
    let (topology, _) = read(BRITE, "").unwrap();
    assert_eq!(listed(&topology), "0-1 0.25, 1-2 2");
    assert_eq!(topology.position(1), Some(Position::Planar { x: 4.0, y: 6.0 }));
    assert_errors(&[(&BRITE[..BRITE.rfind("1 1 2").unwrap()], "10: the file ends after 1 of the 2 links")]);
}

#[test]
fn sndlib_demands_are_not_links_and_pixels_are_not_degrees() {
    assert_eq!(links(SNDLIB), "a-b 2.5");
    assert_eq!(links(&SNDLIB.replace("geographical", "pixel")), "a-b 10");
}

#[test]
fn each_link_takes_the_best_source_that_it_has() {
    let text = "graph { node [lat=60, lon=0] a b c; d [lon=9]; e; node [lat=\"\"] f
        a -- b [length=9000, delay=0]; a -- c [length=600]; a -- d; a -- e; a -- f [weight=3] }";
    let (topology, origin) = read(text, "").unwrap();
    assert_eq!(listed(&topology), "a-b 0, a-c 3, a-d 2.5, a-e 0.1, a-f 10");
    assert_eq!(
        origin.latency.to_string(),
        "1 link from \"delay\" in ms; 1 link from \"length\" in km; 2 links from coordinates at the speed of light in \
         fibre; 1 of those raised to the floor of 0.1 ms; 1 link filled in with the default of 10 ms"
    );
    let error = read(text, "--latency-attr lag").unwrap_err();
    assert!(error.ends_with("can be one of: delay, length, weight"), "{error}");
}

#[test]
fn names_are_labels_made_unique_and_printable() {
    let text = r#"graph [ node [ id 1 label "x" ] node [ id 2 label "x" ] node [ id 3 label "x (2)" ] node [ id 4 label "5" ]
        node [ id 6 label "&#27;[2J&#10;!" ] node [ id 7 label " " ] edge [ source 1 target 5 ] ]"#;
    let (topology, origin) = read(text, "").unwrap();
    assert_eq!(topology.names, ["x", "x (2, 2)", "x (2)", "5 (4)", r"\u{1b}[2J !", "7", "5"]);
    assert_eq!(origin.warnings, ["2: \"5\" is not among the file's nodes, and was added"]);
}

#[test]
fn coordinates_off_the_globe_give_a_warning_and_no_latency() {
    let (topology, origin) =
        read("graph { a [lat=95, lon=0] b [lat=north, lon=0] c [lat=1, lon=1] a -- c }", "").unwrap();
    assert_eq!(listed(&topology), "a-c 10");
    assert!(origin.warnings[0].ends_with("not decimal degrees; the same goes for 1 more"), "{:?}", origin.warnings);
    let error = read("graph { a [pos=\"5,100!\"] a -- b }", "--xy lon-lat").unwrap_err();
    assert_eq!(error, "1: 5, 100 is not on the globe; check --xy");
}

#[test]
fn deep_nesting_is_refused() {
    for (start, level) in
        [("<graphml>", "<a>"), ("graph [", " a ["), ("[", "["), ("graph {", "{"), ("topology:\n", "- ")]
    {
        let error = read(&format!("{start}{}", level.repeat(100_000)), "").unwrap_err();
        assert!(error.contains("nesting than the limit of 100"), "{error}");
    }
}

#[test]
fn no_reader_panics_on_damaged_input() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../topologies");
    let example = |name| fs::read_to_string(examples.join(name)).unwrap();
    let mut samples =
        ["cities.txt", "islands.csv", "nordic.gml", "campus.dot", "fabric.clab.yml"].map(example).to_vec();
    let nordic = read(&samples[2], "").unwrap().0;
    samples.extend(crate::Export::value_variants().iter().map(|&to| nordic.export(to).to_string()));
    samples.extend(
        [
            BRITE,
            SNDLIB,
            "1|2|-1|bgp\n2|3|0|mlp\n",
            "% bip positive\n% 2 2 2\n1 2 3 4\n2 2 1 5\n",
            "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n2 3 1\n",
            "# Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n",
            "1 @a (1) -> <2> =x r0\n2 @b (1) -> <1> =y r0\n",
            "a b {'delay': np.float64(1), 'x': [1, 'é']}\nb c {}\n",
        ]
        .map(String::from),
    );
    let stored = fs::read_dir(examples.join("../tests/inputs")).unwrap().map(|entry| entry.unwrap().path());
    let texts = BTreeSet::from_iter(stored)
        .into_iter()
        .filter(|path| !path.ends_with("expected.tsv") && !path.ends_with("README.md"));
    samples.extend(texts.filter_map(|path| fs::read_to_string(path).ok()));
    let pieces: Vec<&str> =
        "\" ' \\ [ ] { } < > & ; , | : # % * - + = \n \t é 𝄞 \u{a0} \u{1b} 1e999 NaN &# /* --".split(' ').collect();
    let (mut rng, mut accepted) = (Rng::with_seed(1), 0);
    for sample in samples.iter().cycle().take(20_000) {
        let mut text = sample.clone();
        for _ in 0..rng.usize(1..4) {
            let start = text.floor_char_boundary(rng.usize(..=text.len()));
            let reach = [0, 1, 20, text.len()][rng.usize(..4)];
            let end = text.floor_char_boundary(start + reach);
            text.replace_range(start..end, if rng.bool() { pieces[rng.usize(..pieces.len())] } else { "" });
        }
        let format = rng.choice(Format::value_variants()).copied().filter(|_| rng.u8(..4) == 0);
        match parse(&text, "", &ReadOptions { format, ..ReadOptions::default() }) {
            Ok((topology, _)) => {
                accepted += 1;
                assert!(!topology.links.is_empty() && !topology.names.concat().contains(char::is_control), "{text}");
            }
            Err(error) => assert!(
                error.starts_with(char::is_numeric) && !error.replace('\n', "").contains(char::is_control),
                "{error}"
            ),
        }
    }
    assert!((2000..18_000).contains(&accepted), "{accepted}");
}

#[test]
fn lgl_is_refused_and_comments_among_links_are_not() {
    for text in ["# a\nb 4\nc 6\n# c\nb 5", "# a\nb\nc\n# c\nb", "# 0\n1 4\n2 4\n# 1\n2 4", "# a\nb 4\n# c\nb 5"] {
        assert_errors(&[(text, "1: this looks like LGL")]);
    }
    assert_eq!(links_with("# a\na b 4\na c 6\n# c\nc b 5", "--format edges"), "a-b 4, a-c 6, c-b 5");
    for text in ["# core\n1 2\n# edge\n2 3", "# 1\n1 2\n# 2\n2 3", "# 2\n1 2\n# 3\n2 3"] {
        assert_eq!(links(text), "1-2 10, 2-3 10", "{text}");
    }
    assert_eq!(links("# east\na 1\nb 1\n# west\nb 2"), "a-1 10, b-1 10, b-2 10");
}
