//! The key `traffic` of `summary.json`.

use std::fmt::{self, Formatter};

use serde::{Deserialize, Serialize};

use crate::{distribution::Distribution, traffic::Traffic};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrafficSummary {
    pub load: String,
    pub seconds: f64,
    pub scale: f64,
    pub flows: usize,
    /// Those of which nothing arrived.
    pub starved_flows: usize,
    /// Those that were due after a play had ended. No other figure counts them.
    pub unstarted_flows: usize,
    /// Of the flows. A simulator knows these only if no link is overloaded or loses frames.
    pub mbit: Option<Distribution>,
    /// What they delivered together, over the whole time. It is less than their sum if some ran for a part of it.
    pub total_mbit: Option<f64>,
    /// Jain's index of their rates.
    pub fairness: Option<f64>,
    /// Each link has two.
    pub directions: usize,
    /// Of each of those.
    pub link_mbit: Option<Distribution>,
    /// Of those that have a rate.
    pub utilization: Option<Distribution>,
    /// The frames that the links' queues and losses took.
    pub dropped: Option<u64>,
    pub host_limited: bool,
    pub host_limits: Vec<String>,
    pub suggested_scale: Option<f64>,
    pub congestion_control: Option<String>,
}

/// 1 if all are equal, and 1/n if one of n has everything. `None` if all are 0.
fn jains_index(values: &[f64]) -> Option<f64> {
    let (sum, squares) = (values.iter().sum::<f64>(), values.iter().map(|value| value * value).sum::<f64>());
    (squares > 0.0).then(|| (sum * sum / (values.len() as f64 * squares)).min(1.0))
}

impl TrafficSummary {
    pub fn of(traffic: &Traffic) -> Self {
        let started = Vec::from_iter(traffic.flows.iter().filter(|flow| flow.seconds > 0.0));
        // The flows whose rates are unknown are no random sample, so the others would mislead.
        let rates: Vec<f64> = started.iter().map(|flow| flow.mbit).collect::<Option<_>>().unwrap_or_default();
        let megabits: Option<f64> = started.iter().map(|flow| Some(flow.mbit? * flow.seconds)).sum();
        Self {
            load: traffic.load.clone(),
            seconds: traffic.seconds,
            scale: traffic.scale,
            flows: traffic.flows.len(),
            starved_flows: traffic.flows.iter().filter(|flow| flow.mbit == Some(0.0)).count(),
            unstarted_flows: traffic.flows.len() - started.len(),
            mbit: Distribution::of(rates.iter().copied()),
            total_mbit: megabits.filter(|_| traffic.seconds > 0.0).map(|megabits| megabits / traffic.seconds),
            fairness: jains_index(&rates),
            directions: traffic.links.len(),
            link_mbit: Distribution::of(traffic.links.iter().map(|link| link.mbit)),
            utilization: Distribution::of(traffic.links.iter().filter_map(|link| link.utilization)),
            dropped: traffic.links.iter().map(|link| link.dropped).sum(),
            host_limited: !traffic.host_limits.is_empty(),
            host_limits: traffic.host_limits.clone(),
            suggested_scale: traffic.suggested_scale,
            congestion_control: traffic.congestion_control.clone(),
        }
    }

    /// A sentence on how the host set rates and what to do about it, if it did.
    pub fn host_warning(&self) -> Option<String> {
        let advice = self.suggested_scale.map_or(String::new(), |scale| format!(". Try --traffic-scale {scale}"));
        let limits = self.host_limits.join("; ");
        self.host_limited.then(|| format!("the host, and not the network, set some rates: {limits}{advice}"))
    }

    /// Enough decimals to show four digits of a rate.
    pub fn decimals(mbit: f64) -> usize {
        (3.0 - mbit.log10().floor()).clamp(1.0, 6.0) as usize
    }

    pub(crate) fn write_lines(&self, f: &mut Formatter) -> fmt::Result {
        let plural = if self.flows == 1 { "" } else { "s" };
        write!(f, "\ntraffic   {} flow{plural} for {:.1} s", self.flows, self.seconds)?;
        if self.scale != 1.0 {
            write!(f, ", with demands and capacities times {}", self.scale)?;
        }
        if let Some(control) = &self.congestion_control {
            write!(f, "; TCP used {control}")?;
        }
        match (self.total_mbit, self.fairness) {
            (Some(total), Some(fairness)) => {
                let decimals = Self::decimals(total);
                write!(f, "\ncarried   {total:.decimals$} Mbit/s in all, with a fairness of {fairness:.3}")?
            }
            (Some(_), None) => write!(f, "\ncarried   nothing")?,
            (None, _) => {
                write!(f, "\ncarried   unknown, since links are overloaded or lose frames; a lab measures it")?
            }
        }
        if self.starved_flows > 0 {
            write!(f, "; NOTHING of {} of the flows", self.starved_flows)?;
        }
        if self.unstarted_flows > 0 {
            write!(f, "; {} of the flows NEVER STARTED, since the play ended first", self.unstarted_flows)?;
        }
        let Some(dropped) = self.dropped else { return Ok(()) };
        write!(f, "\nlinks     their queues and losses took {dropped} frames")?;
        match self.host_limited {
            true => write!(f, "\nrates     HOST-LIMITED: {}", self.host_limits.join("; ")),
            false => write!(f, "\nrates     set by the network; the host kept up"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::traffic::Carried;

    #[test]
    fn a_flow_counts_towards_the_total_only_while_it_runs() {
        let flow = |mbit, seconds| Carried { mbit, seconds, ..Carried::default() };
        let total = |flows| TrafficSummary::of(&Traffic { seconds: 10.0, flows, ..Traffic::default() }).total_mbit;
        assert_eq!(total(vec![flow(Some(8.0), 10.0), flow(Some(5.0), 3.0), flow(None, 0.0)]), Some(9.5));
        assert_eq!(total(vec![flow(Some(8.0), 10.0), flow(None, 3.0)]), None);
    }

    #[test]
    fn fairness_is_jains_index() {
        assert_eq!(jains_index(&[3.0; 5]), Some(1.0));
        assert_eq!(jains_index(&[8.0, 0.0, 0.0, 0.0]), Some(0.25));
        assert_eq!(jains_index(&[1.0, 3.0]), Some(0.8));
        assert_eq!(jains_index(&[0.0]), None);
    }
}
