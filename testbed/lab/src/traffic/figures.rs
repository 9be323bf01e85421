//! Working the figures of flows and links out from their tallies and counters.

use std::{collections::BTreeMap, time::Duration};

use disco_results::traffic::{Carried, Datagrams, LinkLoad, Traffic};
use disco_topology::{Flow, LinkStatus, World};

use super::{
    limits::{Evidence, FlowEvidence},
    plan::{Path, Plan},
};
use crate::{
    host::{
        FlowReport, LinkCounter, Strain,
        flows::{Received, Sent},
    },
    layout::End,
};

pub(super) struct Observed {
    /// How long the traffic ran, and the slightly longer time between the two readings of the links' counters.
    pub length: Duration,
    pub counted: Duration,
    pub links: BTreeMap<End, LinkCounter>,
    /// The bits that each end with a rate could have sent in that time.
    pub capacities: BTreeMap<End, f64>,
    /// For each second, that of each machine.
    pub strains: Vec<Vec<Strain>>,
    pub reports: Vec<FlowReport>,
    pub unasked_drops: u64,
}

fn mbit(bytes: u64, time: Duration) -> f64 {
    8.0 * bytes as f64 / 1e6 / time.as_secs_f64()
}

/// One flow, with what its two ends have seen.
struct Tallied<'a> {
    flow: &'a Flow,
    /// As planned. A TCP flow has none.
    datagrams: Option<Datagrams>,
    planned_length: Duration,
    /// How long it ran.
    length: Duration,
    sent: Sent,
    received: Received,
}

impl Tallied<'_> {
    /// The datagrams that were due while it ran.
    fn due(&self) -> u64 {
        let share = self.length.div_duration_f64(self.planned_length);
        self.datagrams.map_or(0, |datagrams| (datagrams.count as f64 * share) as u64).max(self.sent.datagrams)
    }

    /// Its datagrams, or its segments with their repeats, and how many of those were lost.
    fn packets(&self) -> [u64; 2] {
        match self.datagrams {
            Some(Datagrams { bytes, .. }) => {
                [self.sent.datagrams, self.sent.datagrams.saturating_sub(self.received.bytes / bytes as u64)]
            }
            None => {
                let arrived = self.received.bytes.checked_div(self.sent.segment_bytes.into()).unwrap_or(0);
                [arrived + self.sent.retransmits, self.sent.retransmits]
            }
        }
    }

    /// A queue lets the last packets arrive after the flow has ended. They count, and so does the time that they took.
    fn mbit(&self) -> f64 {
        let arrivals = self.received.span.map_or(Duration::ZERO, |[first, last]| last - first);
        if self.received.bytes == 0 { 0.0 } else { mbit(self.received.bytes, self.length.max(arrivals)) }
    }

    fn carried(&self, traffic_length: Duration) -> Carried {
        let ([packets, lost], (round_trips, timed)) = (self.packets(), self.sent.round_trips);
        let mut carried = Carried::between(self.flow.ends, self.flow.rate_mbit, self.length);
        carried.mbit = (!self.length.is_zero()).then(|| self.mbit());
        carried.loss_percent = (packets > 0).then(|| 100.0 * lost as f64 / packets as f64);
        carried.retransmits = self.datagrams.is_none().then_some(self.sent.retransmits);
        carried.rtt_ms = round_trips.checked_div(timed).map(|mean| 1e3 * mean.as_secs_f64());
        let seconds = self.flow.start.as_secs()..(self.flow.start + self.length).as_secs_f64().ceil() as u64;
        // A sliver of a second at the end would show only chance.
        let lengths = seconds.map(|second| (second, traffic_length.saturating_sub(Duration::from_secs(second))));
        for (second, left) in lengths.filter(|(second, left)| *second == 0 || *left >= Duration::from_millis(500)) {
            let bytes = self.received.by_second.get(second as usize).copied().unwrap_or(0);
            let last_arrival =
                self.received.span.map_or(Duration::ZERO, |[_, last]| last.saturating_sub(Duration::from_secs(second)));
            carried.by_second.push((second as u32, mbit(bytes, left.max(last_arrival).min(Duration::from_secs(1)))));
        }
        carried
    }
}

impl Observed {
    pub(super) fn into_traffic(mut self, load: &str, plan: &Plan, world: &World) -> Traffic {
        let flows = self.take_tallies(plan);
        let mut traffic = Traffic::default();
        traffic.load = load.into();
        traffic.seconds = self.length.as_secs_f64();
        traffic.scale = plan.scale;
        traffic.flows = flows.iter().map(|flow| flow.carried(self.length)).collect();
        traffic.links = self.links.iter().filter_map(|(end, counter)| self.load_of(*end, *counter, world)).collect();
        traffic.congestion_control = flows.iter().find_map(|flow| flow.sent.congestion_control.clone());
        (traffic.host_limits, traffic.suggested_scale) = self.evidence(&flows, plan, world).verdict(plan.scale);
        traffic
    }

    fn take_tallies<'a>(&mut self, plan: &'a Plan) -> Vec<Tallied<'a>> {
        let untallied = |flow: &'a Flow| {
            let (planned_length, (sent, received)) = (flow.length_within(plan.length), Default::default());
            let datagrams = plan.datagrams(flow);
            Tallied { flow, datagrams, planned_length, length: flow.length_within(self.length), sent, received }
        };
        let mut flows = Vec::from_iter(plan.flows.iter().map(untallied));
        for report in &mut self.reports {
            report.sent.drain(..).for_each(|(number, sent)| flows[number].sent = sent);
            report.received.drain(..).for_each(|(number, received)| flows[number].received = received);
        }
        flows
    }

    /// `None` for a link that had been removed, and carried nothing.
    fn load_of(&self, end: End, LinkCounter { bytes, dropped }: LinkCounter, world: &World) -> Option<LinkLoad> {
        let ends = world.topology().links.get(end.link())?.ends;
        let load = LinkLoad::new(
            [ends[end.side()], ends[1 - end.side()]],
            self.mbit_on(end, bytes),
            self.rate_of(end),
            Some(dropped),
        );
        (bytes > 0 || world.link_status(end.link()) != LinkStatus::Removed).then_some(load)
    }

    /// The mean, in Mbit/s.
    fn rate_of(&self, end: End) -> Option<f64> {
        self.capacities.get(&end).map(|bits| bits / 1e6 / self.counted.as_secs_f64())
    }

    /// The counters are read a moment after the flows have ended. A full link has emptied its queue meanwhile, so that
    /// moment counts, as far as the link needed it. For any other link it would be idle time.
    fn mbit_on(&self, end: End, bytes: u64) -> f64 {
        let at_most_its_rate = mbit(bytes, self.length).min(self.rate_of(end).unwrap_or(f64::INFINITY));
        at_most_its_rate.max(mbit(bytes, self.counted))
    }

    fn evidence(&self, flows: &[Tallied], plan: &Plan, world: &World) -> Evidence<'_> {
        let utilization = |end: &End| Some(self.mbit_on(*end, self.links.get(end)?.bytes) / self.rate_of(*end)?);
        let has_dropped = |end: &End| self.links.get(end).is_some_and(|counter| counter.dropped > 0);
        let is_shaped = |end: &End| has_dropped(end) || world.duplex(end.link()).0[end.side()].rate.is_some();
        let of_flow = |(flow, path): (&Tallied, &Option<Path>)| {
            let ends =
                &path.as_ref().filter(|path| !flow.length.is_zero() && (path.is_up || flow.received.bytes > 0))?.ends;
            let sent_mbit = |datagrams: Datagrams| mbit(flow.sent.datagrams * datagrams.bytes as u64, flow.length);
            Some(FlowEvidence {
                arrived_share: flow.datagrams.map(|datagrams| (flow.mbit() / sent_mbit(datagrams)).min(1.0)),
                fullest: ends.iter().filter_map(utilization).reduce(f64::max),
                meets_a_limit: ends.iter().any(is_shaped),
            })
        };
        Evidence {
            flows: flows.iter().zip(&plan.paths).filter_map(of_flow).collect(),
            due: flows.iter().map(Tallied::due).sum(),
            punctual: flows.iter().map(|flow| flow.sent.punctual).sum(),
            packets: flows.iter().map(|flow| flow.packets()[0]).sum(),
            host_drops: self.unasked_drops + self.reports.iter().map(|report| report.overflows).sum::<u64>(),
            strains: &self.strains,
        }
    }
}
