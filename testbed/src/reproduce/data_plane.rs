//! The experiments on state, stretch and congestion, all in the static engine.

use anyhow::Result;
use clap::ValueEnum;
use disco_page::chart::{Axis, Chart, Series};
use disco_results::{
    Distribution, congestion,
    scheme::{
        Protocol::{self, Disco, Nddisco, PathVector, S4, Vrr},
        Scheme, Shortcuts, word,
    },
};

use super::{
    Findings, Plan,
    trial::{FIRST, LATER, Map, Trial, known, probes, stretches},
};

/// The paper's table for the router map: the mean and the largest of entries, kilobytes with IPv4 and with IPv6 names.
const ROUTER_STATE: [[f64; 6]; 3] = [
    [6592.42, 7309.0, 53.03, 61.608, 165.31, 188.20],
    [3619.88, 4310.0, 21.15, 34.06, 63.43, 100.10],
    [3123.9, 40339.0, 18.31, 236.36, 54.93, 709.084],
];
/// The paper's table of heuristics, for the geometric graph, G(n,m), the AS map and the router map.
const HEURISTICS: [[f64; 6]; 4] = [
    [1.051, 1.005, 1.026, 1.002, 1.004, 1.002],
    [1.351, 1.285, 1.266, 1.179, 1.263, 1.159],
    [1.403, 1.271, 1.327, 1.153, 1.022, 1.007],
    [1.301, 1.191, 1.229, 1.092, 1.041, 1.015],
];

/// A protocol, with the paper's worst first packet and its row of the table of state, where it gives them.
type Entrant = (Protocol, Option<f64>, Option<[f64; 6]>);

fn compare(plan: &Plan, findings: &mut Findings, map: &Map, protocols: &[Entrant]) -> Result<()> {
    let mut trials = Vec::new();
    for &(protocol, worst, state) in protocols {
        let trial = map.computed(protocol, plan.pairs)?;
        let mut add = |what: &str, paper, ours, digits| {
            findings.add(format!("{}, {}: {what}", map.name, protocol.title()), paper, ours, digits)
        };
        let sizes = &trial.summary.state;
        let sizes = [
            ("entries", sizes.entries, 1.0, 0),
            ("KiB with IPv4 names", sizes.bytes_ipv4, 1024.0, 2),
            ("KiB with IPv6 names", sizes.bytes_ipv6, 1024.0, 2),
        ];
        for (row, (what, size, unit, digits)) in sizes.into_iter().enumerate().take(if state.is_some() { 3 } else { 1 })
        {
            add(&format!("mean {what}"), state.map(|state| state[2 * row]), known(size).mean / unit, digits);
            add(&format!("most {what}"), state.map(|state| state[2 * row + 1]), known(size).max / unit, digits);
        }
        add("mean stretch, first packets", None, trial.stretch(FIRST).mean, 3);
        add("worst stretch, first packets", worst, trial.stretch(FIRST).max, 2);
        add("mean stretch, later packets", None, trial.stretch(LATER).mean, 3);
        trials.push(trial);
    }
    let state =
        Chart::new(format!("State: {}", map.name), Axis::log("entries at a node"), Axis::linear("share of nodes"));
    findings.draw(format!("state-{}", map.slug()), state.with(trials.iter().map(Trial::state_series)));
    let stretch =
        Chart::new(format!("Stretch: {}", map.name), Axis::log("path stretch"), Axis::linear("share of pairs"));
    findings.draw(format!("stretch-{}", map.slug()), stretch.with(trials.iter().flat_map(Trial::stretch_series)));
    Ok(())
}

pub(super) fn large_graphs(plan: &Plan, findings: &mut Findings) -> Result<()> {
    let three = |worst: [Option<f64>; 3], state: Option<[[f64; 6]; 3]>| {
        [0, 1, 2].map(|at| ([Disco, Nddisco, S4][at], worst[at], state.map(|state| state[at])))
    };
    compare(plan, findings, &plan.preset("geo", plan.large)?, &three([None, None, Some(72.0)], None))?;
    compare(plan, findings, &plan.as_map, &three([None; 3], None))?;
    compare(plan, findings, &plan.router_map, &three([None; 3], Some(ROUTER_STATE)))?;
    compare(plan, findings, &plan.preset("twolevel", plan.large)?, &[(Disco, None, None), (S4, None, None)])?;

    let network = plan.router_map.network(Scheme::of(Nddisco), 0.0)?;
    for (encoding, name) in ["⌈log degree⌉ bits a hop", "the routers' labels"].into_iter().enumerate() {
        let mut sizes: Vec<f64> = network.address_bytes().map(|sizes| sizes[encoding]).collect();
        sizes.sort_unstable_by(f64::total_cmp);
        let all = known(Distribution::of(sizes.iter().copied()));
        let p95 = sizes[(sizes.len() * 95).div_ceil(100) - 1];
        for (what, paper, ours) in [("mean", 2.93, all.mean), ("95th percentile", 5.0, p95), ("most", 10.625, all.max)]
        {
            findings.add(
                format!("router map, address bytes with {name}: {what}"),
                (encoding == 0).then_some(paper),
                ours,
                2,
            );
        }
    }
    Ok(())
}

pub(super) fn small_graphs(plan: &Plan, findings: &mut Findings) -> Result<()> {
    for (family, worst) in [("gnm", [None; 3]), ("geo", [2.4, 30.0, 39.0].map(Some))] {
        let map = plan.preset(family, plan.small)?;
        compare(plan, findings, &map, &[(Disco, worst[0], None), (S4, worst[1], None), (Vrr, worst[2], None)])?;
        loads(findings, &map, &[PathVector, Disco, S4, Vrr])?;
    }
    Ok(())
}

/// Every node sends later packets to one random other. Returns each protocol's load on every link.
fn loads(findings: &mut Findings, map: &Map, protocols: &[Protocol]) -> Result<Vec<Vec<f64>>> {
    let (n, ends) = (map.graph.len(), disco_topology::permutation(&map.graph, map.seed));
    let links = (0..n).map(|node| map.graph.edges(node).len()).sum::<usize>() / 2;
    let mut all = Vec::new();
    for &protocol in protocols {
        let samples = probes(&map.network(Scheme::of(protocol), 0.0)?, &ends)?;
        let paths = samples.iter().filter_map(|sample| Some(&sample.later.as_ref()?.path[..]));
        let mut loads: Vec<f64> = congestion(paths).into_iter().map(|load| load as f64).collect();
        loads.resize(links, 0.0);
        let Distribution { p99, max, .. } = known(Distribution::of(loads.iter().copied()));
        findings.add(format!("{}, {}: paths on a link, 99th percentile", map.name, protocol.title()), None, p99, 0);
        findings.add(format!("{}, {}: paths on the busiest link", map.name, protocol.title()), None, max, 0);
        all.push(loads);
    }
    let series = protocols.iter().zip(&all).map(|(&protocol, loads)| Series::tail(protocol.title(), loads.clone()));
    let chart = Chart::new(
        format!("Congestion: {}", map.name),
        Axis::log("paths on a link"),
        Axis::log("share of links with as many"),
    );
    findings.draw(format!("congestion-{}", map.slug()), chart.with(series));
    Ok(all)
}

pub(super) fn as_congestion(plan: &Plan, findings: &mut Findings) -> Result<()> {
    let all = loads(findings, &plan.as_map, &[PathVector, Disco, S4])?;
    let busiest = all[0].iter().copied().fold(0.0, f64::max);
    let share = all[1].iter().filter(|load| **load > busiest).count() as f64 / all[1].len() as f64;
    findings.add(
        "AS map, Disco: % of links busier than any is under shortest paths".into(),
        Some(0.05),
        100.0 * share,
        3,
    );
    Ok(())
}

pub(super) fn heuristics(plan: &Plan, findings: &mut Findings) -> Result<()> {
    let [geo, gnm] = [plan.preset("geo", plan.large)?, plan.preset("gnm", plan.large)?];
    for (map, paper) in [&geo, &gnm, &plan.as_map, &plan.router_map].into_iter().zip(HEURISTICS) {
        let (mut network, ends) = (map.network(Scheme::of(Disco), 0.0)?, map.pairs(plan.pairs)?);
        for (&shortcuts, paper) in Shortcuts::value_variants().iter().zip(paper) {
            network.set_shortcuts(shortcuts);
            let mean = known(Distribution::of(stretches(&probes(&network, &ends)?, LATER))).mean;
            findings.add(format!("{}: {}", map.name, word(shortcuts)), Some(paper), mean, 3);
        }
    }
    Ok(())
}

pub(super) fn scaling(plan: &Plan, findings: &mut Findings) -> Result<()> {
    let maps =
        [16, 8, 4, 2, 1].map(|part| plan.preset("geo", plan.large / part)).into_iter().collect::<Result<Vec<_>>>()?;
    let (mut stretch, mut state) = (Vec::new(), Vec::new());
    for protocol in [Disco, Nddisco, S4] {
        let trials = maps.iter().map(|map| map.computed(protocol, plan.pairs / 5)).collect::<Result<Vec<_>>>()?;
        let curve = |value: &dyn Fn(&Trial) -> f64| {
            maps.iter().zip(&trials).map(|(map, trial)| (map.graph.len() as f64, value(trial))).collect::<Vec<_>>()
        };
        for (packet, name) in [(FIRST, "first"), (LATER, "later")] {
            stretch.push(Series::line(
                format!("{}, {name}", protocol.title()),
                curve(&|trial| trial.stretch(packet).mean),
            ));
        }
        let entries = curve(&|trial| trial.entries().mean);
        let (least, most) = (entries[0], entries[entries.len() - 1]);
        let exponent = (most.1 / least.1).ln() / (most.0 / least.0).ln();
        findings.add(format!("{}: mean entries grow as n to the power of", protocol.title()), None, exponent, 2);
        state.push(Series::line(protocol.title(), entries));
    }
    findings.draw(
        "scaling-stretch".into(),
        Chart::new("Stretch as n grows", Axis::log("nodes"), Axis::linear("mean path stretch")).with(stretch),
    );
    findings.draw(
        "scaling-state".into(),
        Chart::new("State as n grows", Axis::log("nodes"), Axis::log("mean entries")).with(state),
    );
    Ok(())
}
