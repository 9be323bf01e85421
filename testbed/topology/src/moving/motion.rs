//! Where the nodes of a timeline are, for drawing them.

use super::{
    orbits::{self, Orbits},
    track::Track,
};
use crate::Position;

#[derive(Debug, Clone, PartialEq)]
pub struct Motion(Kind);

#[derive(Debug, Clone, PartialEq)]
enum Kind {
    /// The satellites come before the stations.
    Orbits(Orbits, Vec<Position>),
    Tracks(Vec<Track>),
}

impl Motion {
    pub(super) fn in_orbit(orbits: Orbits, stations: Vec<Position>) -> Self {
        Self(Kind::Orbits(orbits, stations))
    }

    pub(super) fn on_tracks(tracks: Vec<Track>) -> Self {
        Self(Kind::Tracks(tracks))
    }

    /// By node, as a topology has them.
    pub fn positions_at(&self, seconds: f64) -> Vec<Option<Position>> {
        match &self.0 {
            Kind::Orbits(orbits, stations) => {
                let satellites = orbits.points_at(seconds).into_iter().map(orbits::below);
                satellites.chain(stations.iter().copied()).map(Some).collect()
            }
            Kind::Tracks(tracks) => {
                let points = tracks.iter().map(|track| track.leg_at(seconds).point);
                points.map(|[x, y, _]| Some(Position::Planar { x, y })).collect()
            }
        }
    }

    /// The south-west and the north-east corner of a box that no node ever leaves.
    pub fn bounds(&self) -> [Position; 2] {
        match &self.0 {
            Kind::Orbits(..) => {
                [-1.0, 1.0].map(|sign| Position::Geographic { latitude: 90.0 * sign, longitude: 180.0 * sign })
            }
            Kind::Tracks(tracks) => [f64::min, f64::max].map(|pick| {
                let along = |axis: usize| tracks.iter().flat_map(Track::points).map(|point| point[axis]).reduce(pick);
                Position::Planar { x: along(0).unwrap_or(0.0), y: along(1).unwrap_or(0.0) }
            }),
        }
    }
}
