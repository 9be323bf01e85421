//! The experiments on the control plane: messages, the overlay, and estimates of n.

use std::collections::BTreeSet;

use anyhow::Result;
use disco_page::chart::{Axis, Chart, Series};
use disco_results::{
    Distribution,
    scheme::{
        Protocol::{Disco, Disco3, Nddisco, PathVector, S4},
        Resolver, Scheme,
    },
};
use disco_router::inspect::Stage;
use rayon::prelude::*;

use super::{
    Findings, Plan,
    trial::{FIRST, LATER, Map, Trial, known, probes, stretches},
};

/// A node's mean announcements received, and datagrams sent.
fn traffic(trial: &Trial) -> [f64; 2] {
    let messages = trial.summary.messages.as_ref();
    [messages.and_then(|messages| messages.announcements), messages.and_then(|messages| messages.per_node)]
        .map(|count| known(count).mean)
}

fn percent_more(value: f64, than: f64) -> f64 {
    100.0 * (value / than - 1.0)
}

pub(super) fn messages(plan: &Plan, findings: &mut Findings) -> Result<()> {
    let maps =
        [8, 4, 2, 1].map(|part| plan.preset("gnm", plan.small / part)).into_iter().collect::<Result<Vec<_>>>()?;
    let schemes = [PathVector, S4, Nddisco, Disco]
        .map(Scheme::of)
        .into_iter()
        .chain([Scheme { fingers: 3, ..Scheme::of(Disco) }]);
    let simulate = |scheme| maps.iter().map(|map| map.simulated(scheme, plan.pairs)).collect::<Result<Vec<_>>>();
    let trials = schemes.collect::<Vec<_>>().into_par_iter().map(simulate).collect::<Result<Vec<_>>>()?;
    let (names, last) = (["path vector", "S4", "NDDisco", "Disco, 1 finger", "Disco, 3 fingers"], maps.len() - 1);
    let graph = &maps[last].name;

    for (kind, unit) in ["announcements", "datagrams"].into_iter().enumerate() {
        let curve = |trials: &Vec<Trial>| {
            maps.iter().zip(trials).map(|(map, trial)| (map.graph.len() as f64, traffic(trial)[kind])).collect()
        };
        let series = names.iter().zip(&trials).map(|(name, trials)| Series::line(*name, curve(trials)));
        let chart = Chart::new(
            format!("Control traffic on G(n,m): {unit}"),
            Axis::linear("nodes"),
            Axis::linear(format!("mean {unit} a node")).including(0.0),
        );
        findings.draw(format!("messages-{unit}"), chart.with(series));
        let counts: Vec<f64> = trials.iter().map(|trials| traffic(&trials[last])[kind]).collect();
        names
            .iter()
            .zip(&counts)
            .for_each(|(name, count)| findings.add(format!("{graph}, {name}: {unit} a node"), None, *count, 0));
        findings.add(
            format!("{graph}: % more {unit} with 3 fingers"),
            Some(3.3),
            percent_more(counts[4], counts[3]),
            1,
        );
    }
    for (at, paper) in [(3, [5.77, 24.0]), (4, [3.04, 16.0])] {
        let (summary, name) = (&trials[at][last].summary, names[at]);
        findings.add(
            format!("{graph}, {name}: mean overlay hops"),
            Some(paper[0]),
            known(summary.overlay_hops).mean,
            2,
        );
        findings.add(format!("{graph}, {name}: most overlay hops"), Some(paper[1]), known(summary.overlay_hops).max, 0);
        findings.add(
            format!("{graph}, {name}: virtual seconds to converge"),
            None,
            summary.seconds.virtual_converge.unwrap_or(f64::NAN),
            1,
        );
    }
    for (at, protocol, paper) in [(3, Disco, 0.9), (1, S4, 0.7)] {
        let computed = maps[last].computed(protocol, plan.pairs)?;
        for (packet, name, paper) in [(FIRST, "first", None), (LATER, "later", Some(paper))] {
            let gap = percent_more(computed.stretch(packet).mean, trials[at][last].stretch(packet).mean).abs();
            findings.add(
                format!("{graph}, {}: % between static and events, {name} packets", protocol.title()),
                paper,
                gap,
                2,
            );
        }
    }
    Ok(())
}

/// All pairs of five graphs, with the paper's own rule for the resolver.
pub(super) fn estimate_error(plan: &Plan, findings: &mut Findings) -> Result<()> {
    let (name, scheme) = (format!("gnm{}", plan.small), Scheme { resolver: Resolver::Longest, ..Scheme::of(Disco) });
    let mut exact = [0.0; 2];
    for (percent, paper_missing, paper_rise) in [(0, None, None), (40, Some(0.0), Some(0.6)), (60, Some(1.0), None)] {
        let (mut means, mut missing) = ([0.0; 2], 0);
        for run in 0..5 {
            let map = Map::preset(&name, plan.seed.wrapping_add(run))?;
            let samples = probes(&map.network(scheme, f64::from(percent) / 100.0)?, &map.pairs(usize::MAX)?)?;
            let fell_back = samples.iter().filter(|sample| {
                sample.first.iter().flat_map(|trip| &trip.turns).any(|(_, stage)| *stage == Stage::Database)
            });
            missing += fell_back.map(|sample| sample.pair.source).collect::<BTreeSet<_>>().len();
            for packet in [FIRST, LATER] {
                means[packet] += known(Distribution::of(stretches(&samples, packet))).mean / 5.0;
            }
        }
        findings.add(
            format!("{name}, {percent}% error: nodes that ever need the database, in 5 runs"),
            paper_missing,
            missing as f64,
            0,
        );
        // The paper does not say which packets its figures are for.
        for (packet, word) in [(FIRST, "first"), (LATER, "later")] {
            let paper = |figure: Option<f64>| figure.filter(|_| packet == FIRST);
            if percent == 0 {
                exact = means;
                findings.add(
                    format!("{name}, 0% error: mean stretch, {word} packets"),
                    paper(Some(1.253)),
                    means[packet],
                    3,
                );
            } else {
                findings.add(
                    format!("{name}, {percent}% error: % more stretch, {word} packets"),
                    paper(paper_rise),
                    percent_more(means[packet], exact[packet]),
                    2,
                );
            }
        }
    }
    Ok(())
}

pub(super) fn disco3(plan: &Plan, findings: &mut Findings) -> Result<()> {
    let small = ["geo", "gnm", "powerlaw"]
        .map(|family| plan.preset(family, plan.small))
        .into_iter()
        .collect::<Result<Vec<_>>>()?;
    let large = plan.preset("geo", plan.large)?;
    let as_map = Some(&plan.as_map).filter(|map| map.graph.len() <= disco_sim::static_engine::MAX_EXHAUSTIVE);
    for map in small.iter().chain([&large]).chain(as_map) {
        let network = map.network(Scheme::of(Disco3), 0.0)?;
        let [with, without] = [map.measured(&network, plan.pairs)?, map.computed(Disco, plan.pairs)?];
        for (part, what) in
            ["nodes that an announcement reaches", "links that an announcement crosses"].into_iter().enumerate()
        {
            let mean = known(Distribution::of(network.scopes().map(|scope| scope[part] as f64))).mean;
            findings.add(format!("{}: mean {what}", map.name), None, mean, 1);
        }
        let bytes = [&with, &without].map(|trial| known(trial.summary.state.bytes).mean);
        findings.add(
            format!("{}: % more bytes of state than Disco", map.name),
            None,
            percent_more(bytes[0], bytes[1]),
            2,
        );
        for trial in [&without, &with] {
            findings.add(
                format!("{}, {}: worst stretch, first packets", map.name, trial.title()),
                None,
                trial.stretch(FIRST).max,
                2,
            );
        }
    }
    let both = |map: &Map| {
        Ok([traffic(&map.simulated(Scheme::of(Disco3), plan.pairs)?), traffic(&map.simulated(Scheme::of(Disco), 1)?)])
    };
    for (map, [with, without]) in small.iter().zip(small.par_iter().map(both).collect::<Result<Vec<_>>>()?) {
        for (kind, unit) in ["announcements", "datagrams"].into_iter().enumerate() {
            findings.add(
                format!("{}: {unit} to converge, over Disco's", map.name),
                None,
                with[kind] / without[kind],
                2,
            );
        }
    }
    Ok(())
}
