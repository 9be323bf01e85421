use super::*;
use crate::{ReadOptions, Topo};

const END: Duration = Duration::from_secs(10);

fn topo(text: &str) -> Topo {
    Topo::parse(text, Path::new(""), &ReadOptions::default()).unwrap().0.largest_component()
}

/// As `SOURCE>TARGET MBIT START+SECONDS`.
fn listed(load: &Load, Topo { topology, details }: &Topo) -> Result<String, String> {
    let flow = |&Flow { ends: [a, b], rate_mbit, start, length }| {
        let [a, b] = [a, b].map(|node| &topology.names[node]);
        format!("{a}>{b} {} {}+{}", rate_mbit.unwrap_or(0.0), start.as_secs_f64(), length.unwrap_or(END).as_secs_f64())
    };
    let flows = load.flows(topology, &details.demands, 1, END).map_err(|error| error.to_string())?;
    Ok(Vec::from_iter(flows.iter().map(flow)).join(", "))
}

fn flows(text: &str) -> Result<String, String> {
    let (load, _) = Load::parse("f", text).map_err(|error| format!("f:{error}"))?;
    listed(&load, &topo("x y\nash elm\nelm oak"))
}

#[test]
fn a_table_and_repetitas_demands_name_their_flows() {
    let table = "Target;source;rate_mbit;start_s;seconds\n# a note\nelm;ash\nash;OAK;0,5;2;3\n\nelm;ash;;1";
    assert_eq!(flows(table).unwrap(), "ash>elm 0 0+10, oak>ash 0.5 2+3, ash>elm 0 1+10");
    // The places count the two nodes that the largest component leaves out.
    let repetita = "DEMANDS 4\nlabel src dest bw\nd0 2 4 83\nd1 3 3 9\nd2 3 2 0\nd3 4 3 2000\n";
    assert_eq!(flows(repetita).unwrap(), "ash>oak 0.083 0+10, oak>elm 2 0+10");
}

#[test]
fn mistakes_name_their_line_and_their_cause() {
    for (text, expected) in [
        ("", "1: there is no first row"),
        ("source,target\n", "1: there is no flow"),
        ("ash,elm\nelm,oak", "1: there is no column source"),
        ("source,target,rate\nash,elm,5", "1: a load has no column \"rate\""),
        ("source,target\nash,elm\nash,elk", "3: there is no node \"elk\"; did you mean \"elm\"?"),
        ("source,target\nash,x", "2: \"x\" is outside the largest component"),
        ("source,target\nash,ash", "2: a flow needs two different nodes"),
        ("source,target\nash", "2: a row needs a source and a target"),
        ("source,target\nash,elm,5", "2: this row has 3 cells"),
        ("source,target,rate_mbit\nash,elm,fast", "2: rate_mbit must be a number"),
        ("source,target,rate_mbit\nash,elm,0", "2: rate_mbit must be above 0"),
        (
            "source;target;rate_mbit\nash;elm;1.500\nash;elm;2,5",
            "2: the file has decimal commas, so the point in 1.500",
        ),
        ("source\ttarget\trate_mbit\nash\telm\t1,500", "2: the comma in 1,500 may mark"),
        ("source,target,start_s\nash,elm,-1", "2: start_s must be seconds"),
        ("source,target,start_s\nash,elm,10", "2: this flow starts at 10 s, and the traffic ends at 10 s"),
        ("source,target,seconds\nash,elm,0", "2: seconds must be above 0"),
        ("DEMANDS 2\nlabel src dest bw\nd 2 3 1", "3: there are 1 demands, and the first line counts 2"),
        ("DEMANDS 1\nlabel src dest bw\nd 2 3", "3: expected `LABEL FROM TO KBIT`"),
        ("DEMANDS 1\nlabel src dest bw\nd 2 3 NaN", "3: a demand must be a number"),
        ("DEMANDS 1\nlabel src dest bw\nd 2 5 1", "3: there is no node 5, since the topology has 5"),
        ("<?xml version=\"1.0\"?>", "1: this is no table of flows"),
    ] {
        let error = flows(text).unwrap_err();
        assert!(error.starts_with(&format!("f:{expected}")), "{error}");
    }
}

#[test]
fn sndlib_has_demands_of_its_own_whose_mistakes_spoil_only_the_load() {
    let native = "?SNDlib native\nMETA (\n unit = GBITPERSEC\n)\nNODES (\n a\n b\n)\nLINKS (\n L ( a b ) 1 0 0 0 ( )\n)\n\
                  DEMANDS (\n D ( b a ) 1 2.5 UNLIMITED\n)";
    let xml = "<network><networkStructure><links><link><source>a</source><target>b</target></link></links>\
               </networkStructure>\n<demands>\n<demand><source>b</source><target>a</target>\
               <demandValue>2.5</demandValue></demand></demands></network>";
    let own = |text: &str| listed(&Load(Kind::Demands), &topo(text));
    assert_eq!([native, xml].map(|text| own(text).unwrap()), ["b>a 2500 0+10", "b>a 2.5 0+10"]);
    for (text, line) in [(native, 13), (xml, 3)] {
        assert!(own(&text.replace("2.5", "x")).unwrap_err().starts_with(&format!(":{line}: a demand must be")));
    }
    assert!(own("a b").unwrap_err().contains("no demands of its own"));
}

#[test]
fn in_the_permutation_each_node_sends_to_another_of_its_component() {
    let graph = Topology::from_edges("a b\nb c\nx y\nz z").graph();
    for seed in 0..20 {
        let pairs = permutation(&graph, seed);
        assert_eq!(Vec::from_iter(pairs.iter().map(|[source, _]| *source)), [0, 1, 2, 3, 4]);
        assert!(pairs.iter().all(|[source, target]| source != target && (*source < 3) == (*target < 3)));
    }
}
