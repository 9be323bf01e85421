//! What a link does to the frames that cross it.

use std::time::Duration;

use disco_router::Cost;
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use super::{latency_from_ms, milliseconds};

/// A link with a rate queues this much traffic, and drops the rest.
pub const QUEUE: Duration = Duration::from_millis(100);

/// netem would silently lower more than 2,147 ms to that.
const MAX_JITTER_MS: f64 = 2000.0;

const MAX_RATE_MBIT: f64 = 1e6;

/// One direction of a link.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub latency: Cost,
    /// Each frame's delay varies uniformly by up to this much either way, as with netem.
    pub jitter: Cost,
    /// A probability.
    pub loss: f64,
    /// Bits a second.
    pub rate: Option<u64>,
}

impl Shape {
    pub fn delay(latency: Cost) -> Self {
        Self { latency, ..Self::default() }
    }

    /// What the link counts as in routing and in stretch: its latency, and at least a microsecond.
    pub fn cost(&self) -> Cost {
        self.latency.max(Cost(1))
    }

    /// Whether it loses every frame.
    pub fn is_silent(&self) -> bool {
        self.loss >= 1.0
    }

    /// Whether a plain veth pair will do.
    pub fn is_bare(&self) -> bool {
        *self == Self::default()
    }

    /// Whether it has no loss, jitter or rate, which give each frame a fate of its own.
    pub fn treats_frames_alike(&self) -> bool {
        *self == Self::delay(self.latency)
    }

    pub fn shortest_delay(&self) -> Duration {
        Duration::from_micros(self.latency.0.saturating_sub(self.jitter.0))
    }

    /// Whether frames arrive in the order in which they were sent, also while the shape is being changed.
    pub fn keeps_order(&self) -> bool {
        self.jitter.0 == 0 || self.rate.is_some()
    }

    /// When a frame sent at `now` arrives, if it does. `busy_until` is the state of this direction of the link, and
    /// must outlast a change of its shape.
    pub fn pass(&self, now: Duration, bytes: usize, busy_until: &mut Duration, rng: &mut Rng) -> Option<Duration> {
        if self.loss > 0.0 && rng.f64() < self.loss {
            return None;
        }
        let jitter = if self.jitter.0 > 0 { rng.u64(..=2 * self.jitter.0) } else { 0 };
        let due = now + Duration::from_micros((self.latency.0 + jitter).saturating_sub(self.jitter.0));
        if !self.keeps_order() {
            return Some(due);
        }
        let is_full = *busy_until > now + Duration::from_micros(self.latency.0 + self.jitter.0) + QUEUE;
        let sending = match self.rate {
            Some(_) if is_full => return None,
            Some(rate) => Duration::from_secs_f64(8.0 * bytes as f64 / rate as f64),
            None => Duration::ZERO,
        };
        // As with netem, a frame waits for the one before it.
        *busy_until = due.max(*busy_until) + sending;
        Some(*busy_until)
    }
}

/// What a user changes of a shape. The rest stays.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Reshape {
    pub latency_ms: Option<f64>,
    pub jitter_ms: Option<f64>,
    pub loss_percent: Option<f64>,
    /// 0 removes the limit.
    pub rate_mbit: Option<f64>,
}

impl Reshape {
    /// The change that gives any link this shape.
    pub(crate) fn to(shape: Shape) -> Self {
        Self {
            latency_ms: Some(milliseconds(shape.latency)),
            jitter_ms: Some(milliseconds(shape.jitter)),
            // Multiplying by 100 alone would make 7.000000000000001 of 0.07.
            loss_percent: Some((1e12 * shape.loss).round() / 1e10),
            rate_mbit: Some(shape.rate.unwrap_or(0) as f64 / 1e6),
        }
    }

    pub fn applied_to(self, mut shape: Shape) -> Result<Shape, String> {
        shape.latency = self.latency_ms.map_or(Ok(shape.latency), latency_from_ms)?;
        match self.jitter_ms {
            Some(ms @ 0.0..=MAX_JITTER_MS) => shape.jitter = latency_from_ms(ms)?,
            Some(other) => return Err(format!("jitter must be between 0 and {MAX_JITTER_MS} ms, and this is {other}")),
            None => {}
        }
        match self.loss_percent {
            Some(percent @ 0.0..=100.0) => shape.loss = (1e10 * percent).round() / 1e12,
            Some(other) => return Err(format!("loss must be between 0 and 100 percent, and this is {other}")),
            None => {}
        }
        match self.rate_mbit {
            Some(0.0) => shape.rate = None,
            Some(mbit @ 0.001..=MAX_RATE_MBIT) => shape.rate = Some((mbit * 1e6).round() as u64),
            Some(other) => {
                return Err(format!(
                    "a rate must be between 0.001 and {MAX_RATE_MBIT} Mbit/s, or 0 for no limit, and this is {other}"
                ));
            }
            None => {}
        }
        Ok(shape)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The arrival times, in microseconds, of 1,000 frames of 1,250 bytes sent at once over 10 ms.
    fn arrivals(reshape: Reshape) -> Vec<u128> {
        let (shape, mut busy, mut rng) =
            (reshape.applied_to(Shape::delay(Cost(10_000))).unwrap(), Duration::ZERO, Rng::with_seed(1));
        (0..1000)
            .filter_map(|_| shape.pass(Duration::ZERO, 1250, &mut busy, &mut rng))
            .map(|at| at.as_micros())
            .collect()
    }

    #[test]
    fn loss_jitter_and_rate() {
        let none = Reshape::default();
        assert_eq!(arrivals(none), [10_000; 1000]);
        assert!((870..930).contains(&arrivals(Reshape { loss_percent: Some(10.0), ..none }).len()));
        let jittered = arrivals(Reshape { jitter_ms: Some(2.0), ..none });
        assert!(
            (8000..8100).contains(jittered.iter().min().unwrap())
                && (11_900..=12_000).contains(jittered.iter().max().unwrap())
        );
        assert_eq!(
            arrivals(Reshape { rate_mbit: Some(10.0), ..none }),
            (11..=111).map(|ms| ms * 1000).collect::<Vec<_>>()
        );
        assert!(arrivals(Reshape { rate_mbit: Some(10.0), jitter_ms: Some(8.0), ..none }).is_sorted());
        assert!(Reshape { jitter_ms: Some(2148.0), ..none }.applied_to(Shape::default()).is_err());
        assert!(Reshape { loss_percent: Some(f64::NAN), ..none }.applied_to(Shape::default()).is_err());
    }

    #[test]
    fn no_frame_overtakes_another_when_the_latency_falls_or_the_rate_is_lifted() {
        let short = Shape::delay(Cost(10_000));
        for before in [Shape::delay(Cost(50_000)), Shape { rate: Some(100_000), ..short }] {
            let (mut busy, mut rng) = (Duration::ZERO, Rng::with_seed(1));
            let arrivals = [before, short].map(|shape| shape.pass(Duration::ZERO, 1250, &mut busy, &mut rng).unwrap());
            assert!(arrivals.is_sorted(), "{arrivals:?}");
        }
    }
}
