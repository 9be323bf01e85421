//! The report's charts. In an overlay, a run has the same colour and dashes in all of them.

use std::collections::BTreeSet;

use super::{
    labels::Labelled,
    playback,
    read::{KINDS, Results},
    scenario, traffic,
    words::{capitalised, count},
};
use crate::chart::{Axis, Chart, Series};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Delivery,
    Healing,
    PingStretch,
    ControlTraffic,
    /// Of the flow at this position.
    RoundTrips(usize),
    TrafficOverTime,
    FlowRates,
    LinkLoads,
    Utilization,
    FirstStretch,
    LaterStretch,
    State,
    StateKinds,
    Messages,
    MessageKinds,
    Congestion,
    Measured,
}

/// Each has its section of the page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Playing,
    Traffic,
    Probes,
}

impl Kind {
    /// For runs with so many flows, in the order of the page.
    pub(super) fn all(flows: usize) -> impl Iterator<Item = Self> {
        let over_time = [Self::Delivery, Self::Healing, Self::PingStretch, Self::ControlTraffic];
        let of_traffic = [Self::TrafficOverTime, Self::FlowRates, Self::LinkLoads, Self::Utilization];
        let afterwards = [
            Self::FirstStretch,
            Self::LaterStretch,
            Self::State,
            Self::StateKinds,
            Self::Messages,
            Self::MessageKinds,
            Self::Congestion,
            Self::Measured,
        ];
        over_time.into_iter().chain((0..flows).map(Self::RoundTrips)).chain(of_traffic).chain(afterwards)
    }

    pub(super) fn subject(self) -> Subject {
        match self {
            Self::Delivery | Self::Healing | Self::PingStretch | Self::ControlTraffic | Self::RoundTrips(_) => {
                Subject::Playing
            }
            Self::TrafficOverTime | Self::FlowRates | Self::LinkLoads | Self::Utilization => Subject::Traffic,
            _ => Subject::Probes,
        }
    }

    pub(super) fn file(self) -> String {
        let stem = match self {
            Self::Delivery => "delivery",
            Self::Healing => "healing",
            Self::PingStretch => "stretch-over-time",
            Self::ControlTraffic => "control-over-time",
            Self::RoundTrips(flow) => &format!("round-trip-{}", flow + 1),
            Self::TrafficOverTime => "traffic-over-time",
            Self::FlowRates => "flow-rates",
            Self::LinkLoads => "link-loads",
            Self::Utilization => "utilization",
            Self::FirstStretch => "stretch-first",
            Self::LaterStretch => "stretch-later",
            Self::State => "state",
            Self::StateKinds => "state-by-kind",
            Self::Messages => "messages",
            Self::MessageKinds => "messages-by-kind",
            Self::Congestion => "congestion",
            Self::Measured => "measured-stretch",
        };
        format!("{stem}.svg")
    }
}

pub(super) struct Figure {
    pub kind: Kind,
    pub svg: String,
    pub caption: String,
}

type Drawn = (Chart, String);

/// A chart for which no run has data is left out.
pub(super) fn draw(runs: &[Labelled]) -> Vec<Figure> {
    let flows = playback::flows(runs);
    let figure = |kind| {
        let (chart, caption) = match kind {
            Kind::Delivery => scenario::delivery(runs),
            Kind::Healing => scenario::healing(runs),
            Kind::PingStretch => playback::stretch(runs),
            Kind::ControlTraffic => playback::control(runs),
            Kind::RoundTrips(flow) => playback::round_trips(runs, flows[flow]),
            Kind::TrafficOverTime => traffic::over_time(runs),
            Kind::FlowRates => traffic::flow_rates(runs),
            Kind::LinkLoads => traffic::link_loads(runs),
            Kind::Utilization => traffic::utilization(runs),
            Kind::FirstStretch => stretch(runs, 0),
            Kind::LaterStretch => stretch(runs, 1),
            Kind::State => state(runs),
            Kind::StateKinds => state_by_kind(runs),
            Kind::Messages => messages(runs),
            Kind::MessageKinds => messages_by_kind(runs),
            Kind::Congestion => congestion(runs),
            Kind::Measured => measured(runs),
        };
        (!chart.is_empty()).then(|| Figure { kind, svg: chart.svg(), caption })
    };
    Kind::all(flows.len()).filter_map(figure).collect()
}

/// A series for each run that has the data.
pub(super) fn each(runs: &[Labelled], series: impl Fn(&str, &Results) -> Option<Series>) -> Vec<Series> {
    runs.iter().enumerate().filter_map(|(style, run)| Some(series(&run.label, run.results)?.style(style))).collect()
}

pub(super) fn share_of(things: &str) -> Axis {
    Axis::linear(format!("Cumulative share of {things}")).including(0.0).including(1.0)
}

/// From `least` upwards. It is logarithmic if a few large values would crowd out the rest, and none is 0.
fn axis_for<'a>(label: &str, least: f64, values: impl Iterator<Item = &'a f64>) -> Axis {
    let [low, high] = values.fold([f64::MAX, 0.0], |[low, high], value| [value.min(low), value.max(high)]);
    if low > 0.0 && high > 20.0 * low { Axis::log(format!("{label} (log scale)")) } else { Axis::linear(label) }
        .including(least)
}

fn stretch(runs: &[Labelled], packet: usize) -> Drawn {
    let mut series = each(runs, |label, run| Some(Series::cdf(label, run.pairs.stretch[packet].clone())));
    let mut caption = format!(
        "The latency of the path that a {} took, over the shortest path's. Undelivered ones are not counted.",
        ["flow's first packet", "packet after the greetings"][packet]
    );
    if let [run] = runs
        && let timed @ [_, ..] = &run.results.pairs.timed[packet][..]
    {
        let by_path = Series::cdf("By path", run.results.pairs.stretch[packet].clone());
        series = vec![by_path, Series::cdf("Measured", timed.iter().map(|(_, measured)| *measured).collect())];
        caption += " Measured stretch takes the packet's one-way time instead.";
    }
    let by_time = runs.iter().any(|run| !run.results.summary.has_tables());
    if by_time {
        series = each(runs, |label, run| Some(Series::cdf(label, run.pairs.measured[packet].clone())));
        caption =
            "The one-way time of each packet, over the shortest path's latency. Undelivered ones are not counted."
                .into();
    }
    if runs.iter().any(|run| run.results.summary.half_round_trips) {
        caption += " Where a link's directions differ, half of each round trip stands for the time one way.";
    }
    let bound = |run: &Labelled| run.results.summary.bounds()[packet];
    let mark = |limit: f64| {
        let promised: Vec<&str> = runs.iter().filter(|run| bound(run) == Some(limit)).map(|run| &*run.label).collect();
        let whose = if promised.len() == runs.len() { String::new() } else { format!(": {}", promised.join("; ")) };
        (limit, format!("bound of {limit}{whose}"))
    };
    let values = runs
        .iter()
        .flat_map(|run| if by_time { &run.results.pairs.measured[packet] } else { &run.results.pairs.stretch[packet] });
    let x = axis_for(if by_time { "Measured stretch" } else { "Stretch" }, 1.0, values);
    let title = ["Stretch of first packets", "Stretch of later packets"][packet];
    (Chart::new(title, x, share_of("pairs")).with(series).marks(runs.iter().filter_map(bound).map(mark)), caption)
}

fn measured(runs: &[Labelled]) -> Drawn {
    let series = match runs {
        [run] => {
            let [first, later] = run.results.pairs.timed.clone();
            vec![Series::scatter("First packets", first), Series::scatter("Later packets", later)]
        }
        _ => each(runs, |label, run| Some(Series::scatter(label, run.pairs.timed.concat()))),
    };
    let most =
        runs.iter().flat_map(|run| run.results.pairs.timed.iter().flatten()).map(|(path, _)| *path).reduce(f64::max);
    let equal = most.map(|most| Series::guide("Equal", vec![(1.0, 1.0), (most, most)]));
    let chart =
        Chart::new("Measured against path stretch", Axis::linear("Path stretch"), Axis::linear("Measured stretch"));
    let caption = "A mark for each timed packet. Its height above the line is delay beyond its path's latency.";
    (chart.with(series).with(equal), caption.into())
}

fn over_nodes(runs: &[Labelled], title: &str, label: &str, values: fn(&Results) -> &[f64]) -> Chart {
    let x = axis_for(label, 0.0, runs.iter().flat_map(|run| values(run.results)));
    Chart::new(title, x, share_of("nodes"))
        .with(each(runs, |label, run| Some(Series::cdf(label, values(run).to_vec()))))
}

fn state(runs: &[Labelled]) -> Drawn {
    let mut caption = String::from("The routes, addresses and label mappings that a node keeps for forwarding.");
    for Labelled { label, results } in runs {
        let (rows, nodes) = (results.nodes.entries.len(), results.summary.topology.nodes);
        if (1..nodes).contains(&rows) {
            caption += &format!(" {label}: counted at {} of {} nodes.", count(rows), count(nodes));
        }
    }
    (over_nodes(runs, "State", "Entries at a node", |run| &run.nodes.entries), caption)
}

fn state_by_kind(runs: &[Labelled]) -> Drawn {
    let is_held = |kind: &usize| runs.iter().any(|run| run.results.nodes.most[*kind] > 0.0);
    let kinds: Vec<usize> = (0..KINDS.len()).filter(is_held).collect();
    let means = |label: &str, run: &Results| {
        Series::bars(label, kinds.iter().map(|&kind| run.nodes.totals[kind] / run.nodes.entries.len() as f64))
    };
    let (series, y) = match runs {
        [Labelled { results, .. }] => {
            let most = Series::bars("Most at one node", kinds.iter().map(|&kind| results.nodes.most[kind]));
            (vec![means("Mean", results), most], "Entries at a node")
        }
        _ => (each(runs, |label, run| Some(means(label, run))), "Mean entries at a node"),
    };
    let x = Axis::categories("", kinds.iter().map(|&kind| capitalised(KINDS[kind])));
    let caption = "Each entry counts once: a route to a landmark inside the vicinity is a landmark route.";
    (Chart::new("State by kind", x, Axis::linear(y)).with(series), caption.into())
}

fn messages(runs: &[Labelled]) -> Drawn {
    // The static engine sends none, and fills the column with zeros.
    let chart = over_nodes(runs, "Control messages", "Messages sent by a node", |run| {
        if run.summary.messages.is_some() { &run.nodes.messages } else { &[] }
    });
    (
        chart,
        "The control datagrams that a node put on links until the network first converged, forwarded ones too.".into(),
    )
}

fn messages_by_kind(runs: &[Labelled]) -> Drawn {
    let sent = runs.iter().flat_map(|run| &run.results.summary.messages).flat_map(|messages| &messages.by_kind);
    let kinds: BTreeSet<&String> = sent.filter(|(_, volume)| volume.messages > 0).map(|(kind, _)| kind).collect();
    let series = each(runs, |label, run| {
        let messages = run.summary.messages.as_ref()?;
        let total = |kind: &String| messages.by_kind.get(kind).map_or(0.0, |volume| volume.messages as f64);
        let nodes = kinds.iter().map(|kind| total(kind)).sum::<f64>() / messages.per_node?.mean;
        Some(Series::bars(label, kinds.iter().map(|kind| total(kind) / nodes)))
    });
    let x = Axis::categories("", kinds.iter().map(|kind| capitalised(kind)));
    let chart = Chart::new("Control messages by kind", x, Axis::linear("Mean messages sent by a node")).with(series);
    (chart, "The same datagrams, by what they were for. One datagram can carry many announcements.".into())
}

fn congestion(runs: &[Labelled]) -> Drawn {
    let mut series = each(runs, |label, run| Some(Series::tail(label, run.pairs.load.clone())));
    let mut caption = String::from("How many of the probed later packets, one a pair, crossed each link.");
    let sorted = |run: &Labelled| {
        let mut load = run.results.pairs.shortest_load.clone();
        load.sort_unstable_by(f64::total_cmp);
        load
    };
    let shortest: Vec<Vec<f64>> = runs.iter().map(sorted).collect();
    match shortest.first() {
        Some(load) if !load.is_empty() && shortest.iter().all(|other| other == load) => {
            series.push(Series::tail("Shortest paths", load.clone()).style(runs.len()));
            caption += " Shortest paths are for the same pairs. The busiest link is at the right end of a curve.";
        }
        _ if shortest.iter().any(Vec::is_empty) => caption += " Shortest paths are not worked out at this size.",
        _ => caption += " The runs differ in their graphs or pairs, so shortest paths are on each run's own page.",
    }
    let x = Axis::linear("Packets on a link").including(0.0).including(5.0);
    (Chart::new("Congestion", x, Axis::log("Share of links with at least that many")).with(series), caption)
}
