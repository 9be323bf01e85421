//! Tables as people and programs write them.

use crate::file::tests::{assert_errors, assert_warns, links, links_with, read};

#[test]
fn links_are_merged_and_loops_dropped() {
    let (topology, origin) = read("# map\nSan+Jose,+CA b 4\n\nb\tSan+Jose,+CA 2.5 # back\nb c\nd d 1\n", "").unwrap();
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
        "\"from\" \"to\" \"delay\"\n\"1\" \"a\" \"b\" 2.5\n\"2\" \"b\" \"c\" 4",
        "0,1,2\na,b,2.5\nb,c,4",
        "a -- b 2.5\nb <-> c 4",
        "a:eth1,b:eth1,2.5\nb:eth2,c:eth1,4",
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
        ("a b inf", "1: a latency must be between"),
        ("1,2\n2,NA", "2: \"NA\" stands where"),
        ("a,b,delay_p99\nx,y,1", "1: no latency was read, but the links have \"delay_p99\""),
        ("a b 1\nb c fast", "2: the latency \"fast\" is not a number"),
        ("a b fast\nb c 1\nc d 1", "1: the latency \"fast\" is not a number"),
        ("a b\nc", "2: expected two nodes"),
        ("a,b,1\n,c,1", "2: a node has an empty name"),
        ("source,delay\na,1\nb,2", "1: the header does not say which two columns"),
        ("Von;Nach;Zeit\na;b;1\nb;c;2", "1: it is not clear what the column \"Zeit\" holds; use --latency-attr Zeit"),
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

#[test]
fn a_refusal_shows_the_rows_and_the_option_that_reads_them() {
    let text = "7 ash eth1 elm eth2\n9 elm eth3 oak eth4\n";
    let error = read(text, "").unwrap_err();
    assert!(error.contains("use --columns 2,4") && error.ends_with(r#""9" "elm" "eth3" "oak" "eth4""#), "{error}");
    assert_eq!(links_with(text, "--columns 2,4 --latency-attr 1"), "ash-elm 7, elm-oak 9");
    let error = read("Site A,Site B,City A,City B\nx,y,p,p\ny,z,p,q\n", "").unwrap_err();
    assert!(error.contains("--columns 'Site A,Site B' or --columns 'City A,City B'"), "{error}");
    assert!(!read("name,address\nash,10.0.0.1\nelm,10.0.0.2\n", "").unwrap_err().contains("--columns"));
}

#[test]
fn a_header_in_a_comment_says_what_is_no_time() {
    for text in ["# from,to,weight\na,b,40", "% src dst link_cost\na b 40", "# A B bandwidth\na b 40"] {
        assert_eq!(links(text), "a-b 10", "{text}");
        assert_eq!(links_with(text, "--latency-attr 3"), "a-b 40", "{text}");
        assert_eq!(links_with(text, "--latency-unit ms"), "a-b 40", "{text}");
    }
    assert_eq!(links("# from,to,weight\na,b,\nb,c,40"), "a-b 10, b-c 10");
    for header in ["# weights in ms\n# from to weight", "# from to delay_value", "# from to w", "# sorted by cost"] {
        assert_eq!(links(&format!("{header}\na b 40")), "a-b 40", "{header}");
    }
}

#[test]
fn only_some_ends_need_have_a_port() {
    for switches in [2, 4, 30] {
        let links_of =
            |n: usize| [[format!("h{n}"), format!("s{n}-p1")], [format!("s{n}-p2"), format!("s{}-p3", n + 1)]];
        let ends: Vec<[String; 2]> = (0..switches).flat_map(links_of).collect();
        let table: String = ends.iter().map(|[a, b]| format!("{a} {b}\n")).collect();
        for text in [table, format!("{{\"links\": {ends:?}}}")] {
            let (topology, _) = read(&text, "").unwrap();
            assert_eq!((topology.names.len(), topology.links.len()), (2 * switches + 1, 2 * switches), "{text}");
        }
    }
}

#[test]
fn a_heading_of_numbers_is_no_link_and_does_not_mislead_the_advice() {
    let text = "2 1\na b 20 7\nb c 20 8\n";
    assert!(read(text, "").unwrap_err().contains("use --columns 1,2, with --latency-attr N"));
    assert_eq!(links_with(text, "--columns 1,2 --latency-attr 4"), "a-b 7, b-c 8");
    assert_warns(text, "--columns 1,2", "1: \"2 1\" is not a link");
    let numbered = "1 2 20 7\n2 3 20 8\n";
    assert!(read(&format!("2 1\n{numbered}"), "").unwrap_err().contains("if the first row is a heading, remove it"));
    assert_eq!(links_with(numbered, "--columns 1,2"), "1-2 10, 2-3 10");
}
