//! Judging whether the host, and not the network, set a rate.
//!
//! A busy host alone proves nothing: a link that is full has set its flows' rates however hard the host worked. So the
//! host is blamed for what it plainly did, and for a flow that fell short while it was pressed and no link was full.

use super::plan::round_down;
use crate::host::Strain;

/// A link with this utilization explains why a flow got no more.
const FULL: f64 = 0.9;
/// The share of the packets that the host may send late or drop, or that a UDP flow may lose, without remark.
const TOLERANCE: f64 = 0.01;
/// A machine is pressed if a thread is busy for this share of a second, or if it waits for a core, or a hypervisor takes
/// the cores, for the next.
const NEVER_IDLE: f64 = 0.9;
const KEPT_WAITING: f64 = 0.15;
/// That must hold for a fifth of the seconds, or for so many.
const PRESSED_SECONDS: usize = 3;

pub(super) struct Evidence<'a> {
    /// Of those that ran, and whose ends a path joined.
    pub flows: Vec<FlowEvidence>,
    /// Of all UDP flows: the datagrams that were due, and those that left in time.
    pub due: u64,
    pub punctual: u64,
    /// All that the sources sent, and those that the lab dropped without being told to.
    pub packets: u64,
    pub host_drops: u64,
    /// For each second, that of each machine.
    pub strains: &'a [Vec<Strain>],
}

pub(super) struct FlowEvidence {
    /// Of UDP: the rate that arrived, over the one that was sent.
    pub arrived_share: Option<f64>,
    /// The highest utilization on its shortest path.
    pub fullest: Option<f64>,
    /// Whether a link there has a rate, or loses frames.
    pub meets_a_limit: bool,
}

impl FlowEvidence {
    /// Only the host can hold such a flow back.
    fn is_unbounded(&self) -> bool {
        self.arrived_share.is_none() && !self.meets_a_limit
    }

    /// About what share it got of what it should have, if it fell short and no full link explains that.
    fn unexplained_share(&self) -> Option<f64> {
        let is_explained = self.fullest.is_some_and(|utilization| utilization >= FULL);
        match self.arrived_share {
            _ if is_explained || self.is_unbounded() => None,
            Some(share) => (share < 1.0 - TOLERANCE).then_some(share),
            None => Some(self.fullest.unwrap_or(1.0)),
        }
    }
}

impl Evidence<'_> {
    /// A clause for each way in which the host set a rate, and a scale at which it should not.
    pub(super) fn verdict(&self, scale: f64) -> (Vec<String>, Option<f64>) {
        let shares = Vec::from_iter(self.flows.iter().filter_map(FlowEvidence::unexplained_share));
        let punctual_share = if self.due == 0 { 1.0 } else { self.punctual as f64 / self.due as f64 };
        let mut limits = Vec::new();
        if punctual_share < 1.0 - TOLERANCE {
            limits.push(format!("it sent {:.0}% of the datagrams late or not at all", 100.0 * (1.0 - punctual_share)));
        }
        let has_dropped_much = self.host_drops as f64 > TOLERANCE * self.packets as f64;
        if has_dropped_much || (self.host_drops > 0 && !shares.is_empty()) {
            limits.push(format!("it dropped {} packets that the links would have carried", self.host_drops));
        }
        if let Some(pressure) = self.pressure().filter(|_| !shares.is_empty()) {
            limits.push(format!(
                "{pressure}, while {} of the flows fell short with no full link on their way",
                shares.len()
            ));
        }

        let mean_share = if shares.is_empty() { 1.0 } else { shares.iter().sum::<f64>() / shares.len() as f64 };
        let unbounded = self.flows.iter().filter(|flow| flow.is_unbounded()).count();
        if unbounded > 0 {
            // Such flows take the host at any scale.
            limits.push(format!("{unbounded} of the TCP flows met no link with a rate, which --default-rate mends"));
            return (limits, None);
        }
        let suggested = (!limits.is_empty()).then(|| round_down(scale * (0.5 * punctual_share * mean_share).max(1e-6)));
        (limits, suggested)
    }

    /// A clause on how the host was pressed, if it was for long enough.
    fn pressure(&self) -> Option<String> {
        let pressed = Vec::from_iter(self.strains.iter().filter_map(|machines| machines.iter().find_map(pressure_of)));
        let is_lasting = pressed.len() >= PRESSED_SECONDS || 5 * pressed.len() >= self.strains.len();
        pressed.get(pressed.len() / 2).filter(|_| is_lasting).cloned()
    }
}

fn pressure_of(Strain { busiest, waiting, stolen }: &Strain) -> Option<String> {
    match busiest {
        _ if *stolen >= KEPT_WAITING => Some(format!("the hypervisor took {:.0}% of the cores' time", 100.0 * stolen)),
        _ if *waiting >= KEPT_WAITING => {
            Some(format!("a thread of the lab waited for a core {:.0}% of the time", 100.0 * waiting.min(1.0)))
        }
        Some((busy, thread)) => (*busy >= NEVER_IDLE).then(|| format!("{thread} was never idle")),
        None => Some("its kernel does not tell how busy it was".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tcp(fullest: Option<f64>) -> FlowEvidence {
        FlowEvidence { arrived_share: None, fullest, meets_a_limit: fullest.is_some() }
    }

    /// Ten seconds, in so many of which a router was never idle.
    fn verdict(flow: FlowEvidence, pressed: usize, change: impl Fn(&mut Evidence)) -> (String, Option<f64>) {
        let busy = |second| if second < pressed { 0.95 } else { 0.5 };
        let strains = Vec::from_iter(
            (0..10)
                .map(|second| vec![Strain { busiest: Some((busy(second), "a router".into())), ..Strain::default() }]),
        );
        let mut evidence =
            Evidence { flows: vec![flow], due: 0, punctual: 0, packets: 1000, host_drops: 0, strains: &strains };
        change(&mut evidence);
        let (limits, suggested) = evidence.verdict(0.1);
        (limits.join("; "), suggested)
    }

    #[test]
    fn a_pressed_host_is_blamed_only_where_no_link_was_full() {
        assert_eq!(verdict(tcp(Some(0.97)), 10, |evidence| evidence.host_drops = 5), (String::new(), None));
        assert_eq!(verdict(tcp(Some(0.35)), 1, |_| ()), (String::new(), None));
        let (limits, suggested) = verdict(tcp(Some(0.35)), 2, |_| ());
        assert!(limits.starts_with("a router was never idle, while 1 of the flows"), "{limits}");
        assert_eq!(suggested, Some(0.01));
        let udp = |share| FlowEvidence { arrived_share: Some(share), fullest: None, meets_a_limit: false };
        assert_eq!([1.0, 0.8].map(|share| verdict(udp(share), 10, |_| ()).1), [None, Some(0.02)]);
    }

    #[test]
    fn what_the_host_plainly_did_counts_even_beside_a_full_link() {
        let late = verdict(tcp(Some(1.0)), 0, |evidence| (evidence.due, evidence.punctual) = (100, 20));
        assert_eq!(late, ("it sent 80% of the datagrams late or not at all".into(), Some(0.01)));
        assert!(verdict(tcp(Some(1.0)), 0, |evidence| evidence.host_drops = 11).0.contains("dropped 11 packets"));
        let (limits, suggested) = verdict(tcp(None), 0, |evidence| evidence.host_drops = 11);
        assert!(limits.contains("met no link with a rate") && suggested.is_none(), "{limits}");
    }
}
