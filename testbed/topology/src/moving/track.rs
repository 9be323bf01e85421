//! The way of one node of a movement file, in metres and seconds.

use super::orbits::Point;

/// The node goes from each waypoint to the next in a straight line. It stands still before the first and after the last.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Track {
    /// There is at least one. Their times never fall, and two with the same time are a jump.
    waypoints: Vec<(f64, Point)>,
}

/// A stretch of time in which a node keeps its velocity.
#[derive(Debug, Clone, Copy)]
pub(super) struct Leg {
    /// Where the node is at the moment that was asked about.
    pub point: Point,
    pub velocity: Point,
    pub end: f64,
}

impl Track {
    pub(super) fn starting(seconds: f64, point: Point) -> Self {
        Self { waypoints: vec![(seconds, point)] }
    }

    pub(super) fn points(&self) -> impl ExactSizeIterator<Item = Point> {
        self.waypoints.iter().map(|(_, point)| *point)
    }

    /// The time of its last waypoint.
    pub(super) fn end(&self) -> f64 {
        self.waypoints.last().map_or(0.0, |(seconds, _)| *seconds)
    }

    /// `seconds` is not before the end.
    pub(super) fn extend(&mut self, seconds: f64, point: Point) {
        self.waypoints.push((seconds, point));
    }

    /// Makes it end at that moment, wherever the node is then.
    pub(super) fn stop_at(&mut self, seconds: f64) -> Point {
        let point = self.leg_at(seconds).point;
        self.waypoints.truncate(self.passed(seconds));
        self.extend(seconds, point);
        point
    }

    /// The leg that starts at that moment, or goes on through it.
    pub(super) fn leg_at(&self, seconds: f64) -> Leg {
        let passed = self.passed(seconds);
        let (since, from) = self.waypoints[passed.saturating_sub(1)];
        let Some(&(end, to)) = self.waypoints.get(passed) else {
            return Leg { point: from, velocity: [0.0; 3], end: f64::INFINITY };
        };
        if passed == 0 {
            return Leg { point: from, velocity: [0.0; 3], end };
        }
        let velocity = [0, 1, 2].map(|axis| (to[axis] - from[axis]) / (end - since));
        Leg { point: [0, 1, 2].map(|axis| from[axis] + velocity[axis] * (seconds - since)), velocity, end }
    }

    fn passed(&self, seconds: f64) -> usize {
        self.waypoints.partition_point(|(at, _)| *at <= seconds)
    }
}
