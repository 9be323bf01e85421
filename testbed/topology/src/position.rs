//! Where a node is.

use serde::{Deserialize, Serialize};

const EARTH_RADIUS_KM: f64 = 6371.0;

/// Its fields are the keys of a node in `topology.json`. They are always finite.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Position {
    /// In degrees.
    Geographic { latitude: f64, longitude: f64 },
    /// In any unit, so it gives no latency.
    Planar { x: f64, y: f64 },
}

impl Position {
    /// `None` if this is not on the globe. Longitudes may also run east from 0 to 360.
    pub(super) fn geographic(latitude: f64, longitude: f64) -> Option<Self> {
        let longitude = if (180.0..=360.0).contains(&longitude) { longitude - 360.0 } else { longitude };
        (latitude.abs() <= 90.0 && longitude.abs() <= 180.0).then_some(Self::Geographic { latitude, longitude })
    }

    pub(super) fn attributes(self) -> [(&'static str, f64); 2] {
        match self {
            Self::Geographic { latitude, longitude } => [("latitude", latitude), ("longitude", longitude)],
            Self::Planar { x, y } => [("x", x), ("y", y)],
        }
    }

    /// Along a great circle, if both are geographic.
    pub(super) fn kilometres_to(self, other: Self) -> Option<f64> {
        let radians = |position| match position {
            Self::Geographic { latitude, longitude } => Some([latitude, longitude].map(f64::to_radians)),
            Self::Planar { .. } => None,
        };
        let (a, b) = (radians(self)?, radians(other)?);
        let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
        let central = haversine(b[0] - a[0]) + a[0].cos() * b[0].cos() * haversine(b[1] - a[1]);
        Some(2.0 * EARTH_RADIUS_KM * central.min(1.0).sqrt().asin())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_go_the_short_way_round() {
        let at = |latitude, longitude| Position::geographic(latitude, longitude).unwrap();
        let km = |a: Position, b| a.kilometres_to(b).map(f64::round);
        assert_eq!(km(at(0.0, 10.0), at(90.0, 77.0)), Some(10_008.0));
        assert_eq!(km(at(0.0, 179.5), at(0.0, 180.5)), Some(111.0));
        assert_eq!(km(at(0.0, 0.0), Position::Planar { x: 1.0, y: 1.0 }), None);
        assert_eq!(Position::geographic(91.0, 0.0), None);
    }
}
